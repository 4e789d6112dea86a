"""Scatter, regression, covariance and mixtures. Arrays in, arrays out."""
