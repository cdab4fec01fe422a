"""Assigning labelled data to the cells of a mesh, and resolving their conflicts.

Data conflict if they differ within one cell, or if they lie too close to leave room for
the bands that the rule puts between their categories.
"""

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
    """Points (dim, n), each with a code that indexes the category labels `names`."""

    points: Floats
    codes: Ints
    names: Sequence[Label]

    def name(self, *rows: int) -> str:
        """Describe some data by their labels and positions, for a message."""
        return " and ".join(
            f"{self.names[self.codes[row]]!r} at {name_point(self.points[:, row])}"
            for row in rows
        )


class LabelConflict(ValueError):
    """The error for labels that cannot all be kept."""


def _snapped_to_section(
    grid: Grid, data: Labelled, model: Covariance, *, avoid_conflicts: bool
) -> Floats:
    """Return the data's positions, snapped to a section or to parallel copies of it.

    A section is a grid that is one node thick. Measured in length scales, its copies
    lie as far apart as its finest step. Data beyond its ends are not moved. With
    `avoid_conflicts`, nor are data that would then share a cell with another label.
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
    if avoid_conflicts:
        cell = np.unique(moved, axis=1, return_inverse=True)[1].ravel()
        labels = np.bincount(np.unique(cell * 128 + data.codes) // 128)
        within &= labels[cell] == 1
    return np.where(within, moved, data.points)


def _near_a_jump(cells: Cells, index: Ints, bands: Ints) -> np.ndarray:
    """Mark the data that may lie too close to another to fit the bands between them.

    This is a quick screen, which may mark too many. `index` (axis, n) holds the cells
    of the data, and `bands` (field, n) their bands.
    """
    if cells.turn:  # Neighbours may lie across the centre, or where angles wrap.
        return np.ones(index.shape[1], bool)
    pairs = KDTree(index.T).query_pairs(
        max(bands.max() - 1, 0), 1, output_type="ndarray"
    )
    one, other = bands[:, pairs.T].swapaxes(0, 1)
    jumps = ((np.abs(one - other) > 1) & (one >= 0) & (other >= 0)).any(axis=0)
    return np.isin(np.arange(index.shape[1]), pairs[jumps])


def _conflict(data: Labelled, pairs: list[tuple[Any, Any]], problem: str) -> ValueError:
    shown = "; ".join(data.name(*sorted(pair)) for pair in pairs[:5])
    more = "; ..." if len(pairs) > 5 else ""
    return LabelConflict(
        f"{len(pairs)} pair(s) of data {problem}: {shown}{more}. "
        "Use finer cells, or pass conflicts='nearest' or 'majority' to drop some data."
    )


@dataclass(frozen=True, eq=False)
class Placed:
    """The data that condition a mesh: at most one in each cell, or other place."""

    data: Labelled
    rows: Ints
    """The rows of `data` that were kept."""
    points: Floats
    """Where the kept data act: at the node of their cell, or else at their position."""
    inside: np.ndarray
    """Marks the kept data that lie in a cell of the mesh."""
    dropped: int
    """The number of data whose labels were given up in conflicts."""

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
        """Place the data on a mesh, and treat their conflicts as `conflicts` says.

        `in_domain` marks the points that the mask keeps.
        """
        latlon = any(model.on_the_globe for model in models)
        cells = Cells.of(mesh, latlon=latlon)
        place = partial(
            cls._at, mesh, cells, data, splits, in_domain, conflicts, latlon=latlon
        )
        is_section = mesh.size > 1 and 1 in mesh.shape
        if isinstance(mesh, Grid) and is_section and models and not latlon:
            # If snapping to the section makes labels conflict, the data are placed
            # from their own positions instead.
            with suppress(LabelConflict):
                return place(
                    _snapped_to_section(
                        mesh, data, models[0], avoid_conflicts=conflicts == "raise"
                    )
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
        """Place the data as if they lay at `positions` (dim, n).

        Each cell keeps the datum nearest to its node, or with "majority" the nearest
        that has the commonest label. Of two data with no room for the bands between
        them, the one that ranks lower in the same way is dropped.
        """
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
        # These are sorted by place, so the order of the user's rows does not matter.
        rows = winner[kept[winner]]
        return cls(data, rows, points[:, rows], inside[rows], int((~honoured).sum()))
