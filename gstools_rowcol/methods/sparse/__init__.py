"""Covariance matrices in which only neighbours correlate."""
