"""Experimental direct and cross variograms, along the main axes of a model.

For the pairs of places (x, y) in one bin of lags, and variables a and b,

    gamma = mean of (a(x) - a(y)) (b(x) - b(y)) / 2,

with cell declustering weights. If a and b have too few places in common, it is the mean
of sill - a(x) b(y), with the model's cross sill.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..core.mesh import Floats, Ints
from ..core.noise import point_keys

_CONE = np.cos(np.radians(22.5))
"""The cosine of the angular tolerance round each axis, once space is made isotropic."""
_CELL = 1 / 3
"""The side of a declustering cell, as a share of the lag. The data of a cluster so
small would give the same pairs again and again."""
_ALL_PAIRS_UP_TO = 1500
"""Up to this many data, all pairs are used. Of more, a random subset of this size."""
_NEAR_PAIRS = 40
"""The nearest neighbours that each datum is also paired with, if the data are many."""
_LEAST_PAIRS = 12
"""A bin with fewer pairs is left out."""
_LEAST_SHARED = 20
"""With fewer places in common, a cross variogram comes from the covariance."""


@dataclass(frozen=True, eq=False)
class Column:
    """The data of one variable."""

    places: Floats
    """(n, k), made isotropic."""
    values: Floats
    """(n,), less the mean or the drift."""
    samples: Ints
    """(n,), a number that the data of several variables at one place have in common."""


def _pairs(first: Floats, second: Floats) -> tuple[Ints, Ints]:
    """Return the indices (i, j) of pairs of places from `first` and `second`.

    Few places give all their pairs, and many give those of a random subset. If `second`
    has many, near neighbours are paired too, since short lags are rare in such a
    subset.
    """
    rng = np.random.default_rng(0)
    ranks, others = (rng.permutation(len(x)) for x in (first, second))
    these, those = (np.flatnonzero(x < _ALL_PAIRS_UP_TO) for x in (ranks, others))
    i = these.repeat(those.size)
    j = np.tile(those, these.size)
    if those.size == len(second):
        return i, j
    these = np.flatnonzero(ranks < 10 * _ALL_PAIRS_UP_TO)
    those = KDTree(second).query(first[these], _NEAR_PAIRS)[1].ravel()
    these = these.repeat(_NEAR_PAIRS)
    new = np.maximum(ranks[these], others[those]) >= _ALL_PAIRS_UP_TO
    return np.r_[i, these[new]], np.r_[j, those[new]]


def _declustering(places: Floats, side: float) -> Floats:
    """Return weights with which the data in one cell count as one."""
    cells = np.unique(point_keys(np.floor(places.T / side)), return_inverse=True)[1]
    return 1 / np.bincount(cells)[cells]


def variogram(
    first: Column, second: Column, sill: float, axes: Sequence[slice], edges: Floats
) -> list[Floats]:
    """Return an array (3, bin) for each of `axes`: lags, variogram and counts of pairs.

    Each of `axes` is a slice of the coordinates, and `edges` bound the bins of
    isotropic distance. `sill` is the model's covariance of the two variables at one
    place, which data at different places cannot tell.
    """
    _, these, those = np.intersect1d(first.samples, second.samples, return_indices=True)
    if first is second or these.size >= _LEAST_SHARED:
        a = first.values[these]
        b = second.values[those]
        ends = first.places[these], first.places[these]
        i, j = _pairs(*ends)
        halves = (a[i] - a[j]) * (b[i] - b[j]) / 2
    else:
        i, j = _pairs(*(ends := (first.places, second.places)))
        halves = sill - first.values[i] * second.values[j]
    lags = ends[0][i] - ends[1][j]
    distances = np.linalg.norm(lags, axis=1)
    bins = edges.searchsorted(distances)
    rows = [list[list[float]]() for _ in axes]
    for number in range(1, edges.size):
        own = np.flatnonzero(bins == number)
        one, other = (_declustering(x, edges[number] * _CELL) for x in ends)
        for axis, found in zip(axes, rows, strict=True):
            along = own[
                np.linalg.norm(lags[own, axis], axis=1) >= _CONE * distances[own]
            ]
            if along.size >= _LEAST_PAIRS:
                weights = one[i[along]] * other[j[along]]
                means = (
                    np.average(x[along], weights=weights) for x in (distances, halves)
                )
                found.append([*means, along.size])
    return [np.reshape(found, (-1, 3)).T for found in rows]
