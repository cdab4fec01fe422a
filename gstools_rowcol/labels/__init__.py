"""The only code that knows xarray."""
