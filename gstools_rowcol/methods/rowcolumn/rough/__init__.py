"""Rough models, such as the exponential and the spherical, on any mesh.

The covariance is split into independent scale levels: see `scales`. The *far* levels
are wider than the mesh's spacing. They come from lattices of noise, and are one field
on every mesh. The *near* levels are finer, and each mesh draws them for itself.
"""
