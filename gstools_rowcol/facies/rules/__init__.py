"""Which categories meet, and where the latent fields are cut."""
