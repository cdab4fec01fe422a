"""From the kriging to maps in the data's units: estimates, spreads and chances."""
