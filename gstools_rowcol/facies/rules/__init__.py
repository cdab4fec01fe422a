"""Truncation rules: which categories may meet, and where latent fields are cut."""
