"""From a covariance, a mesh and options to an immutable plan."""
