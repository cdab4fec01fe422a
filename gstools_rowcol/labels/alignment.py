"""Users' arrays, such as a drift or a mask, brought onto the mesh of a layout."""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from ..core.mesh import Curved, Floats, Grid, Ints, nearest_on_axis
from .axes import ModelAxes
from .coordinates import as_axis, as_numbers
from .dates import Clock, as_times
from .geography import crs_of, require_same_crs
from .inputs import UserArray, UserArrays
from .layout import Layout
from .maps import Map, PerPoint, Table
from .matching import is_axis


def _label_numbers(values: UserArray, name: Hashable) -> Floats:
    """Return labels as numbers that can be compared, in any unit."""
    return Clock("s").numbers(values, name).astype(np.float64)


def _match_labels(array: xr.DataArray, layout: Layout, name: str) -> xr.DataArray:
    """Pick the nodes of a grid by their coordinates, in whatever order they come."""
    for dim in array.dims:
        if dim in array.indexes and dim in layout.coords:
            if array[dim].dtype.kind in "OUS" and as_times(array[dim].values) is None:
                labels = xr.Coordinates({dim: layout.coords[dim]})[dim].values
                array = array.sel({dim: labels})  # Such as the names of stations.
                continue
            own = _label_numbers(array[dim].values, dim)
            wanted = _label_numbers(
                xr.Coordinates({dim: layout.coords[dim]})[dim].values, dim
            )
            index = nearest_on_axis(own, wanted)
            gap = np.diff(np.unique(own)).min(initial=np.abs(own).max())
            missing = np.abs(own[index] - wanted) > 0.05 * gap
            if missing.any():
                raise ValueError(
                    f"{name} has no value at {dim}={wanted[missing][0]:g}, and needs "
                    "one at every node. Bring it onto the grid, as with interp()."
                )
            array = array.isel({dim: index})
    return array


def _match_points(array: xr.DataArray, layout: Layout, name: str) -> Ints | None:
    """Return the entry for each node, if `array` is a list of labelled points."""
    mesh = layout.mesh
    names = [c for c in layout.coords if c not in layout.dims]
    names = list(layout.dims) if isinstance(mesh, Grid) else names
    listed = array.ndim == 1 and array.dims[0] not in names
    if isinstance(mesh, Curved) or not (
        listed and all(c in array.coords and array[c].ndim for c in names)
    ):
        return None
    given = np.array([_label_numbers(array[c].values, c) for c in names])
    nodes = mesh.points().copy()
    for row, c in zip(nodes, names, strict=False):
        if as_times(array[c].values) is not None:  # The mesh has them in another unit.
            labels = xr.DataArray(
                np.broadcast_to(0, layout.shape), layout.coords, layout.dims
            )
            row[:] = _label_numbers(labels[c].broadcast_like(labels).values, c).ravel()
    own, wanted = (np.nan_to_num(x, nan=1e100).T for x in (given, nodes))
    if np.array_equal(own, wanted):  # Points that coincide keep their own values.
        return np.arange(mesh.size)
    gaps, index = KDTree(own).query(wanted)
    if (missing := gaps > 2e-7 * np.abs(wanted).max(axis=1)).any():
        raise ValueError(
            f"{name} has no value at {tuple(wanted[missing][0].tolist())}, and needs "
            "one at every node. To go by position, pass its .values."
        )
    return index


def unpacked(values: Any, kept: Sequence[Hashable]) -> Any:
    """Undo what a raster file adds: a band, a code for no data, and a packing."""
    if not isinstance(values, xr.DataArray):
        return values
    values = values.squeeze(
        [d for d in values.dims if values.sizes[d] == 1 and d not in kept]
    )
    # Arithmetic keeps attributes, so only integers can be taken as still packed.
    attrs, kind = values.attrs, values.dtype.kind
    numbers = values.variable
    if (fill := attrs.get("_FillValue")) is not None and kind in "iuf":
        numbers = numbers.where(numbers != fill)
    if kind in "iu" and {"scale_factor", "add_offset"} & set(attrs):
        numbers = numbers * float(attrs.get("scale_factor", 1)) + float(
            attrs.get("add_offset", 0)
        )
    if numbers is values.variable:
        return values
    return xr.DataArray(numbers.data, values.coords, values.dims)


def on_mesh(values: UserArray, layout: Layout, name: str) -> Floats:
    """Return floats in the mesh's shape, from a DataArray or from a plain array.

    A plain array is laid out like the result, or flattened from that.
    """
    values, shown = unpacked(values, layout.dims), layout.order or layout.dims
    require_same_crs(crs_of(values), name, crs_of(layout))
    sizes = dict(zip(layout.dims, layout.shape, strict=True))
    labelled = isinstance(values, xr.DataArray)
    if (
        isinstance(values, xr.DataArray)
        and (index := _match_points(values, layout, name)) is not None
    ):
        return as_numbers(values.values, name)[index].reshape(layout.mesh.shape)
    if isinstance(values, xr.DataArray) and set(values.dims) <= set(shown):
        array = _match_labels(values, layout, name)
        fits = all(size == sizes[dim] for dim, size in array.sizes.items())
        variable = xr.Variable(array.dims, as_numbers(array.values, name))
    else:
        plain, shape = as_numbers(values, name), tuple(sizes[dim] for dim in shown)
        if not labelled and shape != plain.shape == layout.shape:
            return plain.reshape(layout.mesh.shape)  # It can only be in GSTools' order.
        fits = plain.shape == (layout.mesh.size,) or (
            plain.shape == shape and not labelled
        )
        variable = (
            xr.Variable(shown, plain.reshape(shape)) if fits else xr.Variable((), 0)
        )
    if not fits:
        given = (
            dict(values.sizes) if isinstance(values, xr.DataArray) else np.shape(values)
        )
        raise ValueError(
            f"{name} has shape {given}, and needs one value for each node of "
            f"{ {dim: sizes[dim] for dim in shown} }. "
            + (
                "Give it those dims, with rename()."
                if labelled
                else "Give it that shape."
            )
        )
    return variable.set_dims(sizes).values.reshape(layout.mesh.shape)


