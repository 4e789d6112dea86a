"""The passes of a run, joining the statistics to the engine."""
