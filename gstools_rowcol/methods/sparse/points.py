"""Scattered points, made ready for a search of their neighbours."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from ...core.mesh import Floats, Ints, Mesh
from ...core.noise import point_keys


def in_frame(frame: Floats, points: Floats) -> Floats:
    """Return ``frame @ points``, for points (dim, n).

    It avoids BLAS, which would round a point differently from one batch to the next.
    """
    return sum(map(np.outer, frame.T, points), np.zeros(()))


def quick_tree(places: Floats) -> KDTree:
    """Return a k-d tree of points (dim, n), set up to be quick to build."""
    return KDTree(places.T, 32, compact_nodes=False, balanced_tree=False)


def distinct_points(points: Floats) -> tuple[Floats, Ints]:
    """Return the distinct points (dim, m), and the index among them of each given one.

    They are sorted by a k-d tree, so that neighbours in space are side by side.
    """
    keys = point_keys(points)
    by_key = np.argsort(keys)  # np.unique would sort stably, at four times the cost.
    keys = keys[by_key]
    fresh = np.r_[True, keys[1:] != keys[:-1]]
    distinct = points.take(by_key[fresh], axis=1)
    order = quick_tree(distinct).indices
    rank = np.empty_like(order)
    inverse = np.empty_like(by_key)
    rank[order] = np.arange(order.size)
    inverse[by_key] = rank[np.cumsum(fresh) - 1]
    return distinct.take(order, axis=1), inverse


_sorted: WeakKeyDictionary[Mesh, tuple[Floats, Ints]] = WeakKeyDictionary()
"""The result for each mesh. Cost estimates and plans both ask, and no mesh changes."""


def distinct_points_of(mesh: Mesh) -> tuple[Floats, Ints]:
    """Return `distinct_points` of the nodes of a mesh, computed once for each mesh."""
    if mesh not in _sorted:
        _sorted[mesh] = distinct_points(mesh.points())
    return _sorted[mesh]
