"""Checks of a single array of coordinates."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..core.mesh import Floats
from .inputs import UserArray


def as_numbers(given: UserArray, name: Hashable) -> Floats:
    """Return a float copy, with NaN for missing values. float32 stays float32."""
    values: Any = given  # pandas' columns are known by their methods.
    try:
        if hasattr(values, "isna") and values.dtype.kind not in "mM":
            single = values.dtype == np.float32
            values = values.to_numpy(
                np.float32 if single else np.float64, na_value=np.nan
            )
        array = np.asanyarray(values)
        if array.dtype.kind not in "cmM":
            single = array.dtype.kind == "f" and array.dtype.itemsize == 4
            return np.ma.filled(
                array.astype(np.float32 if single else np.float64), np.nan
            )
        problem = f"it has dtype {array.dtype}"
    except (TypeError, ValueError) as error:
        problem = str(error)
    raise TypeError(
        f"{name!r} must hold real numbers, but {problem}. Convert it to the unit of "
        "the model; for dates, use (t - t[0]) / np.timedelta64(1, 'D')."
    )


def as_axis(values: UserArray, name: Hashable) -> Floats:
    axis = as_numbers(values, name)
    if axis.size == 0:
        raise ValueError(f"Axis {name!r} is empty. Give it at least one coordinate.")
    if axis.size != max(axis.shape, default=1):
        raise ValueError(
            f"Axis {name!r} has shape {axis.shape}, like the output of meshgrid, and "
            "an axis must be 1-D. Pass the arrays that went into meshgrid, or call "
            "unstructured()."
        )
    axis = axis.ravel()
    bad = np.flatnonzero(~np.isfinite(axis))
    if bad.size:
        raise ValueError(
            f"Axis {name!r} holds {axis[bad[0]]} at index {bad[0]}, and an axis must "
            "be finite. Drop the NaN and infinite coordinates."
        )
    return axis


def as_radii(values: UserArray, name: str) -> Floats:
    radii = as_axis(values, name).astype(np.float64)
    if radii.min() < 0:
        raise ValueError(
            f"{name} holds {radii.min():g}, and a radius cannot be negative. Give "
            "distances >= 0 from the centre."
        )
    return radii
