"""Linear maps from white noise to fields, on plain arrays."""
