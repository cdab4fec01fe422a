"""The spectral method for band-limited models: sums of plane waves."""
