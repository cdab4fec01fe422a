"""Reading users' positions and arrays, and labelling results as xarray objects."""
