"""Labelled data, and the latent values that honour them."""
