"""The kriging variance at many targets: exact where cheap, and else within a tol."""
