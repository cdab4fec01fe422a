"""The generators of fields, both GSTools' and ours.

A generator holds the options, the seed and the last plan.
"""
