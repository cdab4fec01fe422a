"""The conditioning data, from the user's arguments to one table of observations."""
