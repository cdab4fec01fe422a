"""Kriging whose time and memory grow only in proportion to the data."""
