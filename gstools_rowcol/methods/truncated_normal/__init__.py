"""Sampling of truncated multivariate normal laws, by exact Hamiltonian Monte Carlo."""
