"""Compact groups of targets, and the data that lie near each group.

Everything here is measured between *places* (n, k), the isotropic coordinates of the
kernel that decides which data are near.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.spatial import KDTree

from ...core.mesh import Floats, Ints
from ...methods.at_data.candidate_nodes import rays, spread_evenly
from ...methods.sparse.inverse_factor import coarse_to_fine

_MARGIN = 1 / 8
"""Data count as a group's own up to this share of its longest side beyond its box."""
_ON_THE_RIM = 32
_IN_THE_INTERIOR = 16
"""The targets of a tile at which its error is checked. It peaks on the rim."""
_THINNING = 8
"""Each coarser level of the data holds one in this many of the level before."""
_SHARE_OF_A_LEVEL = 1 / 16
"""The neighbours from each coarser level, as a share of those from all the data."""
_CANDIDATES = 3
"""A ball holds up to about this many times the data of the box within it."""


def gaps_to_box(places: Floats, low: Floats, high: Floats) -> Floats:
    """Return the squared distance of each place from a box, which is 0 within it."""
    lags = places - places.clip(low, high)
    return np.einsum("nk,nk->n", lags, lags)


@cache
def _shares(count: int) -> Floats:
    return spread_evenly(count, 1)[:, 0]


def some_of(total: int, count: int) -> Ints:
    """Return up to `count` of the indices below `total`, from all along them."""
    if total <= count:
        return np.arange(total)
    return np.unique((total * _shares(count)).astype(np.intp))


@cache
def _directions(dim: int) -> Floats:
    """Return unit vectors (direction, dim) that are spread over all directions."""
    if dim == 2:
        angles = 2 * np.pi * np.arange(_ON_THE_RIM) / _ON_THE_RIM
        return np.c_[np.cos(angles), np.sin(angles)]
    corners = (np.indices([2] * dim).reshape(dim, -1).T - 0.5) * 2 / dim**0.5
    return np.vstack([corners, rays(_ON_THE_RIM, dim, np.ones(()), np.ones(()))])


@dataclass(frozen=True, eq=False)
class TargetTile:
    """Some places that lie close together, with the box round them."""

    members: Ints
    """The indices of the places, among all those that were cut into tiles."""
    places: Floats
    low: Floats
    high: Floats
    own_data: int
    """The number of data in the box, or just outside it."""

    @cached_property
    def checked(self) -> Ints:
        """The positions in `members` of a few places on the rim and in the interior."""
        count = self.members.size
        if count <= _ON_THE_RIM + _IN_THE_INTERIOR:
            return np.arange(count)
        sides = self.high - self.low
        scaled = (self.places - (self.low + sides / 2)) / np.where(sides, sides, 1)
        outside = _directions(sides.size) * np.count_nonzero(sides) ** 0.5 / 2
        # The nearest place to each point on the sphere through the box's corners.
        nearness = 2 * outside @ scaled.T - np.einsum("nk,nk->n", scaled, scaled)
        return np.union1d(nearness.argmax(axis=1), some_of(count, _IN_THE_INTERIOR))


def tiles_of(
    places: Floats, data: Floats, most_places: float, most_data: float
) -> Iterator[TargetTile]:
    """Halve the box of the `places` until each part has few places and few `data`."""
    waiting = [(np.arange(len(places)), places.T.copy(), data.T.copy())]
    while waiting:
        members, columns, near = waiting.pop()
        low = columns.min(axis=1)
        high = columns.max(axis=1)
        axis = int(np.argmax(high - low))
        side = high[axis] - low[axis]
        within = near >= low[:, None] - _MARGIN * side
        within &= near <= high[:, None] + _MARGIN * side
        near = near.compress(within.all(axis=0), axis=1)
        if members.size <= most_places and (near.shape[1] <= most_data or not side):
            yield TargetTile(members, columns.T, low, high, near.shape[1])
            continue
        lower = columns[axis] < low[axis] + side / 2
        if not lower.any():  # The places coincide.
            lower = np.arange(members.size) < members.size // 2
        waiting += [
            (members[half], columns.compress(half, axis=1), near)
            for half in (~lower, lower)
        ]


class NeighbourSearch:
    """A search for the data from which to krige a box.

    It takes the nearest data of each variable, and the nearest of ever thinner subsets
    of them. Those reach across gaps, to data that a dense cluster would crowd out.
    """

    def __init__(self, places: Floats, variables: Ints) -> None:
        self.places = places
        self._levels = list[tuple[Ints, KDTree, float]]()
        kinds = np.unique(variables)
        for variable in kinds:
            rows = np.flatnonzero(variables == variable)
            self._levels.append((rows, KDTree(places[rows]), 1 / kinds.size))
            rows = rows[coarse_to_fine(places[rows])]
            while (rows := rows[: rows.size // _THINNING]).size >= _THINNING:
                share = _SHARE_OF_A_LEVEL / kinds.size
                self._levels.append((rows, KDTree(places[rows]), share))

    def of_box(self, low: Floats, high: Floats, count: int) -> Ints:
        """Return the indices of the `count` nearest data, and of some farther ones."""
        found = []
        for rows, tree, share in self._levels:
            wanted = int(np.ceil(share * count))
            if _CANDIDATES * wanted < rows.size:
                rows = rows[tree.query((low + high) / 2, _CANDIDATES * wanted)[1]]
            if wanted < rows.size:
                gaps = gaps_to_box(self.places[rows], low, high)
                rows = rows[np.argpartition(gaps, wanted)[:wanted]]
            found.append(rows)
        return np.unique(np.concatenate(found))
