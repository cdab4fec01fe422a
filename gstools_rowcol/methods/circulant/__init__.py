"""Circulant embedding on even grids."""
