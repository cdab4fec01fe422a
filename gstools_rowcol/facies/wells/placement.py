"""Labelled points, assigned to the cells of a mesh and cleared of conflicts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...conditioning.conditioner import name_point
from ...core.mesh import Floats, Ints, Mesh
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


def _conflict(data: Labelled, pairs: list[tuple[Any, Any]], problem: str) -> ValueError:
    shown = "; ".join(data.name(*sorted(pair)) for pair in pairs[:5])
    return ValueError(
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
        latlon: bool,
    ) -> Self:
        points, inside = data.points.copy(), np.zeros(data.codes.size, bool)
        if cells := Cells.of(mesh, latlon):
            index, inside = cells.locate(points)
            points[:, inside] = mesh.points(cells.nodes(index[:, inside]))
        place = np.unique(points, axis=1, return_inverse=True)[1].ravel()
        ballot = np.unique(place * 128 + data.codes, return_inverse=True)[1]
        votes = np.bincount(ballot)[ballot]
        lags = points - data.points
        if latlon:
            lags[1] = (lags[1] + 180) % 360 - 180
        offset = np.linalg.norm(lags, axis=0)
        ranked = np.lexsort((offset, -votes * (conflicts == "majority")))
        winner = ranked[np.unique(place[ranked], return_index=True)[1]]
        losers = np.flatnonzero(data.codes != data.codes[winner[place]])
        if losers.size and conflicts == "raise":
            pairs = [(row, winner[place[row]]) for row in losers]
            raise _conflict(data, pairs, "differ within one cell")

        kept = np.isin(np.arange(place.size), winner)
        if cells:
            bands = np.array(
                [split.band_of(data.codes) for split in splits if len(split.bands) > 2]
            ).reshape(-1, place.size)
            bordering, pairs = kept & inside & in_domain(points), []
            for row in ranked[bordering[ranked]] if bands.size else ():
                jump = (
                    np.abs(bands - bands[:, [row]])
                    * (bands >= 0)
                    * (bands[:, [row]] >= 0)
                )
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
