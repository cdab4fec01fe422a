"""Rows and columns: moving averages of white noise under Gaussian kernels.

One moving average gives the Gaussian covariance model: see `lattice`. A sum of them
gives a mixture of Gaussians: see `layers`. `rough` extends that to any radial model.
"""
