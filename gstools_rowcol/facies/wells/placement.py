"""Labelled points, assigned to the cells of a mesh and cleared of conflicts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from ...conditioning.data.observations import name_point
from ...core.mesh import Floats, Grid, Ints, Mesh, nearest_on_axis
from ...models.covariance import Covariance
from ..cells import Cells
from ..inputs import Label
from ..rules.tree import Split

CONFLICTS = ("raise", "nearest", "majority")


@dataclass(frozen=True, eq=False)
class Labelled:
    points: Floats
    codes: Ints
    names: Sequence[Label]

    def name(self, *rows: int) -> str:
        return " and ".join(
            f"{self.names[self.codes[row]]!r} at {name_point(self.points[:, row])}"
            for row in rows
        )


class LabelConflict(ValueError):
    """Labels that cannot all be kept."""


def _in_slabs(grid: Grid, data: Labelled, model: Covariance, *, gently: bool) -> Floats:
    """Move data to the nodes of a section, and of its copies to either side.

    A copy is as thick, in length scales, as the section's finest step. `gently` leaves
    the data alone that would meet another label.
    """
    axes = [np.unique(axis) for axis in grid.axes]
    lengths = np.linalg.norm((model.terms or [model])[0].isometry, axis=0)
    finest = min(
        np.diff(x).min() * k for x, k in zip(axes, lengths, strict=True) if x.size > 1
    )
    moved = data.points.copy()
    within = np.ones(data.codes.size, bool)
    for axis, x, length in zip(axes, moved, lengths, strict=True):
        if axis.size > 1:
            within &= (x >= 1.5 * axis[0] - axis[1] / 2) & (
                x <= 1.5 * axis[-1] - axis[-2] / 2
            )
            x[:] = axis[nearest_on_axis(axis, x)]
        else:
            x[:] = axis + np.rint((x - axis) * length / finest) * finest / length
    if gently:
        cell = np.unique(moved, axis=1, return_inverse=True)[1].ravel()
        labels = np.bincount(np.unique(cell * 128 + data.codes) // 128)
        within &= labels[cell] == 1
    return np.where(within, moved, data.points)


def _near_a_jump(cells: Cells, index: Ints, bands: Ints) -> np.ndarray:
    """Mark the data (axis, n) that may lie too close to another, for their `bands`."""
    if cells.turn:  # Neighbours may lie across the seam or the centre.
        return np.ones(index.shape[1], bool)
    pairs = KDTree(index.T).query_pairs(
        max(bands.max() - 1, 0), 1, output_type="ndarray"
    )
    one, other = bands[:, pairs.T].swapaxes(0, 1)
    jumps = ((np.abs(one - other) > 1) & (one >= 0) & (other >= 0)).any(axis=0)
    return np.isin(np.arange(index.shape[1]), pairs[jumps])


def _conflict(data: Labelled, pairs: list[tuple[Any, Any]], problem: str) -> ValueError:
    shown = "; ".join(data.name(*sorted(pair)) for pair in pairs[:5])
    return LabelConflict(
        f"{len(pairs)} pair(s) of data {problem}: {shown}{'; ...' * (len(pairs) > 5)}. "
        "Use finer cells, or pass conflicts='nearest' or 'majority' to drop some data."
    )


@dataclass(frozen=True, eq=False)
class Placed:
    """One datum for each cell that has any, and one for each point outside."""

    data: Labelled
    rows: Ints
    """The rows of `data` that were kept."""
    points: Floats
    """Where they act: the node of their cell, or else their own position."""
    inside: np.ndarray
    dropped: int

    @property
    def codes(self) -> Ints:
        return self.data.codes[self.rows]

    @classmethod
    def on(
        cls,
        mesh: Mesh,
        data: Labelled,
        splits: Sequence[Split],
        in_domain: Callable[[Floats], np.ndarray],
        conflicts: str,
        models: Sequence[Covariance],
    ) -> Self:
        latlon = any(model.on_the_globe for model in models)
        cells = Cells.of(mesh, latlon=latlon)
        place = partial(
            cls._at, mesh, cells, data, splits, in_domain, conflicts, latlon=latlon
        )
        is_section = mesh.size > 1 and 1 in mesh.shape
        if isinstance(mesh, Grid) and is_section and models and not latlon:
            # Data that cannot merge beside a section keep their own positions.
            with suppress(LabelConflict):
                return place(
                    _in_slabs(mesh, data, models[0], gently=conflicts == "raise")
                )
        return place(data.points)

    @classmethod
    def _at(
        cls,
        mesh: Mesh,
        cells: Cells | None,
        data: Labelled,
        splits: Sequence[Split],
        in_domain: Callable[[Floats], np.ndarray],
        conflicts: str,
        positions: Floats,
        *,
        latlon: bool,
    ) -> Self:
        points = positions.copy()
        inside = np.zeros(data.codes.size, bool)
        if cells:
            index, inside = cells.locate(points)
            points[:, inside] = mesh.points(cells.nodes(index[:, inside]))
        place = np.unique(points, axis=1, return_inverse=True)[1].ravel()
        ballot = np.unique(place * 128 + data.codes, return_inverse=True)[1]
        votes = np.bincount(ballot)[ballot]
        lags = points - data.points
        if latlon:
            lags[1] = (lags[1] + 180) % 360 - 180
        offset = np.linalg.norm(lags, axis=0)
        ranked = np.lexsort((offset, -votes) if conflicts == "majority" else (offset,))
        winner = ranked[np.unique(place[ranked], return_index=True)[1]]
        losers = np.flatnonzero(data.codes != data.codes[winner[place]])
        if losers.size and conflicts == "raise":
            pairs = [(row, winner[place[row]]) for row in losers]
            raise _conflict(data, pairs, "differ within one cell")

        kept = np.isin(np.arange(place.size), winner)
        if cells:
            apart = [s.band_of(data.codes) for s in splits if len(s.bands) > 2]
            bands = np.array(apart).reshape(-1, place.size)
            bordering = kept & inside & in_domain(points)
            pairs = []
            suspects = bordering & bool(bands.size)
            if suspects.any():
                suspects[bordering] = _near_a_jump(
                    cells, index[:, bordering], bands[:, bordering]
                )
            for row in ranked[suspects[ranked]]:
                own = bands[:, [row]]
                jump = np.where((bands >= 0) & (own >= 0), np.abs(bands - own), 0)
                close = bordering & (
                    jump.max(axis=0) > cells.steps(index[:, row], index)
                )
                if kept[row]:
                    pairs += [(row, other) for other in np.flatnonzero(close & kept)]
                    kept &= ~close
            if pairs and conflicts == "raise":
                raise _conflict(data, pairs, "leave no room for the band between them")
        honoured = kept[winner[place]] & (data.codes == data.codes[winner[place]])
        rows = winner[
            kept[winner]
        ]  # Sorted by place, so the order of rows is no matter.
        return cls(data, rows, points[:, rows], inside[rows], int((~honoured).sum()))
