"""Rows and columns: Gaussian layers from lattices of noise."""
