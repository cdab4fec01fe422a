"""Unwrapping users' arrays to plain xarray objects, and undoing a file's encoding.

Files may mark missing values with a code, and may pack values as integers, with
value = stored * scale_factor + add_offset.
"""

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
"""The CF attributes of packed values, each with the value that changes nothing."""
_CODES = ("_FillValue", "missing_value", "_Unsigned")
"""The CF attributes that mark missing values and unsigned integers."""
_FILE_ENCODING_KEYS = {"source", "dtype", "rasterio_dtype"}
"""Keys of an array's encoding which show that it is still as read from a file.

Arithmetic drops them, though it keeps the array's attributes.
"""


def as_xarray(thing: Any, *, latlon: bool) -> Any:
    """Unwrap a node of a DataTree, or an array of xugrid or flopy. Leave all else."""
    if type(thing).__name__ == "DataTree":  # Older releases of xarray lack it.
        return thing.to_dataset()
    if comes_from(thing, "xugrid") and hasattr(thing, "ugrid"):
        return with_coordinates(thing, latlon=latlon)
    return (
        thing.array if comes_from(thing, "flopy") and hasattr(thing, "array") else thing
    )


def decoded(array: xr.DataArray, name: Hashable) -> xr.DataArray:
    """Replace a file's code for missing values with NaN, and unpack packed values.

    Floats are unpacked only if they come straight from a file, and otherwise warn.
    """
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
        if _FILE_ENCODING_KEYS & set(array.encoding):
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
