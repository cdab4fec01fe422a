"""Users' arrays as plain xarray objects, with the values that were meant."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..core.accuracy import warn
from ..core.extras import comes_from
from ..core.mesh import Floats
from .coordinates import as_numbers
from .foreign_grids import with_coordinates
from .inputs import UserArray

_PACKING = {"scale_factor": 1.0, "add_offset": 0.0}
_CODES = ("_FillValue", "missing_value", "_Unsigned")
_OF_A_FILE = {"source", "dtype", "rasterio_dtype"}
"""Arithmetic keeps an array's attributes, but drops these from its encoding."""


def as_xarray(thing: Any, *, latlon: bool) -> Any:
    """Unwrap a node of a tree, and an array of xugrid or flopy. Leave all else."""
    if type(thing).__name__ == "DataTree":  # Older releases of xarray lack it.
        return thing.to_dataset()
    if comes_from(thing, "xugrid") and hasattr(thing, "ugrid"):
        return with_coordinates(thing, latlon=latlon)
    return (
        thing.array if comes_from(thing, "flopy") and hasattr(thing, "array") else thing
    )


def decoded(array: xr.DataArray, name: Hashable) -> xr.DataArray:
    """Undo a file's code for no data, and its packing."""
    if array.dtype.kind not in "iuf":
        return array
    given = array.attrs
    attrs = {key: given[key] for key in _CODES if given.get(key) is not None}
    packing = {
        k: np.float64(given[k]) for k, x in _PACKING.items() if given.get(k, x) != x
    }
    if array.dtype.kind != "f":
        attrs |= packing
    else:
        attrs.pop("_Unsigned", None)
        if _OF_A_FILE & set(array.encoding):
            attrs |= packing
        elif packing:
            warn(
                f"{name} has the attribute {min(packing)}, but was changed since it "
                "was read, and so is used as it stands. If it is still packed, open it "
                "with mask_and_scale=True. If not, call drop_attrs()."
            )
    if not attrs:
        return array
    alone = xr.Dataset({"values": (array.dims, array.data, attrs)})
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        numbers = xr.decode_cf(alone, decode_times=False)["values"].data
    return xr.DataArray(numbers, array.coords, array.dims)


def as_values(given: UserArray, name: str) -> Floats:
    """Return measurements as one column of float64."""
    given = decoded(given, name) if isinstance(given, xr.DataArray) else given
    return as_numbers(given, name).astype(np.float64).ravel()
