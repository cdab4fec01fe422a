"""Reading several arrays on one mesh: the members of an ensemble, or drift terms."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.mesh import Floats
from .axes import ModelAxes
from .coordinates import as_numbers
from .decoding import as_xarray
from .inputs import UserArray, UserArrays
from .layout import Layout
from .locators import Line
from .raster import Located
from .reading import at_every_node, find_axes, prepared, read_map


def fields_on_mesh(
    values: UserArray, own: ModelAxes, layout: Layout, name: str
) -> tuple[Floats, range | None]:
    """Return the fields in a user's array as (field, *mesh shape), and their members.

    The members are the labels of the dim "realization" if they form a range, and
    otherwise None.
    """
    values = prepared(values, own, name)
    members = None
    size = layout.mesh.size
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
    index = at_every_node(places, own, layout, name).astype(np.intp)
    return numbers.reshape(-1, size).take(index, axis=1), members


def arrays_on_mesh(
    given: UserArrays | None,
    count: int,
    own: ModelAxes,
    layout: Layout,
    name: str,
    *,
    masked: bool,
) -> Floats:
    """Return `count` arrays, such as external drifts, at the nodes, as (count, node).

    A single array need not be in a list. Unless the call is `masked`, an array that
    leaves some nodes uncovered gives a warning.
    """
    values: Any = as_xarray(given, latlon=own.on_the_globe)
    if isinstance(values, pd.DataFrame):
        values = values.to_numpy()
    if isinstance(values, xr.Dataset):
        values = list(values.data_vars.values())
    if isinstance(values, xr.DataArray):
        placed = (values[each].dims for each in find_axes(values, own, layout).values())
        spatial = set(layout.dims).union(*placed)
        others = [dim for dim in values.dims if dim not in spatial]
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
    arrays = np.empty((count, *layout.mesh.shape))
    for array, layer in zip(arrays, layers, strict=True):
        located = Located(read_map(layer, own, layout, name), name)
        if all(isinstance(each, Line) for each in located.map.locators):
            located.check(layout.mesh, masked=masked)
            array[...] = located.on(layout.mesh)
        else:  # A list of points says nothing of the places between them.
            array[...] = at_every_node(layer, own, layout, name)
    return arrays.reshape(count, layout.mesh.size)
