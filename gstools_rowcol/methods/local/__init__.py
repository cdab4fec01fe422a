"""Nonstationary fields: moving averages whose kernel changes shape with place."""
