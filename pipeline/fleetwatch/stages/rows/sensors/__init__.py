"""Which readings cannot be believed: the invalid, the stuck, the interpolated and the frozen."""
