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
"""How far float32 may have moved the nodes of a grid along each axis, if at all."""

_FAR_AWAY = 1e100
"""Stands for a missing coordinate, which a tree cannot hold."""
_SEAM = 0.1234567
"""The longitude at which the globe is cut open. No grid has a node so near it."""


def coarsest(roundings: Sequence[Rounding]) -> Rounding:
    """Return the largest rounding along each axis."""
    return tuple(map(max, zip(*filter(any, roundings), strict=True)))


def combined(first: Rounding, second: Rounding) -> Rounding:
    """Return how far two roundings may part a place from itself."""
    return tuple(map(sum, zip(*filter(any, (first, second)), strict=True)))


class RoundedPoints:
    """Finds the points that equal others but for the rounding of float32."""

    def __init__(
        self, points: Floats, rounding: Rounding, *, on_the_globe: bool
    ) -> None:
        self._points = points
        self._on_the_globe = on_the_globe
        in_float64 = 1e-9 + 1e-14 * np.abs(points).max(axis=1)
        self._units = np.maximum(rounding, in_float64)
        self._tree = KDTree(self._scaled(points))

    def _scaled(self, points: Floats) -> Floats:
        places = points.T.copy()
        if self._on_the_globe:
            places[:, 1] = (places[:, 1] - _SEAM) % 360
        return np.nan_to_num(places / self._units, nan=_FAR_AWAY)

    def snapped(self, others: Floats) -> Floats:
        """Return `others` (dim, m), each moved onto the point that it equals."""
        places = self._scaled(others)
        gaps, which = self._tree.query(places, p=np.inf, distance_upper_bound=1.0001)
        moves = np.isfinite(gaps)
        out = others.copy()
        out[:, moves] = self._points[:, which[moves]]
        if self._on_the_globe:  # Each stays on its own turn.
            out[1] += 360 * np.nan_to_num(np.rint((others[1] - out[1]) / 360))
        return out


@dataclass(frozen=True, eq=False)
class DataPlaces:
    """Some places of data, at which a node of a mesh may lie."""

    covariance: Covariance
    kernel: Kernel
    points: Floats
    """(dim, n)"""
    rounding: Rounding

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.kernel.places(self.points))

    def _candidates(self, mesh: Mesh) -> Iterator[Ints]:
        """Yield all the nodes, or on a plain grid only those nearest the places."""
        if isinstance(mesh, Grid) and mesh.monotonic and not self.covariance.warp:
            index = tuple(map(nearest_on_axis, mesh.axes, self.points))
            yield np.asarray(np.ravel_multi_index(index, mesh.shape))
        else:
            for run in runs(mesh.size, 4 * TASK_NODES):
                yield np.arange(run.start, run.stop)

    def _rounding_beside(self, mesh: Mesh) -> Rounding:
        """Return by how much a place may miss a node, and still be that node."""
        if not isinstance(mesh, Grid):
            return self.rounding
        # Float32 points are nodes too, if the grid is coarse enough to tell which.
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
        """Return the nodes that lie at one of the places, and which place that is."""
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
    """Return for each marked datum the first such within `distance`. Others stay."""
    twins = np.arange(len(places))
    index = np.flatnonzero(marked)
    first, second = KDTree(places[index]).query_pairs(distance, output_type="ndarray").T
    np.minimum.at(twins, index[second], index[first])
    while (twins != twins[twins]).any():
        twins = twins[twins]
    return twins
