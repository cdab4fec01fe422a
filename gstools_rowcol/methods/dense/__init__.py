"""A factor of the whole covariance matrix."""