def fields_on_mesh(
    values: UserArray, layout: Layout, name: str
) -> tuple[Floats, range | None]:
    """Return some fields (field, *mesh shape), and their numbers if labelled."""
    members, size = None, layout.mesh.size
    if isinstance(values, xr.DataArray):
        leading = [dim for dim in ("realization", "component") if dim in values.dims]
        values = values.transpose(*leading, ...)
        if "realization" in values.indexes:
            numbers = values["realization"].values.tolist()
            step = (numbers[1] - numbers[0] if numbers[1:] else 1) or 1
            members = range(numbers[0], numbers[-1] + step, step)
            members = members if list(members) == numbers else None
        first = values.isel(dict.fromkeys(leading, 0), drop=True)
        places: UserArray = xr.DataArray(
            np.arange(first.size).reshape(first.shape), first.coords, first.dims
        )
        size = first.size
    else:
        shape = np.shape(values)[-len(layout.shape) :]
        whole = math.prod(shape) == size and sorted(shape) == sorted(layout.shape)
        places = np.arange(size).reshape(shape if whole else -1)
    numbers = as_numbers(values, name).astype(np.float64, copy=False)
    if numbers.size % size or not numbers.size:
        raise ValueError(
            f"{name} has shape {numbers.shape}, and needs one value for each of the "
            f"{size} nodes, in each realization. Give it the shape of the result."
        )
    index = on_mesh(places, layout, name).astype(np.intp)
    return numbers.reshape(-1, size).take(index, axis=1), members


def layers_on_mesh(
    given: UserArrays | None, count: int, layout: Layout, name: str
) -> Floats:
    """Return `count` arrays as (count, node). One may come bare."""
    values: Any = given
    if isinstance(values, pd.DataFrame):
        values = values.to_numpy()
    if isinstance(values, xr.Dataset):
        values = list(values.data_vars.values())
    if isinstance(values, xr.DataArray):
        others = [dim for dim in values.dims if dim not in layout.dims]
        stacked = len(others) == 1 and values.sizes[others[0]] == count < values.size
        layers = list(values.transpose(*others, ...)) if stacked else [values]
    elif values is None:
        layers = []
    else:
        stacked = hasattr(values, "__len__") and len(values) == count
        bare = count == 1 and not (stacked and np.size(values[0]) == layout.mesh.size)
        layers = [values] if bare or not stacked else list(values)
    if len(layers) != count:
        raise ValueError(
            f"The call gave {len(layers)} array(s) as {name}, and the kriging has "
            f"{count}. Pass {name}= with one array on the mesh for each."
        )
    arrays = [on_mesh(layer, layout, name).ravel() for layer in layers]
    return np.array(arrays, np.float64).reshape(count, layout.mesh.size)


def model_axes(
    array: xr.DataArray, names: Sequence[str], layout: Layout | None
) -> list[int]:
    """Return the model's axis for each dim, or an empty list if one has none."""
    own = list(layout.dims) if layout and isinstance(layout.mesh, Grid) else []
    if layout and isinstance(layout.mesh, Curved):
        own = list(layout.axes)
        if set(array.dims) & (set(layout.dims) - set(own)):
            return []
    found = []
    for dim in array.dims:
        matches = [k for k, name in enumerate(names) if is_axis(array[dim], name)]
        if dim not in array.indexes or not (dim in own or matches):
            return []
        found.append(own.index(dim) if dim in own else matches[0])
    return found if len(set(found)) == len(found) else []


def as_map(
    values: UserArray,
    own: ModelAxes,
    layout: Layout | None,
    name: str,
    *,
    mask: bool = False,
) -> Map:
    """Read a number, a DataArray over spatial coordinates, or an array on the mesh.

    Without a layout, the last gives its mean.
    """
    values, names = unpacked(values, ()), own.names
    require_same_crs(crs_of(values), name, crs_of(layout))
    if isinstance(values, xr.DataArray) and (
        along := model_axes(values, names, layout)
    ):
        axes = [as_axis(own.clock.numbers(values[d].values, d), d) for d in values.dims]
        numbers = as_numbers(values.values, name)
    elif layout is None or np.ndim(values) == 0:
        return Table({}, np.asarray(np.nanmean(as_numbers(values, name)), np.float64))
    elif isinstance(layout.mesh, Grid):
        along, axes = list(range(len(names))), list(layout.mesh.axes)
        numbers = on_mesh(values, layout, name)
    else:
        return PerPoint(layout.mesh.points(), on_mesh(values, layout, name))
    distinct = [np.unique(Grid((axis,)).axes[0], return_index=True) for axis in axes]
    numbers = numbers[np.ix_(*(index for _, index in distinct))]
    table: Any = np.abs(numbers) > 0 if mask else numbers.astype(np.float64)
    sorted_axes = {k: x for k, (x, _) in zip(along, distinct, strict=True)}
    return Table(sorted_axes, table, mask, latlon="lon" in names)


read_mask = partial(as_map, name="mask", mask=True)
