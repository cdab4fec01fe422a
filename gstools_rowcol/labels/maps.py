"""Quantities that vary in space, such as proportions, read on meshes and at points."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..core.mesh import Floats, Grid, Ints, Mask, Mesh, Values

Columns = Sequence[Floats] | Floats
"""The coordinates along each axis, in arrays that broadcast."""


def _bracket(axis: Floats, x: Floats, nearest: bool) -> list[tuple[Ints, Values]]:
    """Return the entries of a sorted axis that each x draws on, and their weights."""
    place = np.interp(np.nan_to_num(x), axis, np.arange(axis.size))
    closest = np.rint(place).astype(np.intp)
    # A node that misses an entry by rounding takes it alone.
    place = np.where(nearest | (np.abs(place - closest) < 1e-3), closest, place)
    if (place == closest).all():
        return [(closest, 1.0)]
    below, above = np.floor(place).astype(np.intp), np.ceil(place).astype(np.intp)
    return [(below, 1 - (place - below)), (above, place - below)]


@dataclass(frozen=True, eq=False)
class Table:
    """Values along some of the axes: linear between entries, and level beyond."""

    axes: dict[int, Floats]
    """Sorted coordinates, for each axis of the mesh along which it varies."""
    values: Floats
    nearest: bool = False
    latlon: bool = False
    turn_start: float | None = None
    """The longitude at which its turn begins, if not opposite its middle."""

    @property
    def start(self) -> float | None:
        if self.turn_start is not None or not (self.latlon and 1 in self.axes):
            return self.turn_start
        return float(self.axes[1][0] + self.axes[1][-1]) / 2 - 180

    def entries_near(self, columns: Columns) -> list[Ints]:
        """Return those along each axis that `at` draws on, with their neighbours."""
        found = []
        for k, axis in self.axes.items():
            above = axis.searchsorted(np.nan_to_num(self._along(k, columns)).ravel())
            found.append(np.unique(np.r_[above - 1, above].clip(0, axis.size - 1)))
        return found

    def _along(self, number: int, columns: Columns) -> Floats:
        """Return the coordinates along an axis; longitudes, on the table's own turn."""
        if number != 1 or (low := self.start) is None:
            return columns[number]
        return low + (columns[1] - low) % 360

    def at(self, columns: Columns) -> Floats:
        """Return the values at coordinates, one array for each axis, that broadcast."""
        brackets = [
            _bracket(x, self._along(k, columns), self.nearest)
            for k, x in self.axes.items()
        ]
        corners = [
            (self.values[tuple(i for i, _ in corner)], math.prod(w for _, w in corner))
            for corner in itertools.product(*brackets)
        ]
        if len(corners) == 1:
            return corners[0][0]
        # Missing entries are left out, so that a map serves up to the edge of a mask.
        total = sum(np.nan_to_num(values) * weight for values, weight in corners)
        weights = sum(~np.isnan(values) * weight for values, weight in corners)
        return total / np.where(weights > 0, weights, np.nan)

    def on(self, mesh: Mesh) -> Floats:
        """Return an array that broadcasts to the mesh's shape."""
        return self.at(columns_of(mesh))

    def covers(self, mesh: Mesh, margin: float) -> Mask:
        """Mark the nodes that are at most `margin` steps beyond its ends."""
        covered: Mask = np.True_
        for k, axis in self.axes.items():
            steps = np.diff(axis)[[0, -1]] if axis.size > 1 else np.full(2, np.inf)
            x = self._along(k, columns_of(mesh))
            beyond = (x < axis[0] - margin * steps[0]) | (
                x > axis[-1] + margin * steps[1]
            )
            covered = covered & ~beyond
        return covered


def kept_by(mask: "Map", mesh: Mesh) -> Mask:
    """Mark the nodes that a mask keeps, in an array that broadcasts to the mesh."""
    return (np.abs(mask.on(mesh)) > 0) & mask.covers(mesh, 0.5)


def columns_of(mesh: Mesh) -> Columns:
    return np.ix_(*mesh.axes) if isinstance(mesh, Grid) else mesh.given


@dataclass(frozen=True, eq=False)
class PerPoint:
    """One value for each of some scattered points; elsewhere, that of the nearest."""

    points: Floats
    values: Floats

    def at(self, columns: Floats) -> Floats:
        known = ~np.isnan(self.points).any(axis=0)
        return self.values[known][KDTree(self.points.T[known]).query(columns.T)[1]]

    def on(self, mesh: Mesh) -> Floats:
        return self.values[mesh.in_whole(np.arange(mesh.size))]

    def covers(self, mesh: Mesh, margin: float) -> Mask:
        return np.True_


Map = Table | PerPoint
