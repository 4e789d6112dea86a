"""The report and the notebook views, made from a stored result alone."""
