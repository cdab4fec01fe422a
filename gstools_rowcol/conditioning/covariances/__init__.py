"""Covariances among the data, and from the data to the nodes of a mesh."""
