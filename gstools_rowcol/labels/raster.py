"""A DataArray, such as an elevation model, used as a function of the coordinates.

GSTools takes a mean, trend or drift as such a function.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core.accuracy import warn
from ..core.mesh import Floats, Grid, Mesh, Points
from .axes import ModelAxes
from .decoding import as_xarray
from .geography import Crs, crs_along
from .layout import Layout
from .maps import Map
from .reading import find_axes, prepared, read_map
from .template import template_layout

_MOST_CHECKED_NODES = 1 << 22
"""A larger grid is checked only at the ends and the median of each axis."""
_MARGIN = 0.501
"""How many cells a raster reaches beyond its outer centres: half, plus rounding."""


def _is_raster(term: object, dim: int) -> bool:
    """Tell whether a mean or trend is a DataArray that varies in space.

    A single number is not, and nor is one number for each of `dim` components. GSTools
    takes both as they are.
    """
    if not isinstance(term, xr.DataArray) or term.size == 1:
        return False
    spatial = set(term.dims) & set(term.indexes) - {"component"}
    return term.size != dim or any(term[d].dtype.kind in "iufM" for d in spatial)


@dataclass(frozen=True, eq=False)
class Located:
    """A map as a function of the coordinates, which is NaN beyond its outer cells."""

    map: Map
    name: str

    def check(self, mesh: Mesh, *, masked: bool) -> None:
        """Raise if the map covers no node, and warn if it leaves some uncovered.

        There is no warning if the call is `masked`.
        """
        probed = mesh
        if isinstance(mesh, Grid) and mesh.size > _MOST_CHECKED_NODES:
            probed = Grid(
                tuple(np.array([x.min(), np.median(x), x.max()]) for x in mesh.axes)
            )
        if np.all(covered := self.map.covers(probed, _MARGIN)):
            return
        spans = ", ".join(map(str, self.map.locators))
        problem = f"{self.name} spans {spans}, and the mesh reaches beyond that."
        if not np.any(covered) and probed is mesh:
            raise ValueError(
                f"{problem} No node lies within it. Check the units and the coordinate "
                "system."
            )
        if not masked:
            warn(f"{problem} The field is NaN there. Extend it, or pass mask=.")

    def on(self, mesh: Mesh) -> Floats:
        """Return values that broadcast to the call's mesh, or to a window of it."""
        return np.where(self.map.covers(mesh, _MARGIN), self.map.on(mesh), np.nan)

    def __call__(self, *columns: Floats) -> Floats:
        points = np.array(np.broadcast_arrays(*columns), np.float64)
        mesh = Points(points.reshape(len(points), -1))
        known = self.map.covers(mesh, _MARGIN) & ~np.isnan(mesh.given).any(axis=0)
        return np.where(known, self.map.at(mesh.given), np.nan).reshape(
            points.shape[1:]
        )


class Raster:
    """A user's DataArray that serves as a mean, trend, drift or map of a parameter.

    Of a dask array, only the entries in use are ever read.
    """

    def __init__(self, array: xr.DataArray, own: ModelAxes, name: str) -> None:
        self.array = array
        """The array as the user gave it, before any decoding."""
        self._own = own
        self._name = name
        values = prepared(array, own, name)
        # Copied unless on dask, so later changes to the user's array have no effect.
        self._values = values if values.chunks else values.copy()
        self._last: tuple[Layout | None, Located] | None = None

    def beside(self, layout: Layout) -> Located:
        """Return the raster with its coordinates matched to a call's layout.

        The match depends on the layout, since a call's `axes` may name the coordinates.
        """
        last = self._last  # Fields on other threads may share this raster.
        if not (last and last[0] is layout):
            found = read_map(self._values, self._own, layout, self._name, lazy=True)
            self._last = last = layout, Located(found, self._name)
        return last[1]

    def crs_beside(self, layout: Layout) -> Crs:
        """Return the CRS of the raster's coordinates that match the layout's axes."""
        found = find_axes(self._values, self._own, layout)
        return crs_along(self._values.coords, [found.get(0), found.get(1)])

    def __call__(self, *columns: Floats) -> Floats:
        """Return the values at coordinates, for GSTools' own code.

        GSTools passes no layout, so the raster is matched as in the last call, if any.
        """
        if self._last:
            return self._last[1](*columns)
        found = read_map(self._values, self._own, None, self._name, lazy=True)
        if found.locators:
            return Located(found, self._name)(*columns)
        return self.beside(template_layout(self._values, self._own, None))(*columns)

    def __repr__(self) -> str:
        return f"DataArray({dict(self.array.sizes)})"


def as_term(term: object, own: ModelAxes, name: str) -> object:
    """Return a mean, trend or drift term, wrapped as a `Raster` if it is one."""
    array = as_xarray(term, latlon=own.on_the_globe)
    return Raster(array, own, name) if _is_raster(array, len(own.names)) else term
