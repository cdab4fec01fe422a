"""Fitting a covariance model to the data of a field, and checking it against them.

`checked` holds the methods that users call. They lead to `fit` (maximum likelihood),
`cross_validation` and `variogram_plot`.
"""
