"""The direct and cross variograms of data, along the main axes of a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..core.mesh import Floats, Ints

_CONE = np.cos(np.radians(22.5))
"""Round each axis, once space is made isotropic."""
_ALL_PAIRS_UP_TO = 1500
_NEAR_PAIRS = 40
_LEAST_PAIRS = 12
_LEAST_SHARED = 20
"""With fewer places in common, a cross variogram comes from the covariance."""


@dataclass(frozen=True, eq=False)
class Column:
    """The data of one variable."""

    places: Floats
    """(n, k), made isotropic."""
    values: Floats
    samples: Ints
    """Alike for the data of several variables at one place."""


def _pairs(first: Floats, second: Floats) -> tuple[Ints, Ints]:
    """Return all, or a random few and many near ones, since short lags are rare."""
    rng = np.random.default_rng(0)
    ranks, others = (rng.permutation(len(x)) for x in (first, second))
    these, those = (np.flatnonzero(x < _ALL_PAIRS_UP_TO) for x in (ranks, others))
    i, j = these.repeat(those.size), np.tile(those, these.size)
    if those.size == len(second):
        return i, j
    these = np.flatnonzero(ranks < 10 * _ALL_PAIRS_UP_TO)
    those = KDTree(second).query(first[these], _NEAR_PAIRS)[1].ravel()
    these = these.repeat(_NEAR_PAIRS)
    new = np.maximum(ranks[these], others[those]) >= _ALL_PAIRS_UP_TO
    return np.r_[i, these[new]], np.r_[j, those[new]]


def variogram(
    first: Column, second: Column, sill: float, axes: Sequence[slice], edges: Floats
) -> Sequence[tuple[Floats, Floats, Ints]]:
    """Return for each of `axes` the lags, the variogram and the counts of pairs.

    `sill` is the covariance of the two at one place, which data apart do not show.
    """
    _, these, those = np.intersect1d(first.samples, second.samples, return_indices=True)
    if first is second or these.size >= _LEAST_SHARED:
        places, a, b = first.places[these], first.values[these], second.values[those]
        i, j = _pairs(places, places)
        lags, halves = places[i] - places[j], (a[i] - a[j]) * (b[i] - b[j]) / 2
    else:
        i, j = _pairs(first.places, second.places)
        lags = first.places[i] - second.places[j]
        halves = sill - first.values[i] * second.values[j]
    distances, found = np.linalg.norm(lags, axis=1), []
    near = (distances > 0) & (distances <= edges[-1])
    lags, halves, distances = lags[near], halves[near], distances[near]
    for axis in axes:
        along = np.linalg.norm(lags[:, axis], axis=1) >= _CONE * distances
        bins = edges.searchsorted(distances[along]) - 1
        counts = np.bincount(bins)
        full = np.flatnonzero(counts >= _LEAST_PAIRS)
        lag, value = (np.bincount(bins, x[along])[full] for x in (distances, halves))
        found.append((lag / counts[full], value / counts[full], counts[full]))
    return found
