"""Field classes: arguments in, DataArray out."""
