"""T², charts, limits, episodes and blame. Arrays in, arrays out."""
