"""Sums of covariances times weights, without the dense matrix, and their choice."""
