"""Locators, which find the entries of a user's array that lie at or round any place.

A `Line` locates along one dim with a 1-D coordinate, and can interpolate. A `Cloud`
holds entries at scattered places, and gives the nearest. The seam is the meridian at
which longitudes jump by 360 degrees.
"""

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
"""One or two pairs (entry, weight) of arrays, which interpolate at each place."""

_TURN = 360.0
_SAME_ENTRY = 1e-3
"""In steps. A place this near to an entry takes its value, without interpolation."""
_SAME_NODE = 0.05
"""In smallest steps. A place this near to an entry counts as lying on it.

Coordinates that were rounded in a file then still match their nodes.
"""
_SEAM_GAP = 1.5
"""In largest steps. Longitudes whose ends are no further apart circle the globe."""
_HOLE = 3
"""In median steps. A wider gap among sorted longitudes may lie outside the region."""
_SINGLE_ROUNDING = 2e-7
"""A bound on the relative rounding error of float32."""


def _unwrapped(longitudes: Floats) -> Floats:
    """Make longitudes continuous across the seam: 175 and -175 become 175 and 185."""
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
    """A locator for one dim of an array, which runs along one of the model's axes."""

    axis: int
    coordinates: Floats
    """The distinct coordinates, sorted."""
    entries: Ints
    """The index in the array of each of the `coordinates`."""
    wraps: bool = False
    """Whether the coordinates are longitudes, which repeat every 360 degrees."""

    @classmethod
    def of(cls, axis: int, given: Floats, *, wraps: bool = False) -> Self:
        """Return the line of the coordinates `given`, which may be in any order.

        Longitudes that circle the globe repeat their first entry 360 degrees on, so
        that places in the gap are interpolated too.
        """
        exact = Grid((given,)).axes[0]
        x, entries = np.unique(_unwrapped(exact) if wraps else exact, return_index=True)
        seam = x[0] + _TURN - x[-1]
        if wraps and x.size > 1 and 0 < seam <= _SEAM_GAP * np.diff(x).max():
            x = np.r_[x, x[0] + _TURN]
            entries = np.r_[entries, entries[0]]
        return cls(axis, x, entries, wraps)

    def _along(self, columns: Columns) -> Floats:
        """Return the coordinate of each place along this line's axis.

        A longitude moves by whole turns, to lie within the line or nearest to it.
        """
        x = columns[self.axis]
        low, high = self.coordinates[[0, -1]]
        if not self.wraps:
            return x
        start = (low + high - _TURN) / 2
        return np.where((low <= x) & (x <= high), x, start + (x - start) % _TURN)

    def bracket(self, columns: Columns, *, nearest: bool) -> Bracket:
        """Return the entries on either side of each place, with linear weights.

        With `nearest`, and beyond the ends, a place gets only its nearest entry.
        """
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
        """Mark the places within the line, or at most `margin` steps beyond it."""
        x = self._along(columns)
        axis = self.coordinates
        steps = np.diff(axis)[[0, -1]] if axis.size > 1 else np.full(2, np.inf)
        return ~((x < axis[0] - margin * steps[0]) | (x > axis[-1] + margin * steps[1]))

    def misses(self, columns: Columns) -> Mask:
        """Mark the places that coincide with no entry of the line."""
        x = self._along(columns)
        axis = self.coordinates
        closest = np.rint(np.interp(np.nan_to_num(x), axis, np.arange(axis.size)))
        step = np.diff(axis).min(initial=np.abs(axis).max())
        return np.abs(axis[closest.astype(np.intp)] - x) > _SAME_NODE * step

    def __str__(self) -> str:
        return f"{self.coordinates[0]:.7g} to {self.coordinates[-1]:.7g}"


@dataclass(frozen=True, eq=False)
class Cloud:
    """A locator for entries at any places, as on a curved grid or at stations.

    A place takes the nearest entry, however far away that is.
    """

    axes: tuple[int, ...]
    coordinates: Floats
    """The places (axis, entry) of the entries, along the model's `axes`."""
    on_the_globe: bool = False
    """Whether the first two axes are latitude and longitude."""

    def places(self, coordinates: Floats) -> Floats:
        """Return Cartesian positions (n, k) for `coordinates` (axis, n).

        Latitude and longitude become a point on a sphere, scaled so that short
        distances are in degrees. Distances then hold across the seam and at the poles.
        """
        if not self.on_the_globe:
            return coordinates.T
        lat, lon = np.radians(coordinates[:2])
        unit = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        return np.vstack([np.degrees(unit), coordinates[2:]]).T

    @cached_property
    def _known(self) -> tuple[KDTree, Ints]:
        """A search tree of the entries without a NaN coordinate, and their indices."""
        known = np.flatnonzero(~np.isnan(self.coordinates).any(axis=0))
        return KDTree(
            self.places(self.coordinates[:, known]), balanced_tree=False
        ), known

    def _nearest(self, columns: Columns) -> tuple[Floats, Ints]:
        """Return the distance from each place to its nearest entry, and that entry."""
        wanted = np.array(np.broadcast_arrays(*(columns[k] for k in self.axes)), float)
        tree, known = self._known
        places = self.places(wanted.reshape(len(wanted), -1))
        gaps, index = tree.query(np.nan_to_num(places))
        gaps[np.isnan(places).any(axis=1)] = 0
        return gaps.reshape(wanted.shape[1:]), known[index].reshape(wanted.shape[1:])

    @property
    def rounding(self) -> float:
        """The distance by which rounding to float32 may move a place."""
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
