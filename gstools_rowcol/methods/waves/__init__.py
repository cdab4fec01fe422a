"""Sums of plane waves, for band-limited models."""
