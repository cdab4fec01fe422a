"""Categories from truncated Gaussian fields."""
