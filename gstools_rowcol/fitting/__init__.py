"""Models fitted to the data of a field, and checked against them."""
