"""The default method's detector: a bank of moving averages of each signal's residual. See `layout`."""
