"""What a table of samples needs before it is simulated."""
