"""Normal vectors between bounds, by exact Hamiltonian Monte Carlo."""
