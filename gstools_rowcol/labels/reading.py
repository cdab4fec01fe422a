"""Reading a user's array, such as a mean, trend, drift or mask, for use on a mesh.

All such arrays pass through `read_map`, which returns a `Map`: the values, with the
means to look them up at any place. A layout is a mesh with its labels.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.mesh import Floats, Grid
from .alignment import by_labels, by_position
from .axes import ModelAxes
from .coordinates import as_numbers
from .dates import require_like_times, times_of
from .decoding import as_xarray, decoded
from .geography import crs_along, require_degrees, require_same_crs
from .inputs import UserArray
from .layout import Layout
from .locating import located_axes
from .locators import Cloud, Line, Locator
from .maps import Map
from .matching import check_units

Found = dict[int, Hashable]
"""The name of an array's coordinate for each model axis along which it varies."""


def prepared(values: Any, own: ModelAxes, name: str) -> Any:
    """Return an array without another library's wrapper, and without file encoding.

    Only a DataArray is decoded. Numbers and plain arrays pass unchanged.
    """
    values = as_xarray(values, latlon=own.on_the_globe)
    if not isinstance(values, xr.DataArray):
        return values
    return decoded(values, name)


def find_axes(array: xr.DataArray, own: ModelAxes, layout: Layout | None) -> Found:
    """Return the coordinates that locate an array, preferring the layout's names."""
    if layout is None:
        return located_axes(array, own.names, (), ())
    return located_axes(array, own.names, layout.axes or own.names, layout.coords)


def _groups(
    array: xr.DataArray, found: Found
) -> list[tuple[list[int], list[Hashable]]]:
    """Group the model's axes whose coordinates share dims of the array.

    Each group is a pair (axes, dims). On a regular grid every axis is a group of its
    own, while x and y form one group on a curved grid or in a list of stations.
    """
    groups: list[tuple[set[int], set[Hashable]]] = []
    for axis, name in found.items():
        axes = {axis}
        dims = set(array[name].dims)
        for other in [group for group in groups if group[1] & dims]:
            groups.remove(other)
            axes = axes | other[0]
            dims = dims | other[1]
        groups.append((axes, dims))
    return [
        (sorted(axes), [d for d in array.dims if d in dims]) for axes, dims in groups
    ]


def _cloud(axes: list[int], coordinates: Floats, own: ModelAxes) -> Cloud:
    return Cloud(tuple(axes), coordinates, own.on_the_globe and axes[:2] == [0, 1])


def _coordinates(
    array: xr.DataArray, found: Found, own: ModelAxes, sizes: dict[Hashable, int]
) -> Floats:
    """Return the coordinates in `found` as numbers (axis, entry).

    Each is broadcast over the dims in `sizes`, and then flattened.
    """
    columns = []
    for axis, name in found.items():
        numbers = own.numbers(times_of(array[name]), axis, name)
        columns.append(
            xr.Variable(array[name].dims, numbers).set_dims(sizes).values.ravel()
        )
    return np.array(columns, np.float64)


def _by_place(
    array: xr.DataArray, found: Found, own: ModelAxes, name: str, *, lazy: bool
) -> Map:
    """Return the map of an array whose entries are located by its own coordinates.

    With `lazy`, a dask array stays unread, unless some of its dims must be flattened.
    """
    locators: list[Locator] = []
    groups = _groups(array, found)
    for axes, dims in groups:
        if len(axes) == len(dims) == 1:
            given = own.line(times_of(array[found[axes[0]]]), axes[0], found[axes[0]])
            locators.append(Line.of(axes[0], given, wraps=own.names[axes[0]] == "lon"))
        else:
            sizes = {dim: array.sizes[dim] for dim in dims}
            points = _coordinates(array, {k: found[k] for k in axes}, own, sizes)
            locators.append(_cloud(axes, points, own))
    values = array.variable.transpose(*(dim for _, dims in groups for dim in dims))
    nearest = values.dtype == bool  # Booleans cannot be interpolated.
    if lazy and values.chunks and values.ndim == len(locators):
        return Map(locators, values, nearest)
    shape = [np.prod([array.sizes[dim] for dim in dims]) for _, dims in groups]
    numbers = as_numbers(values.values, name).astype(float)
    return Map(locators, numbers.reshape(shape), nearest)


def _on_the_nodes(
    values: Floats, own: ModelAxes, layout: Layout, *, nearest: bool = False
) -> Map:
    """Return the map of `values` that have one entry for each node of the mesh."""
    mesh = layout.mesh
    values = values.astype(np.float64)
    if not isinstance(mesh, Grid):
        return Map(
            [_cloud([*range(len(own.names))], mesh.given, own)], values, by_node=True
        )
    along = enumerate(zip(mesh.given, own.names, strict=True))
    lines = [Line.of(k, x, wraps=axis == "lon") for k, (x, axis) in along]
    return Map(lines, values, nearest)


