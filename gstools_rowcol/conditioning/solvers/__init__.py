"""Solvers of the kriging system: dense, iterative, and within bounds."""
