"""Interpolated embedding: points are kriged from an even grid, and get a residual."""
