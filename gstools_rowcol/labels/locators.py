"""From places to the entries of a user's array, along one of its axes or in a cloud."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ..core.mesh import Floats, Grid, Ints, Mask, Values

Columns = Sequence[Floats] | Floats
"""The coordinates along each of a model's axes, in arrays that broadcast."""
Bracket = list[tuple[Ints, Values]]
"""The entries that each place draws on, with their weights."""

_TURN = 360.0
_SAME_ENTRY = 1e-3
"""In steps. A node that misses an entry by rounding takes it alone."""
_SAME_NODE = 0.05
"""In least steps. Labels that were rounded in a file still name their nodes."""
_SEAM_GAP = 1.5
"""In steps. Longitudes that leave no more between their ends go round the globe."""
_HOLE = 3
"""In steps. A wider gap among longitudes is where they end."""
_SINGLE_ROUNDING = 2e-7


def _unwrapped(longitudes: Floats) -> Floats:
    """Return longitudes that cross the seam, as 175 and -175 do, as one run."""
    ordered = np.unique(longitudes)
    gaps = np.diff(ordered)
    if gaps.size < 2 or np.ptp(ordered) > _TURN:
        return longitudes
    round_the_back = _TURN - np.ptp(ordered)
    others = np.median(np.delete(gaps, gaps.argmax()))
    if gaps.max() <= max(round_the_back, _HOLE * others):
        return longitudes
    return np.where(
        longitudes <= ordered[gaps.argmax()], longitudes + _TURN, longitudes
    )


@dataclass(frozen=True, eq=False)
class Line:
    """One dim of an array, which runs along one of the model's axes."""

    axis: int
    coordinates: Floats
    """Sorted, and each once."""
    entries: Ints
    """Where each lies in the array."""
    wraps: bool = False
    """Whether they are longitudes."""

    @classmethod
    def of(cls, axis: int, given: Floats, *, wraps: bool = False) -> Self:
        exact = Grid((given,)).axes[0]
        x, entries = np.unique(_unwrapped(exact) if wraps else exact, return_index=True)
        seam = x[0] + _TURN - x[-1]
        if wraps and x.size > 1 and 0 < seam <= _SEAM_GAP * np.diff(x).max():
            x = np.r_[x, x[0] + _TURN]
            entries = np.r_[entries, entries[0]]
        return cls(axis, x, entries, wraps)

    def _along(self, columns: Columns) -> Floats:
        """Return the coordinates of places; longitudes, on this line's own turn."""
        x = columns[self.axis]
        low, high = self.coordinates[[0, -1]]
        if not self.wraps:
            return x
        start = (low + high - _TURN) / 2
        return np.where((low <= x) & (x <= high), x, start + (x - start) % _TURN)

    def bracket(self, columns: Columns, *, nearest: bool) -> Bracket:
        x = np.nan_to_num(self._along(columns))
        axis = self.coordinates
        place = np.interp(x, axis, np.arange(axis.size))
        closest = np.rint(place).astype(np.intp)
        place = np.where(
            nearest | (np.abs(place - closest) < _SAME_ENTRY), closest, place
        )
        if (place == closest).all():
            return [(self.entries[closest], 1.0)]
        below = np.floor(place).astype(np.intp)
        above = np.ceil(place).astype(np.intp)
        share = place - below
        return [(self.entries[below], 1 - share), (self.entries[above], share)]

    def covers(self, columns: Columns, margin: float) -> Mask:
        """Mark the places that are at most `margin` steps beyond its ends."""
        x = self._along(columns)
        axis = self.coordinates
        steps = np.diff(axis)[[0, -1]] if axis.size > 1 else np.full(2, np.inf)
        return ~((x < axis[0] - margin * steps[0]) | (x > axis[-1] + margin * steps[1]))

    def misses(self, columns: Columns) -> Mask:
        """Mark the places that are none of its entries."""
        x = self._along(columns)
        axis = self.coordinates
        closest = np.rint(np.interp(np.nan_to_num(x), axis, np.arange(axis.size)))
        step = np.diff(axis).min(initial=np.abs(axis).max())
        return np.abs(axis[closest.astype(np.intp)] - x) > _SAME_NODE * step

    def __str__(self) -> str:
        return f"{self.coordinates[0]:.7g} to {self.coordinates[-1]:.7g}"


@dataclass(frozen=True, eq=False)
class Cloud:
    """Entries at any places, as on a curved grid. A place takes the nearest."""

    axes: tuple[int, ...]
    coordinates: Floats
    """(axis, entry)"""
    on_the_globe: bool = False
    """Whether the first two are latitudes and longitudes."""

    def places(self, coordinates: Floats) -> Floats:
        """Return (n, k), in which distances do not know of a seam or a pole."""
        if not self.on_the_globe:
            return coordinates.T
        lat, lon = np.radians(coordinates[:2])
        unit = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        return np.vstack([np.degrees(unit), coordinates[2:]]).T

    @cached_property
    def _known(self) -> tuple[KDTree, Ints]:
        known = np.flatnonzero(~np.isnan(self.coordinates).any(axis=0))
        return KDTree(
            self.places(self.coordinates[:, known]), balanced_tree=False
        ), known

    def _nearest(self, columns: Columns) -> tuple[Floats, Ints]:
        wanted = np.array(np.broadcast_arrays(*(columns[k] for k in self.axes)), float)
        tree, known = self._known
        places = self.places(wanted.reshape(len(wanted), -1))
        gaps, index = tree.query(np.nan_to_num(places))
        gaps[np.isnan(places).any(axis=1)] = 0
        return gaps.reshape(wanted.shape[1:]), known[index].reshape(wanted.shape[1:])

    @property
    def rounding(self) -> float:
        """The distance that float32 may move a place."""
        largest = np.nanmax(np.abs(self.coordinates))
        return _SINGLE_ROUNDING * max(largest, _TURN if self.on_the_globe else 0)

    def bracket(self, columns: Columns, *, nearest: bool) -> Bracket:
        return [(self._nearest(columns)[1], 1.0)]

    def covers(self, columns: Columns, margin: float) -> Mask:
        return np.True_

    def misses(self, columns: Columns) -> Mask:
        return self._nearest(columns)[0] > self.rounding

    def __str__(self) -> str:
        return ", ".join(
            f"{np.nanmin(x):.7g} to {np.nanmax(x):.7g}" for x in self.coordinates
        )


Locator = Line | Cloud
