"""Planning: the choice of a sampling method, and its set-up for a model and a mesh.

The result is a `Plan`, which never changes and serves any seed.
"""
