"""Rows and columns whose bumps take the shape that a model has at each place."""
