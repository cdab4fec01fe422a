"""The grids of flopy and xugrid, as templates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..core.extras import comes_from
from .geography import MAPPING, crs_coordinate

_CELL_DIMS = {
    "structured": ("layer", "row", "col"),
    "vertex": ("layer", "cell"),
    "unstructured": ("cell",),
}


def _of_flopy(grid: Any, dim: int, points: str) -> xr.Dataset:
    grid = getattr(grid, "modelgrid", grid)
    if points != "centroids":
        raise ValueError(
            f"points={points!r} does not suit a flopy grid, whose values lie in cells. "
            "Leave it out."
        )
    x, y = np.asarray(grid.xcellcenters), np.asarray(grid.ycellcenters)
    dims = _CELL_DIMS[grid.grid_type]
    columns = {"x": (dims[-x.ndim :], x), "y": (dims[-x.ndim :], y)}
    if dim > 2:
        if grid.top is None or grid.botm is None:
            raise ValueError(
                f"The model has dim={dim}, and the flopy grid has no top and botm. "
                "Give it those, or give the model dim=2."
            )
        z = np.asarray(grid.zcellcenters)
        if grid.grid_type == "unstructured":
            columns = {
                name: (dims, np.resize(c, z.size)) for name, (_, c) in columns.items()
            }
        columns["z"] = dims, z.reshape(grid.shape)
    elif x.ndim == 2 and (x == x[:1]).all() and (y == y[:, :1]).all():
        columns = {"x": (dims[2:], x[0]), "y": (dims[1:2], y[:, 0])}
    first = xr.Dataset(coords=columns)
    if getattr(grid, "crs", None) is not None:
        first.coords[MAPPING] = crs_coordinate(grid.crs.to_wkt())
    order = [d for d in dims if d in first.dims]
    return first.assign(
        cells=(order, np.broadcast_to(0, [first.sizes[d] for d in order]))
    )


def _of_xugrid(thing: Any, points: str) -> xr.Dataset:
    grid = thing.ugrid.grid if hasattr(thing, "ugrid") else thing
    place = "node"
    if points == "centroids":
        place = "face" if grid.topology_dimension == 2 else "edge"
    dim = getattr(grid, f"{place}_dimension")
    x, y = getattr(grid, f"{place}_coordinates").T
    coords: dict[str, Any] = {"x": (dim, x), "y": (dim, y)}
    if grid.crs is not None and hasattr(grid.crs, "to_wkt"):
        coords[MAPPING] = crs_coordinate(grid.crs.to_wkt())
    return xr.Dataset(coords=coords)


def with_coordinates(term: Any) -> Any:
    """Return an array of xugrid as a DataArray with x and y, and all else as it is."""
    if not comes_from(term, "xugrid"):
        return term
    on_nodes = term.ugrid.grid.node_dimension in term.dims
    return term.ugrid.obj.assign_coords(
        _of_xugrid(term, "points" if on_nodes else "centroids").coords
    )


def foreign_template(
    mesh: object, names: tuple[str, ...], points: str
) -> tuple[xr.Dataset, list[Hashable]] | None:
    """Return a template and its axes for a model's `names`, if the mesh is such."""
    if comes_from(mesh, "flopy"):
        template = _of_flopy(mesh, len(names), points)
    elif comes_from(mesh, "xugrid"):
        template = _of_xugrid(mesh, points)
    else:
        return None
    axes: list[Hashable] = [{"lat": "y", "lon": "x"}.get(name, name) for name in names]
    if len(axes) < 2 or not set(axes) <= set(template.coords):
        raise ValueError(
            f"The model has the axes {names}, and this {type(mesh).__name__} has "
            f"{tuple(c for c in 'xyz' if c in template.coords)}. Change the model's "
            "dim: GSTools' own models default to 3."
        )
    return template, axes
