"""A DataArray, such as an elevation model, as a function of the coordinates."""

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
_MARGIN = 0.501
"""In cells. A raster reaches to the edges of its outer cells, plus rounding."""


def _is_raster(term: object, dim: int) -> bool:
    """Tell it from one number, or one for each component, which GSTools takes."""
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
    """A mean, trend, drift or map. On dask, only the entries in use are ever read."""

    def __init__(self, array: xr.DataArray, own: ModelAxes, name: str) -> None:
        self.array = array
        self._own = own
        self._name = name
        """As it was given."""
        values = prepared(array, own, name)
        # Later changes to the user's array leave this alone.
        self._values = values if values.chunks else values.copy()
        self._last: tuple[Layout | None, Located] | None = None

    def beside(self, layout: Layout) -> Located:
        """Return it as a call on this layout reads it, with the call's `axes`."""
        last = self._last  # Fields on other threads may share this raster.
        if not (last and last[0] is layout):
            found = read_map(self._values, self._own, layout, self._name, lazy=True)
            self._last = last = layout, Located(found, self._name)
        return last[1]

    def crs_beside(self, layout: Layout) -> Crs:
        found = find_axes(self._values, self._own, layout)
        return crs_along(self._values.coords, [found.get(0), found.get(1)])

    def __call__(self, *columns: Floats) -> Floats:
        """GSTools' own code knows of no layout, so this reads as the last call did."""
        if self._last:
            return self._last[1](*columns)
        found = read_map(self._values, self._own, None, self._name, lazy=True)
        if found.locators:
            return Located(found, self._name)(*columns)
        return self.beside(template_layout(self._values, self._own, None))(*columns)

    def __repr__(self) -> str:
        return f"DataArray({dict(self.array.sizes)})"


def as_term(term: object, own: ModelAxes, name: str) -> object:
    """Return a mean or a trend as GSTools can hold it."""
    array = as_xarray(term, latlon=own.on_the_globe)
    return Raster(array, own, name) if _is_raster(array, len(own.names)) else term
