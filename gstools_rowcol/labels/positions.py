"""Reading the positions that users pass into a layout: a mesh with its labels."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.mesh import Grid, Mesh, Points
from .axes import ModelAxes
from .coordinates import checked_points, require_room_to_read
from .dates import as_times
from .decoding import as_xarray
from .geography import (
    MAPPING,
    crs_coordinate,
    crs_of,
    geometry_columns,
    has_heights,
    is_geometry,
    read_shapes,
)
from .inputs import Positions, Template
from .layout import Layout, plain_layout
from .matching import has_axes, is_axis, match_axes
from .template import template_layout


def wrong_dim(count: int, names: Sequence[str]) -> ValueError:
    return ValueError(
        f"The mesh has {count} coordinate(s), and the model has dim={len(names)} "
        f"({', '.join(names)}). They must agree: give the model dim={count}, or give "
        "one array for each of its axes. GSTools' own models default to dim=3."
    )


def _columns(pos: Positions, names: Sequence[str], *, grid: bool) -> list[Any]:
    """Split `pos` into one array-like for each of the model's axes."""
    dim = len(names)
    require_room_to_read(pos, "the positions")
    if is_geometry(pos) and not grid:
        return geometry_columns(pos, names)
    if is_geometry(pos):
        raise ValueError("The positions are points, and no grid. Call unstructured().")
    if isinstance(pos, str | dict | xr.Dataset) or not np.iterable(pos):
        is_number = isinstance(pos, int | float | np.number)
        if dim == 1 and (is_number or as_times(pos) is not None):
            return [pos]
        raise TypeError(
            f"The positions are a {type(pos).__name__}. Give a list with one array for "
            f"each of {', '.join(names)}, or pass a template to structured()."
        )
    if dim == 1 and (times := as_times(pos)) is not None and times.ndim == 1:
        return [times]
    if hasattr(pos, "shape"):
        pos = np.asanyarray(pos)
    if len(pos) == dim:
        return list(pos)
    if len(pos) == 0 or np.ndim(pos[0]) == 0:
        if dim == 1:
            return [pos]
        if len(pos) > 3:
            raise wrong_dim(1, names)
    elif np.shape(pos[0]) == (dim,) == np.shape(pos[-1]):
        if dim == 1 and (grid or len(pos) > 3):
            return [np.asarray(pos).ravel()]
        if not grid:
            raise ValueError(
                f"The points have shape ({len(pos)}, {dim}), which reads as (n, dim) "
                f"for a model with dim={dim}. GSTools' order is (dim, n): pass the "
                "transpose, points.T."
            )
    raise wrong_dim(len(pos), names)


def count_coordinates(pos: Any) -> int:
    """Guess the dimension of points from their shape, where no model gives it."""
    if is_geometry(pos):
        return 3 if has_heights(pos) else 2
    if isinstance(pos, str | dict | xr.Dataset) or not (
        hasattr(pos, "__len__") and len(pos)
    ):
        return 2  # Any number will do, since reading such positions raises.
    first = np.asarray(pos)[0] if hasattr(pos, "shape") else pos[0]
    if np.ndim(first) == 0:
        return 1
    return len(first) if len(pos) > max(len(first), 3) else len(pos)


def read_points(pos: Positions, own: ModelAxes, *, of_data: bool = False) -> Points:
    """Return checked scattered points. `of_data` makes their calendar the field's."""
    names = own.names
    columns = [
        own.numbers(column, axis, of_data=of_data).ravel()
        for axis, column in enumerate(_columns(pos, names, grid=False))
    ]
    sizes = [column.size for column in columns]
    if len(set(sizes)) > 1:
        raise ValueError(
            f"The coordinates have lengths {sizes}, and scattered points need equal "
            "lengths. For the axes of a grid, call structured(), or pass "
            "mesh_type='structured'."
        )
    points = np.array(columns, dtype=np.float64)
    return Points(checked_points(points, names))


def _is_a_map(pos: Template, names: Sequence[str]) -> bool:
    """Tell whether an array is a template, and its values no coordinates of points.

    It is if it has an indexed dim for each of the model's axes. It is also if it has a
    coordinate for each, as the result on a curved grid does, unless its shape is that
    of points (dim, n) and those coordinates do not run along its first dim.
    """
    if isinstance(pos, xr.Dataset) and has_axes(pos, names):
        return True
    if len(names) == 1:
        return False
    if all(any(is_axis(pos[dim], name) for dim in pos.indexes) for name in names):
        return True
    if isinstance(pos, xr.Dataset) or not (pos.ndim and has_axes(pos, names)):
        return False
    spanned = {dim for axis in match_axes(pos, names) for dim in pos[axis].dims}
    return len(pos) != len(names) or pos.dims[0] in {*spanned, "realization"}


def read_positions(
    pos: Positions, mesh_type: str, own: ModelAxes, axes: Sequence[Hashable] | None
) -> Layout:
    """Return the layout of `pos`. `axes` names coordinates of a template."""
    if mesh_type not in ("structured", "unstructured"):
        raise ValueError(
            f"mesh_type={mesh_type!r} is unknown. Use 'structured' or 'unstructured'."
        )
    given = pos
    pos = as_xarray(pos, latlon=own.on_the_globe)
    if isinstance(pos, xr.DataArray | xr.Dataset) and (
        mesh_type == "structured"
        or pos is not given
        or axes is not None
        or _is_a_map(pos, own.names)
    ):
        return template_layout(pos, own, axes)
    if axes is not None:
        raise ValueError(
            f"axes={axes!r} picks dims of a template, and there is none. Pass a "
            "DataArray or Dataset to structured(), or leave axes out."
        )
    columns = _columns(pos, own.names, grid=mesh_type == "structured")
    if mesh_type == "unstructured":
        mesh: Mesh = read_points(columns, own)
    else:
        mesh = Grid(tuple(map(own.line, columns, range(len(columns)))))
    layout = plain_layout(mesh, own.names, [as_times(column) for column in columns])
    return _with_crs(layout, crs_of(pos))


def _with_crs(layout: Layout, crs: str | None) -> Layout:
    if not crs:
        return layout
    coords = {**layout.coords, MAPPING: crs_coordinate(crs)}
    return replace(layout, coords=coords, attrs={"grid_mapping": MAPPING})


def read_shape_positions(pos: Any, own: ModelAxes) -> tuple[Layout, np.ndarray]:
    """Return the layout of the centres of GeoPandas' shapes, and those shapes."""
    centres, shapes = read_shapes(pos, own.names)
    layout = read_positions(centres, "unstructured", own, None)
    return _with_crs(layout, crs_of(pos)), shapes
