"""The Bessel expansion on the plane."""
