"""Which coordinates locate the entries of an array, and which are only labels.

A map over (x, y) may carry its ground level as a further coordinate "elevation". The
name matches the z of a 3-D model, but the map is located by x and y alone.
"""

from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..core.accuracy import warn
from .matching import matching_coordinates

Matches = dict[int, list[Hashable]]
"""For each of the model's axes, the coordinates that may run along it."""

_HORIZONTAL = ("x", "y", "lat", "lon")
_LEAST_CORNER_SINE = 0.05
"""A cell of a curved map counts as flattened if the sine of its corner is smaller."""
_MOST_FOLDED = 0.05
"""The share of a map's cells that may be flattened or flipped, as at a pole.

Longitudes that jump by 360 degrees flip cells too.
"""
_CHECKED_ROWS = 100
"""A map is thinned to at most so many rows and columns for the check of cells."""
_START_OF_A_FORECAST = "forecast_reference_time"
"""GRIB files call this coordinate "time", though the values hold at another."""


def _horizontal_pair(matches: Matches, names: Sequence[str]) -> list[Hashable]:
    """Return the two horizontal coordinates, or [] unless each has just one match."""
    pair = [matches.get(k, []) for k, name in enumerate(names) if name in _HORIZONTAL]
    return [pair[0][0], pair[1][0]] if [*map(len, pair)] == [1, 1] else []


def _is_a_curved_map(first: xr.DataArray, second: xr.DataArray) -> bool:
    """Tell whether two coordinates spread a 2-D array over the ground, without folds.

    The x and y of a vertical section, or of a set of drill holes, do not.
    """
    first, second = xr.broadcast(first, second)
    if first.ndim != 2 or min(first.shape) < 2:
        return False
    some = tuple(slice(None, None, 1 + n // _CHECKED_ROWS) for n in first.shape)
    places = first[some].values + 1j * second.transpose(*first.dims)[some].values
    down = np.diff(places, axis=0)[:, :-1]
    across = np.diff(places, axis=1)[:-1]
    corners = (down.conj() * across).ravel()
    sines = np.sin(np.angle(corners[np.isfinite(corners)]))
    open_cells = max(
        (sines > _LEAST_CORNER_SINE).sum(), (sines < -_LEAST_CORNER_SINE).sum()
    )
    return bool(open_cells > (1 - _MOST_FOLDED) * sines.size)


def _mere_labels(
    array: xr.DataArray,
    matches: Matches,
    names: Sequence[str],
    of_the_mesh: Sequence[Hashable],
) -> set[Hashable]:
    """Return the coordinates that only label entries, and do not locate them.

    Such a coordinate lies along dims that other coordinates locate already.
    """
    matched = [key for keys in matches.values() for key in keys]
    indexes = {key: array.indexes.get(key) for key in matched if key in array.dims}
    located = {key for key, x in indexes.items() if x is not None and x.is_unique}
    # A dim of the mesh that has no coordinate in the array is located by position.
    located |= (set(array.dims) & set(of_the_mesh)) - set(array.coords)
    locating = set(located)
    if pair := _horizontal_pair(matches, names):
        first, second = (array[key] for key in pair)
        if not set(pair) & located:  # The pair may trace a ship's track or a well.
            locating.update(pair)
        if not set(pair) <= located and _is_a_curved_map(first, second):
            locating.update(pair)
            located.update(first.dims, second.dims)
    elif not any(names[axis] in _HORIZONTAL for axis in matches):
        # Heights or times alone cannot tell apart the entries of a map.
        located.update(*(array[key].dims for key in matched if array[key].ndim > 1))
        locating.update(key for key in matched if key in of_the_mesh)
    along_located = (key for key, x in array.coords.items() if set(x.dims) <= located)
    return set(along_located) - locating


def _warn_of_station_heights(
    array: xr.DataArray, pair: list[Hashable], height: Hashable, of_the_mesh: Hashable
) -> None:
    """Warn that the heights of a list of stations are taken as their z.

    Stations that all differ in (x, y) could be meant as a 2-D map just as well.
    """
    dims = {array[key].dims for key in (*pair, height)}
    if height == of_the_mesh or len(dims) > 1 or array[height].ndim > 1:
        return
    if pd.MultiIndex.from_arrays([array[key].values for key in pair]).is_unique:
        warn(
            f"An array's coordinate {height!r} is taken as its {of_the_mesh!r}, so "
            "each node gets the entry that is nearest in 3-D. If it is only a label, "
            f"drop it with drop_vars({height!r}). If not, rename it to {of_the_mesh!r}."
        )


def located_axes(
    array: xr.DataArray,
    names: Sequence[str],
    of_the_mesh: Sequence[Hashable],
    beside_the_mesh: Collection[Hashable],
) -> dict[int, Hashable]:
    """Return the array's coordinate for each model axis along which the array varies.

    `names` are the model's axes, and `of_the_mesh` the mesh's coordinates for them,
    whose names are preferred. `beside_the_mesh` names all coordinates of the mesh. Any
    that is no axis of the mesh is not taken as an axis of the array either.
    """
    passed_over = set(beside_the_mesh) - set(of_the_mesh)
    matches = matching_coordinates(array, names, of_the_mesh, passed_over)
    if any(key not in array.dims for keys in matches.values() for key in keys):
        passed_over |= _mere_labels(array, matches, names, of_the_mesh)
        matches = matching_coordinates(array, names, of_the_mesh, passed_over)
    for axis, keys in matches.items():
        if len(keys) > 1:
            raise ValueError(
                f"The model's axis {names[axis]!r} matches {keys} among an array's "
                "coordinates. Keep one, with drop_vars(), or name it as the mesh does."
            )
    pair = _horizontal_pair(matches, names)
    if pair and of_the_mesh and "z" in names and 2 in matches:
        _warn_of_station_heights(array, pair, matches[2][0], of_the_mesh[2])
    return {axis: keys[0] for axis, keys in matches.items()}


def with_scalar_axes(array: xr.DataArray, names: Sequence[str]) -> xr.DataArray:
    """Give a dim of one entry to each axis that the array has only as a scalar.

    A slice such as ``isel(time=3)`` thus keeps its time.
    """
    scalars = [
        key
        for key, coord in array.coords.items()
        if not coord.ndim and coord.attrs.get("standard_name") != _START_OF_A_FORECAST
    ]
    if not scalars:
        return array
    matches = matching_coordinates(array, names, (), ())
    # A slice at one z keeps that z, even if the ground's elevation is a coordinate too.
    is_sliced = "z" in scalars and "z" in names and 2 in matches
    if is_sliced and set(matches[2]) <= _mere_labels(array, matches, names, ()):
        del matches[2]
    labels = [key for key, coord in array.coords.items() if coord.ndim]
    stretched = array.drop_vars(labels).expand_dims(scalars)
    of_scalars = matching_coordinates(stretched, names, names, ())
    missing = (keys for axis, keys in of_scalars.items() if axis not in matches)
    return array.expand_dims([key for keys in missing for key in keys])
