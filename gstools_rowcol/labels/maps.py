"""Quantities that vary in space, such as proportions, evaluated at nodes and points."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.mesh import Floats, Grid, Ints, Mask, Mesh
from .locators import Bracket, Columns, Locator


def columns_of(mesh: Mesh) -> Columns:
    """Return the coordinates of a mesh, as arrays that broadcast to its shape."""
    return np.ix_(*mesh.axes) if isinstance(mesh, Grid) else mesh.given


@dataclass(frozen=True, eq=False)
class Map:
    """A table of values, with the locators that find its entries for any place.

    Along a `Line`, values are interpolated linearly, and stay constant beyond the ends.
    In a `Cloud`, a place takes the nearest entry. Without locators, the map is a
    constant.
    """

    locators: Sequence[Locator]
    values: Any
    """One dim for each locator. A NumPy array, or an xarray Variable on dask."""
    nearest: bool = False
    """Whether to take the nearest entry along lines too, and never interpolate."""
    by_node: bool = False
    """Whether `values` has one entry for each node of the call's mesh, in its order."""

    def _read(self, brackets: list[Bracket]) -> tuple[Floats, list[Bracket]]:
        """Load from dask only the entries that the `brackets` use.

        Return that smaller table, and the brackets renumbered to index it.
        """
        used = [np.unique([index for index, _ in bracket]) for bracket in brackets]
        # This may run within a dask task, which must not wait for other tasks.
        some = self.values[*used].compute(scheduler="synchronous").values
        renumbered: list[Bracket] = [
            [(entries.searchsorted(index), weight) for index, weight in bracket]
            for entries, bracket in zip(used, brackets, strict=True)
        ]
        return some.astype(np.float64), renumbered

    def at(self, columns: Columns) -> Floats:
        """Return the values at places, given as one broadcastable array per axis."""
        table = self.values
        brackets = [x.bracket(columns, nearest=self.nearest) for x in self.locators]
        if not isinstance(table, np.ndarray):
            table, brackets = self._read(brackets)
        corners = [
            (table[tuple(i for i, _ in corner)], math.prod(w for _, w in corner))
            for corner in itertools.product(*brackets)
        ]
        if len(corners) == 1:
            return corners[0][0]
        # Missing entries are left out, so that a map serves up to the edge of a mask.
        total = sum(np.nan_to_num(values) * weight for values, weight in corners)
        weights = sum(~np.isnan(values) * weight for values, weight in corners)
        return total / np.where(weights > 0, weights, np.nan)

    def on(self, mesh: Mesh) -> Floats:
        """Return values that broadcast to the call's mesh, or to a window of it."""
        if self.by_node:
            return self.values[mesh.in_whole(np.arange(mesh.size))]
        return self.at(columns_of(mesh))

    def covers(self, mesh: Mesh, margin: float) -> Mask:
        """Mark the nodes within the map, or at most `margin` of its steps beyond it."""
        covered: Mask = np.True_
        for locator in self.locators:
            covered = covered & locator.covers(columns_of(mesh), margin)
        return covered

    def misses(self, mesh: Mesh) -> Mask:
        """Mark the nodes that coincide with no entry of the map."""
        missed: Mask = np.False_
        for locator in () if self.by_node else self.locators:
            missed = missed | locator.misses(columns_of(mesh))
        return missed

    def as_mask(self) -> "Map":
        """Return a map of booleans, true where this one is neither 0 nor NaN."""
        values = self.values
        kept = np.abs(values) > 0
        # MODFLOW marks with -1 the cells that water only passes through. So among
        # whole numbers whose least is -1, those cells are masked out too.
        if (
            values.size
            and np.nanmin(values, initial=0) == -1
            and not np.nansum(values % 1)
        ):
            kept = values > 0
        return replace(self, values=np.asarray(kept), nearest=True)


def kept_by(mask: Map, mesh: Mesh) -> Mask:
    """Mark the nodes that a mask keeps, in an array that broadcasts to the mesh."""
    return (np.abs(mask.on(mesh)) > 0) & mask.covers(mesh, 0.5)


def kept_nodes(mask: Map | None, mesh: Mesh) -> Ints:
    """Return the flat indices of the nodes that a mask keeps, or of all without one."""
    if mask is None:
        return np.arange(mesh.size)
    return np.flatnonzero(np.broadcast_to(kept_by(mask, mesh), mesh.shape))
