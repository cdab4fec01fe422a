"""The samplers: linear maps from white noise to random fields, on plain arrays."""
