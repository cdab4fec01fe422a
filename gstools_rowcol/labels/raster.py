"""A DataArray, such as an elevation model, as a function of the coordinates."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.accuracy import warn
from ..core.mesh import Floats, Grid, Ints, Mesh, Points
from .alignment import as_map, model_axes, unpacked
from .axes import ModelAxes
from .coordinates import as_axis, as_numbers
from .geography import crs_of, require_same_crs
from .layout import Layout
from .maps import Columns, Map, Table, columns_of
from .template import template_layout

_MARGIN = 0.501
"""In cells. A raster reaches to the edges of its outer cells, plus rounding."""


def is_raster(term: object, dim: int) -> bool:
    """Tell it from one number, or one for each component, which GSTools takes."""
    if not isinstance(term, xr.DataArray) or term.size == 1:
        return False
    spatial = set(term.dims) & set(term.indexes) - {"component"}
    return term.size != dim or any(term[d].dtype.kind in "iufM" for d in spatial)


class Raster:
    """Linear between the entries. On dask, only the entries in use are ever read."""

    def __init__(self, array: xr.DataArray, own: ModelAxes, name: str) -> None:
        self.array, self._name = array, name
        """As it was given."""
        self._values = array = unpacked(array, ())
        if not array.chunks:  # Later changes to the user's array leave this alone.
            self._values = array = array.copy()
        self._first: dict[Any, Ints] = {}
        self._map: Map
        if along := model_axes(array, own.names, None):
            axes = {}
            for k, dim in zip(along, array.dims, strict=True):
                axis = as_axis(own.clock.numbers(array[dim].values, dim), dim)
                exact = Grid((axis,)).axes[0]
                axes[k], self._first[dim] = np.unique(exact, return_index=True)
            self._map = Table(axes, np.empty(0), latlon="lon" in own.names)
        else:
            self._map = as_map(array, own, template_layout(array, own, None), name)

    def check(self, layout: Layout, masked: bool) -> None:
        require_same_crs(crs_of(self.array), self._name, crs_of(layout))
        mesh = layout.mesh
        if isinstance(mesh, Grid) and mesh.size > 1 << 22:
            mesh = Grid(
                tuple(np.array([x.min(), np.median(x), x.max()]) for x in mesh.axes)
            )
        if not isinstance(self._map, Table):
            return
        if np.all(covered := self._map.covers(mesh, _MARGIN)):
            return
        spans = ", ".join(
            f"{x[0]:.7g} to {x[-1]:.7g}" for _, x in sorted(self._map.axes.items())
        )
        problem = f"{self._name} spans {spans}, and the mesh reaches beyond that."
        if not np.any(covered) and mesh is layout.mesh:
            raise ValueError(
                f"{problem} No node lies within it. Check the units and the coordinate "
                "system."
            )
        if not masked:
            warn(f"{problem} The field is NaN there. Extend it, or pass mask=.")

    def _window(self, table: Table, columns: Columns) -> Table:
        used = table.entries_near(columns)
        along = zip(self._first.items(), used, strict=True)
        index = {dim: first[some] for (dim, first), some in along}
        # This may run within a task, which must not wait for others.
        values = self._values.variable.isel(index).compute(scheduler="synchronous")
        axes = {
            k: x[some] for (k, x), some in zip(table.axes.items(), used, strict=True)
        }
        numbers = as_numbers(values.values, self._name).astype(np.float64)
        return Table(axes, numbers, latlon=table.latlon, turn_start=table.start)

    def on(self, mesh: Mesh) -> Floats:
        """Return values that broadcast to the mesh, and are NaN beyond the raster."""
        if not isinstance(found := self._map, Table):
            points = mesh.points()
            values = found.at(np.nan_to_num(points))
            return np.where(np.isnan(points).any(axis=0), np.nan, values).reshape(
                mesh.shape
            )
        table = self._window(found, columns_of(mesh)) if self._first else found
        return np.where(found.covers(mesh, _MARGIN), table.on(mesh), np.nan)

    def __call__(self, *columns: Floats) -> Floats:
        points = np.array(np.broadcast_arrays(*columns), np.float64)
        return self.on(Points(points.reshape(len(points), -1))).reshape(
            points.shape[1:]
        )

    def __repr__(self) -> str:
        return f"DataArray({dict(self.array.sizes)})"
