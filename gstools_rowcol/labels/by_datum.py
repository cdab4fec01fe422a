"""Matching an array with one entry for each datum, such as groups, to the data.

An image is a DataArray that was given as the data, with one datum in each entry.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.accuracy import warn
from ..core.mesh import Floats, Ints, Points
from .axes import ModelAxes
from .layout import plain_layout
from .reading import find_axes, read_map

ImageRows = tuple[tuple[Hashable, ...], Ints]
"""The dims of an image, and in the image's shape, the number of each entry's datum."""

NO_ENTRY = -1
"""The index for a datum that lies outside the array."""


def _by_position(given: Any, image: ImageRows | None, name: str) -> Ints:
    """Return the flat index into `given` for each datum, ignoring any coordinates."""
    entries = np.arange(np.size(given)).reshape(np.shape(given))
    if image is None:
        return entries.ravel()
    dims, rows = image
    if set(getattr(given, "dims", ())) == set(dims):
        entries = xr.Variable(given.dims, entries).transpose(*dims).values
    if entries.shape == rows.shape:
        return entries.ravel()[np.argsort(rows, axis=None)]
    if entries.size == rows.size and (np.diff(rows.ravel()) < 0).any():
        warn(
            f"{name} has the shape {entries.shape}, and the image has {rows.shape}. So "
            "its entries are taken along ascending axes, in the model's order. To go "
            "by the image's own order, give it the image's shape or coordinates."
        )
    return entries.ravel()


def _by_place(
    array: xr.DataArray,
    points: Floats,
    own: ModelAxes,
    name: str,
    *,
    may_go_by_position: bool,
) -> Ints | None:
    """Return the flat index of the array's entry nearest to each point.

    None means that the coordinates cannot decide, and the array is matched by position.
    """
    mesh = Points(points)
    layout = plain_layout(mesh, own.names, [None] * len(points))
    if not (found := find_axes(array, own, layout)):
        return None
    # A 1-D array takes the layout's dim, so that it can be matched row by row. Data
    # that share a place then keep their own entries.
    dims = layout.dims if array.ndim == 1 else array.dims
    renamed = dict(zip(array.dims, dims, strict=True))
    coords = {
        key: (
            [renamed[dim] for dim in array[key].dims],
            array[key].data,
            array[key].attrs,
        )
        for key in found.values()
    }
    numbers = xr.DataArray(np.arange(array.size).reshape(array.shape), coords, dims)
    placed = {dim for along, *_ in coords.values() for dim in along}
    if not set(numbers.squeeze().dims) <= placed:
        return None
    entries = replace(read_map(numbers, own, layout, name), nearest=True)
    if may_go_by_position and np.any(entries.misses(mesh)):
        return None  # Its coordinates are not those of the data.
    return np.where(entries.covers(mesh, 0.5), entries.on(mesh), NO_ENTRY).astype(int)


def entries_of_data(
    given: Any, points: Floats, image: ImageRows | None, own: ModelAxes, name: str
) -> Ints:
    """Return the flat index into `given` for each of the data at `points` (dim, n).

    A DataArray is matched by its coordinates, and gives NO_ENTRY beyond its ends. Any
    other array must have the shape in which the data came: if they came as an `image`,
    the shape of that image.
    """
    if isinstance(given, xr.DataArray):
        is_a_column = given.shape == points.shape[1:]
        fits = is_a_column or (image is not None and given.size == points.shape[1])
        entries = None
        # The labels of a column need not be coordinates that the model can read.
        with suppress(*[TypeError, ValueError] if is_a_column else []):
            entries = _by_place(given, points, own, name, may_go_by_position=fits)
        if entries is not None:
            return np.broadcast_to(entries, points.shape[1])
    return _by_position(given, image, name)
