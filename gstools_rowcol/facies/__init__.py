"""Simulation of facies, or any categories, by truncated Gaussian fields."""