def _is_the_mesh(
    array: xr.DataArray, found: Found, own: ModelAxes, layout: Layout
) -> bool:
    """Tell whether an array's coordinates are those of the nodes, to float32 rounding.

    The array must already be aligned with the dims of the layout.
    """
    sizes = dict(zip(layout.dims, layout.shape, strict=True))
    cloud = _cloud([*found], _coordinates(array, found, own, sizes), own)
    given, wanted = map(
        cloud.places, (cloud.coordinates, layout.mesh.points()[[*found]])
    )
    return np.allclose(given, wanted, rtol=0, atol=cloud.rounding, equal_nan=True)


def _check_against(
    array: xr.DataArray, found: Found, own: ModelAxes, layout: Layout | None, name: str
) -> None:
    """Refuse an array whose units, calendar or CRS do not suit the model or mesh."""
    crs = crs_along(array.coords, [found.get(0), found.get(1)])
    for axis, coordinate in found.items():
        check_units(array[coordinate], own.names[axis], f"{name}'s")
        if own.names[axis] == "lat":
            require_degrees(crs, name)
        if layout:
            require_like_times(times_of(array[coordinate]), name, layout, axis)
    if layout and (0 in found or 1 in found):
        require_same_crs(crs, name, layout.crs)


def _unplaced(
    array: xr.DataArray, dims: set[Hashable], own: ModelAxes, name: str
) -> ValueError:
    """Return the error for `dims` that match no axis of the model or the result."""
    return ValueError(
        f"{name} has shape {dict(array.sizes)}, and its dims {sorted(dims, key=str)} "
        f"run along none of the model's axes {own.names}, nor are they the result's. "
        "Select one entry with isel(), or give it coordinates that are named as those "
        "of the mesh, with rename() or assign_coords()."
    )


def read_map(
    values: UserArray,
    own: ModelAxes,
    layout: Layout | None,
    name: str,
    *,
    lazy: bool = False,
) -> Map:
    """Read a number, a DataArray, or a plain array that has the shape of the result.

    A DataArray is located by its coordinates along the model's axes. Any other dims
    that it has must be dims of the result, and are matched node by node. Without a
    layout there are no nodes, so an array that would need them is reduced to its mean.
    With `lazy`, a dask array may stay unread until its entries are needed.
    """
    array = prepared(values, own, name)
    if not isinstance(array, xr.DataArray):
        if layout and np.ndim(array):
            return _on_the_nodes(by_position(array, layout, name), own, layout)
        return Map([], np.asarray(np.nanmean(as_numbers(array, name)), np.float64))
    array = array.squeeze()  # Drops dims of one entry, such as a raster's band.
    if "realization" in array.dims:
        raise ValueError(
            f"{name} has a dim 'realization', and must be the same for all members, "
            "since they share one plan. Sample without it and apply it to the result, "
            "as in result.where(mask), or select one member with isel(realization=0)."
        )
    found = find_axes(array, own, layout)
    _check_against(array, found, own, layout, name)
    others = set(array.dims) - {
        d for coord in found.values() for d in array[coord].dims
    }
    if layout is None or not array.ndim:
        if others or not found:
            return read_map(array.values, own, None, name)
        return _by_place(array, found, own, name, lazy=lazy)
    has_its_dims = set(array.dims) <= set(layout.dims)
    if others and not has_its_dims:
        if array.shape == (layout.mesh.size,) and not found:
            return read_map(array.values, own, layout, name)
        raise _unplaced(array, others, own, name)
    # On a list of points or a curved grid, matching by labels is tried first. Points
    # that coincide, as at a pole, then keep their own values.
    is_a_list = not (
        isinstance(layout.mesh, Grid) or set(found.values()) <= set(array.dims)
    )
    if others or (has_its_dims and is_a_list):
        aligned = by_labels(array, layout, name, required=bool(others))
        if aligned is not None:
            if not found or _is_the_mesh(aligned, found, own, layout):
                sizes = dict(zip(layout.dims, layout.shape, strict=True))
                numbers = as_numbers(aligned.variable.set_dims(sizes).values, name)
                values = numbers.reshape(layout.mesh.shape)
                return _on_the_nodes(values, own, layout, nearest=array.dtype == bool)
            if others:
                raise ValueError(
                    f"{name} has the dims of the result, but its coordinates "
                    f"{[*found.values()]} are not those of the mesh. Bring it onto the "
                    "mesh, or pass its .values to go by position."
                )
    return _by_place(array, found, own, name, lazy=lazy)


def read_mask(values: UserArray, own: ModelAxes, layout: Layout | None) -> Map:
    return read_map(values, own, layout, "mask").as_mask()


def at_every_node(
    values: UserArray, own: ModelAxes, layout: Layout, name: str
) -> Floats:
    """Return an array's value at each node, as floats in the shape of the mesh.

    Nothing is interpolated: an array that lacks an entry at some node is refused.
    """
    found = replace(read_map(values, own, layout, name), nearest=True)
    mesh = layout.mesh
    if (missed := np.broadcast_to(found.misses(mesh), mesh.shape)).any():
        place = tuple(mesh.points(np.flatnonzero(missed)[:1])[:, 0].tolist())
        raise ValueError(
            f"{name} has no value at {place}, and needs one at every node. Bring it "
            "onto the mesh, as with interp(), or pass its .values to go by position."
        )
    return np.broadcast_to(found.on(mesh), mesh.shape)
