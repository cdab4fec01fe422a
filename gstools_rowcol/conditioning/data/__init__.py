"""The table of observations, with their supports, their drift and their samples."""
