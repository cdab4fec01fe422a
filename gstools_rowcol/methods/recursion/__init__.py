"""Separable Markov fields on a grid, by the Ornstein-Uhlenbeck recursion."""
