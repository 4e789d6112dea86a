"""Parquet, Zarr, text, workbooks and frames as typed columns. Start at `opening`."""
