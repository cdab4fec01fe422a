"""Covariance models: their formulas and spectra, and their analysis for sampling."""
