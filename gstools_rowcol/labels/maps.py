"""Quantities that vary in space, such as proportions, read on meshes and at points."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.mesh import Floats, Grid, Mask, Mesh
from .locators import Bracket, Columns, Locator


def columns_of(mesh: Mesh) -> Columns:
    return np.ix_(*mesh.axes) if isinstance(mesh, Grid) else mesh.given


@dataclass(frozen=True, eq=False)
class Map:
    """Values that are linear between the entries of each line, and level beyond."""

    locators: Sequence[Locator]
    values: Any
    """With one axis for each locator: an array, or an xarray Variable on dask."""
    nearest: bool = False
    by_node: bool = False
    """Whether it has one entry for each point of the call's mesh, in their order."""

    def _read(self, brackets: list[Bracket]) -> tuple[Floats, list[Bracket]]:
        """Return the entries of a lazy array that are in use, numbered afresh."""
        used = [np.unique([index for index, _ in bracket]) for bracket in brackets]
        # This may run within a task, which must not wait for others.
        some = self.values[*used].compute(scheduler="synchronous").values
        renumbered: list[Bracket] = [
            [(entries.searchsorted(index), weight) for index, weight in bracket]
            for entries, bracket in zip(used, brackets, strict=True)
        ]
        return some.astype(np.float64), renumbered

    def at(self, columns: Columns) -> Floats:
        """Return the values at coordinates, one array for each axis, that broadcast."""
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
        """Return an array that broadcasts to the call's mesh, or to a window of it."""
        if self.by_node:
            return self.values[mesh.in_whole(np.arange(mesh.size))]
        return self.at(columns_of(mesh))

    def covers(self, mesh: Mesh, margin: float) -> Mask:
        """Mark the nodes that are at most `margin` steps beyond its ends."""
        covered: Mask = np.True_
        for locator in self.locators:
            covered = covered & locator.covers(columns_of(mesh), margin)
        return covered

    def misses(self, mesh: Mesh) -> Mask:
        """Mark the nodes that are none of its entries."""
        missed: Mask = np.False_
        for locator in () if self.by_node else self.locators:
            missed = missed | locator.misses(columns_of(mesh))
        return missed

    def as_mask(self) -> "Map":
        values = self.values
        kept = np.abs(values) > 0
        # MODFLOW marks with -1 the cells that water only passes through.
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
