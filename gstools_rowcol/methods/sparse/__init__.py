"""Roots and inverse factors of covariance matrices, built from near neighbours."""
