"""Sampling by a factor, such as Cholesky's, of the whole covariance matrix."""
