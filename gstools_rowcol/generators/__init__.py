"""Adapters from GSTools models to samplers, and the choice among them."""
