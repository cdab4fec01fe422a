"""The hot loops. Each is compiled from C, and has a NumPy twin that defines it.

A module here checks its arguments, and then runs the loop in the header of its own
name, or else the twin. The C trusts those checks.
"""
