"""Categories from Gaussian fields: rules, thresholds, data and repairs."""
