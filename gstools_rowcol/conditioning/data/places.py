"""Places that coincide: the nodes of a mesh that lie at data, and data at one place."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...core.kernel import Kernel
from ...core.mesh import (
    MOST_ROUNDING,
    Floats,
    Grid,
    Ints,
    Mesh,
    float32_rounding,
    nearest_on_axis,
)
from ...core.sampler import TASK_NODES
from ...core.threads import runs
from ...models.covariance import Covariance

Rounding = tuple[float, ...]
"""How far float32 may have moved coordinates along each axis. Empty if not at all."""

_FAR_AWAY = 1e100
"""Stands for a missing coordinate, since a k-d tree cannot hold NaN."""
_SEAM = 0.1234567
"""The longitude at which the globe is cut open. No grid has a node so near it."""


def coarsest(roundings: Sequence[Rounding]) -> Rounding:
    """Return the largest rounding along each axis."""
    return tuple(map(max, zip(*filter(any, roundings), strict=True)))


def combined(first: Rounding, second: Rounding) -> Rounding:
    """Return how far two copies of a place may differ, if each has its own rounding."""
    return tuple(map(sum, zip(*filter(any, (first, second)), strict=True)))


class RoundedPoints:
    """Points (dim, n), and a search for others that equal them to within `rounding`."""

    def __init__(
        self, points: Floats, rounding: Rounding, *, on_the_globe: bool
    ) -> None:
        self._points = points
        self._on_the_globe = on_the_globe
        in_float64 = 1e-9 + 1e-14 * np.abs(points).max(axis=1)
        self._units = np.maximum(rounding, in_float64)
        self._tree = KDTree(self._scaled(points))

    def _scaled(self, points: Floats) -> Floats:
        """Return points as (m, dim), in units of the rounding along each axis."""
        places = points.T.copy()
        if self._on_the_globe:
            places[:, 1] = (places[:, 1] - _SEAM) % 360
        return np.nan_to_num(places / self._units, nan=_FAR_AWAY)

    def snapped(self, others: Floats) -> Floats:
        """Return `others` (dim, m), with each that matches a point moved onto it."""
        places = self._scaled(others)
        gaps, which = self._tree.query(places, p=np.inf, distance_upper_bound=1.0001)
        moves = np.isfinite(gaps)
        out = others.copy()
        out[:, moves] = self._points[:, which[moves]]
        if self._on_the_globe:  # No longitude may change by a multiple of 360.
            out[1] += 360 * np.nan_to_num(np.rint((others[1] - out[1]) / 360))
        return out


@dataclass(frozen=True, eq=False)
class DataPlaces:
    """The places of some data, and a search for the nodes of a mesh that lie there."""

    covariance: Covariance
    kernel: Kernel
    points: Floats
    """(dim, n)"""
    rounding: Rounding

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.kernel.places(self.points))

    def _candidates(self, mesh: Mesh) -> Iterator[Ints]:
        """Yield batches of the nodes that may lie at one of the places.

        On a grid with monotonic axes and Cartesian coordinates, those are only the
        nodes nearest the places. On any other mesh they are all the nodes.
        """
        if isinstance(mesh, Grid) and mesh.monotonic and not self.covariance.warp:
            index = tuple(map(nearest_on_axis, mesh.axes, self.points))
            yield np.asarray(np.ravel_multi_index(index, mesh.shape))
        else:
            for run in runs(mesh.size, 4 * TASK_NODES):
                yield np.arange(run.start, run.stop)

    def _rounding_beside(self, mesh: Mesh) -> Rounding:
        """Return how far along each axis a place may miss a node, and count as it."""
        if not isinstance(mesh, Grid):
            return self.rounding
        # A datum with float32 coordinates counts as a node too, if the grid is coarse
        # enough to tell which node is meant.
        own = coarsest([self.rounding, tuple(map(float32_rounding, self.points))])
        along = zip(
            own or [0.0] * len(mesh.shape),
            mesh.whole.rounding,
            mesh.whole.least_gaps,
            strict=True,
        )
        return tuple(
            min(data, MOST_ROUNDING * gap) + nodes for data, nodes, gap in along
        )

    def on(self, mesh: Mesh) -> tuple[Ints, Ints]:
        """Return the nodes that lie at one of the places, and the place of each."""
        if not self.points.size:
            return np.empty(0, np.intp), np.empty(0, np.intp)
        rounded = None
        if any(rounding := self._rounding_beside(mesh)):
            on_the_globe = self.covariance.on_the_globe
            rounded = RoundedPoints(self.points, rounding, on_the_globe=on_the_globe)
        found = []
        reach = 1.0001 * self.kernel.same_place
        for nodes in self._candidates(mesh):
            points = mesh.points(nodes)
            points = rounded.snapped(points) if rounded else points
            places = np.nan_to_num(self.kernel.places(points), nan=_FAR_AWAY)
            gaps, which = self._tree.query(places, distance_upper_bound=reach)
            found.append(np.array([nodes, which])[:, np.isfinite(gaps)])
        nodes, which = np.hstack(found)
        nodes, firsts = np.unique(nodes, return_index=True)
        return nodes, which[firsts]


def first_at_each_place(places: Floats, distance: float, marked: np.ndarray) -> Ints:
    """Return for each marked datum the first marked datum within `distance` of it.

    `places` is (n, k). If that first datum has an earlier one near it, the chain is
    followed to its start. A datum that is not marked gets its own index.
    """
    firsts = np.arange(len(places))
    index = np.flatnonzero(marked)
    first, second = KDTree(places[index]).query_pairs(distance, output_type="ndarray").T
    np.minimum.at(firsts, index[second], index[first])
    while (firsts != firsts[firsts]).any():
        firsts = firsts[firsts]
    return firsts
