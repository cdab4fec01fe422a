"""Data of several variables, and their cokriging."""
