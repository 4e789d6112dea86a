"""Benchmarks. Each module has `main(scale)`, and `python -m benchmarks` runs them."""
