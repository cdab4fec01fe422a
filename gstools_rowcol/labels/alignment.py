"""Aligning an array with the nodes of a result, by its index labels or by position."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from ..core.mesh import Floats, Ints
from .coordinates import as_numbers
from .dates import Clock, as_times, times_of
from .inputs import UserArray
from .layout import Layout
from .locators import Line


def _entries(given: xr.DataArray, wanted: xr.DataArray, dim: Hashable) -> Ints:
    """Return the index in `given` of each `wanted` label, or -1 where it is absent.

    Numbers and dates may differ by rounding.
    """
    own = times_of(given)
    labels = times_of(wanted)
    if np.array_equal(own, labels):
        return np.arange(labels.size)
    if own.dtype.kind in "OUS" and as_times(own) is None:  # Such as names of stations.
        return given.to_index().get_indexer(labels)
    own, labels = (Clock("s").numbers(x, dim).astype(np.float64) for x in (own, labels))
    line = Line.of(0, own)
    return np.where(
        line.misses([labels]), -1, line.bracket([labels], nearest=True)[0][0]
    )


def _matched(
    array: xr.DataArray, layout: Layout, dim: Hashable
) -> tuple[Ints, np.ndarray] | None:
    """Return the array's index for each result label along `dim`, and the labels.

    Return None if the labels along that dim cannot be compared.
    """
    own = array.indexes.get(dim)
    levels = layout.stacked.get(dim, ())
    if isinstance(own, pd.MultiIndex) and set(own.names) == set(levels):
        columns = xr.Coordinates({level: layout.coords[level] for level in levels})
        rows = pd.MultiIndex.from_arrays([columns[level].values for level in levels])
        own = own.reorder_levels(levels)
        # Repeated labels cannot tell their rows apart.
        return (own.get_indexer(rows), rows.values) if own.is_unique else None
    if own is None or dim not in layout.coords:
        return None
    wanted = xr.Coordinates({dim: layout.coords[dim]})[dim]
    return _entries(array[dim], wanted, dim), wanted.values


def by_labels(
    array: xr.DataArray, layout: Layout, name: str, *, required: bool
) -> xr.DataArray | None:
    """Reorder an array whose dims are the result's, so that its labels match too.

    A dim without labels is taken by position. An array that does not fit gives None, or
    an error if it is `required`.
    """
    sizes = dict(zip(layout.dims, layout.shape, strict=True))
    for dim in array.dims:
        if not (found := _matched(array, layout, dim)):
            continue
        index, wanted = found
        if (index < 0).any() and required:
            raise ValueError(
                f"{name} has no value at {dim}={wanted[index < 0][0]}, and needs one "
                "at every node. Bring it onto the grid, as with interp()."
            )
        if (index < 0).any():
            return None
        array = array.isel({dim: index})
    if all(size == sizes[dim] for dim, size in array.sizes.items()):
        return array
    if required:
        raise _wrong_shape(dict(array.sizes), layout, name)
    return None


def _wrong_shape(given: object, layout: Layout, name: str) -> ValueError:
    sizes = dict(zip(layout.dims, layout.shape, strict=True))
    return ValueError(
        f"{name} has shape {given}, and needs one value for each node of "
        f"{ {dim: sizes[dim] for dim in layout.order or layout.dims} }. Give it that "
        "shape."
    )


def by_position(values: UserArray, layout: Layout, name: str) -> Floats:
    """Return a plain array as floats in the shape of the mesh.

    The array has the shape of the result, or is flattened from it. GSTools' order of
    axes is accepted too, where the shape leaves no doubt.
    """
    sizes = dict(zip(layout.dims, layout.shape, strict=True))
    shown = layout.order or layout.dims
    plain = as_numbers(values, name)
    shape = tuple(sizes[dim] for dim in shown)
    if shape != plain.shape == layout.shape:
        return plain.reshape(layout.mesh.shape)  # Only GSTools' order fits this shape.
    if plain.shape not in (shape, (layout.mesh.size,)):
        raise _wrong_shape(plain.shape, layout, name)
    return (
        xr.Variable(shown, plain.reshape(shape))
        .set_dims(sizes)
        .values.reshape(layout.mesh.shape)
    )
