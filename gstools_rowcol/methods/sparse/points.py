"""Scattered points, made ready for a search of their neighbours."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from ...core.mesh import Floats, Ints, Mesh
from ...core.noise import point_keys


def in_frame(frame: Floats, points: Floats) -> Floats:
    """Not BLAS, which would round a point differently from one batch to the next."""
    return sum(map(np.outer, frame.T, points), np.zeros(()))


def quick_tree(places: Floats) -> KDTree:
    return KDTree(places.T, 32, compact_nodes=False, balanced_tree=False)


def distinct_points(points: Floats) -> tuple[Floats, Ints]:
    """Return each point once, with neighbours side by side, and where each one went."""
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
"""Estimates and plans both ask, and a mesh never changes."""


def distinct_points_of(mesh: Mesh) -> tuple[Floats, Ints]:
    if mesh not in _sorted:
        _sorted[mesh] = distinct_points(mesh.points())
    return _sorted[mesh]
