"""How each unit reads beside its peers under the same conditions."""
