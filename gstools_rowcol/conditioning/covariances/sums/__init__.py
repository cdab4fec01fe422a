"""Ways to sum covariances times weights without the dense matrix, and their prices."""
