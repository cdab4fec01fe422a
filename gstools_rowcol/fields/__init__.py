"""What all field classes share: arguments in, DataArray out."""
