"""Covariance models: formulas and spectra."""
