"""The planning of interpolated embedding: an FFT grid, and points kriged from it."""
