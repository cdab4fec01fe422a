"""Turning the grids of flopy and xugrid into templates.

A template is an xarray Dataset whose coordinates give the mesh.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..core.extras import comes_from
from ..core.mesh import Floats
from .geography import MAPPING, crs_coordinate
from .matching import is_axis

_CELL_DIMS = {
    "structured": ("layer", "row", "col"),
    "vertex": ("layer", "cell"),
    "unstructured": ("cell",),
}
"""The dims of a result, for each type of flopy grid."""
_PLACES = {"points": "node", "nodes": "node", "edges": "edge", "faces": "face"}
"""For each value of ``points=``, the part of an xugrid grid that holds the values."""
_WIDE_CELL = 10
"""In degrees of longitude. The planar centroid of a narrower cell is near enough."""


def _flopy_template(grid: Any, dim: int, points: str) -> xr.Dataset:
    """Return the template of a flopy grid's cell centres, for a model of this `dim`."""
    grid = getattr(grid, "modelgrid", grid)
    if points != "centroids":
        raise ValueError(
            f"points={points!r} does not suit a flopy grid, whose values lie in cells. "
            "Leave it out."
        )
    try:
        x = np.asarray(grid.xcellcenters, float)
        y = np.asarray(grid.ycellcenters, float)
    except (TypeError, AttributeError):
        x = y = np.array(np.nan)
    if not x.ndim:
        raise ValueError(
            f"This {type(grid).__name__} has no vertices, so flopy cannot tell where "
            "its cells lie. Give the DISU package vertices and cell2d, or pass the "
            "centres to unstructured()."
        )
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


def _centres_on_the_globe(grid: Any, place: str) -> Floats:
    """Return the centres (2, n) of a grid's edges or faces, as longitude and latitude.

    Wide cells are averaged on the sphere, since they may cross the date line or a pole.
    """
    corners = getattr(grid, f"{place}_node_connectivity")
    # Negative indices pad the rows of faces with fewer corners.
    corners = np.where(corners < 0, corners[:, :1], corners)
    centres = getattr(grid, f"{place}_coordinates").T.copy()
    wide = np.ptp(grid.node_x[corners], axis=1) > _WIDE_CELL
    lon, lat = (np.radians(x[corners[wide]]) for x in (grid.node_x, grid.node_y))
    unit = np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
    )
    x, y, z = unit.sum(axis=1).T
    if place == "face":  # Average a fan of triangles, weighted by their areas.
        first = unit[:, :1]
        second = unit[:, 1:-1]
        third = unit[:, 2:]
        areas = (np.cross(second, third) * first).sum(axis=2, keepdims=True)
        x, y, z = (
            (areas * (first + second + third) / areas.sum(axis=1)[:, None])
            .sum(axis=1)
            .T
        )
    west = min(grid.node_x.min(), 0) if grid.node_x.max() > 180 else -180
    centres[0, wide] = west + (np.degrees(np.arctan2(y, x)) - west) % 360
    centres[1, wide] = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return centres


def _xugrid_template(grid: Any, place: str, *, latlon: bool) -> xr.Dataset:
    """Return the template of an xugrid grid's nodes, edges or faces."""
    has_crs = hasattr(grid.crs, "to_wkt")
    in_degrees = grid.crs.is_geographic if has_crs else latlon
    if in_degrees and place != "node":
        x, y = _centres_on_the_globe(grid, place)
    else:
        x, y = getattr(grid, f"{place}_coordinates").T
    dim = getattr(grid, f"{place}_dimension")
    coords: dict[str, Any] = {"x": (dim, x), "y": (dim, y)}
    if has_crs:
        coords[MAPPING] = crs_coordinate(grid.crs.to_wkt())
    return xr.Dataset(coords=coords)


def _places_of(grid: Any) -> list[str]:
    """Return the parts of an xugrid grid that can hold values, the cells first."""
    return ["face", "edge", "node"][2 - grid.topology_dimension :]


def _place_named(grid: Any, points: str) -> str:
    """Return "node", "edge" or "face", for the user's argument ``points=``."""
    place = _places_of(grid)[0] if points == "centroids" else _PLACES.get(points)
    if place not in _places_of(grid):
        known = [name for name, each in _PLACES.items() if each in _places_of(grid)]
        raise ValueError(
            f"points={points!r} is no place on this {type(grid).__name__}. Use "
            f"'centroids', or one of {known}."
        )
    return str(place)


def with_coordinates(thing: Any, *, latlon: bool) -> Any:
    """Return an xugrid array or Dataset as a plain xarray one, with x and y added."""
    grid = thing.ugrid.grid
    plain = thing.ugrid.obj
    held = [
        p for p in _places_of(grid) if getattr(grid, f"{p}_dimension") in plain.dims
    ]
    if not held:
        return plain
    coords = _xugrid_template(grid, held[0], latlon=latlon).coords
    # The array's own x and y would match the model's axes too, so they are dropped.
    rivals = [
        name
        for name, coord in plain.coords.items()
        if coord.ndim and (is_axis(coord, "x") or is_axis(coord, "y"))
    ]
    return plain.drop_vars(rivals).assign_coords(coords)


def foreign_template(
    mesh: object, names: tuple[str, ...], points: str
) -> tuple[xr.Dataset, list[Hashable]] | None:
    """Return the template of a flopy or xugrid grid, or None for any other mesh.

    With the template come its coordinates for the model's axes, `names`.
    """
    if comes_from(mesh, "flopy"):
        template = _flopy_template(mesh, len(names), points)
    elif comes_from(mesh, "xugrid"):
        grid = mesh.ugrid.grid if hasattr(mesh, "ugrid") else mesh
        template = _xugrid_template(
            grid, _place_named(grid, points), latlon="lat" in names
        )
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
