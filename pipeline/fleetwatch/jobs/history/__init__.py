"""Jobs that go back over all that a result has been given."""
