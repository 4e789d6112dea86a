"""Blocks, regrouping, the memory budget and Dask. Knows no statistics."""
