"""The loops that take most of the time, compiled from C.

Each has a *twin*: a NumPy version that defines its result, and that runs if the C was
not built. A module here checks its arguments, and then runs either the loop in the C
header of the same name, or the twin. The C checks nothing itself.
"""
