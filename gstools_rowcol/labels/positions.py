"""Positions as users hold them, checked and turned into a layout."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.mesh import Grid, Points
from .coordinates import as_axis, as_numbers
from .inputs import Positions
from .layout import Layout, plain_layout
from .template import template_layout


def axis_names(dim: int, latlon: bool, temporal: bool) -> tuple[str, ...]:
    """Return the names of a model's axes, in GSTools' order."""
    space = dim - temporal
    names = ["x", "y", "z", *(f"x{k}" for k in range(3, space))][:space]
    return (*(["lat", "lon"] if latlon else names), *["time"] * temporal)


def wrong_dim(count: int, names: Sequence[str]) -> ValueError:
    return ValueError(
        f"The mesh has {count} coordinate(s), and the model has dim={len(names)} "
        f"({', '.join(names)}). They must agree: give the model dim={count}, or give "
        "one array for each of its axes. GSTools' own models default to dim=3."
    )


def _columns(pos: Positions, names: Sequence[str], grid: bool) -> list[Any]:
    """Split `pos` into one array-like for each of the model's axes."""
    dim = len(names)
    if isinstance(pos, str | dict | xr.Dataset) or not np.iterable(pos):
        if dim == 1 and isinstance(pos, int | float | np.number):
            return [pos]
        raise TypeError(
            f"The positions are a {type(pos).__name__}. Give a list with one array for "
            f"each of {', '.join(names)}, or pass a template to structured()."
        )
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


def read_points(pos: Positions, names: Sequence[str]) -> Points:
    columns = [
        as_numbers(column, name).ravel()
        for column, name in zip(_columns(pos, names, False), names, strict=True)
    ]
    sizes = [column.size for column in columns]
    if len(set(sizes)) > 1:
        raise ValueError(
            f"The coordinates have lengths {sizes}, and scattered points need equal "
            "lengths. For the axes of a grid, call structured()."
        )
    points = np.array(columns, dtype=np.float64)
    if np.isinf(points).any():
        axis, row = np.argwhere(np.isinf(points))[0]
        raise ValueError(
            f"Point {row} has an infinite {names[axis]}. Give a finite coordinate, or "
            "NaN if it is missing."
        )
    if np.isnan(points).any(axis=0).all():
        raise ValueError(
            f"The {sizes[0]} points are empty or all NaN. "
            "Give at least one point, with finite coordinates."
        )
    return Points(points)


def read_positions(
    pos: Positions,
    mesh_type: str,
    names: tuple[str, ...],
    axes: Sequence[Hashable] | None,
) -> Layout:
    """Return the layout of `pos` for a model whose axes are called `names`."""
    if mesh_type not in ("structured", "unstructured"):
        raise ValueError(
            f"mesh_type={mesh_type!r} is unknown. Use 'structured' or 'unstructured'."
        )
    if mesh_type == "structured" and isinstance(pos, xr.DataArray | xr.Dataset):
        return template_layout(pos, names, axes)
    if axes is not None:
        raise ValueError(
            f"axes={axes!r} picks dims of a template, and there is none. Pass a "
            "DataArray or Dataset to structured(), or leave axes out."
        )
    if mesh_type == "unstructured":
        return plain_layout(read_points(pos, names), names)
    grid = Grid(tuple(map(as_axis, _columns(pos, names, True), names)))
    return plain_layout(grid, names)
