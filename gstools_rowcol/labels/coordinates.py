"""Converting a user's array of coordinates or values to floats, with checks."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.memory import fits_in_memory, require_memory
from ..core.mesh import Floats
from .inputs import UserArray

_MOST_AXES = 8
"""A longer list is taken to hold numbers, and not one column for each axis."""
_BYTES_FROM_A_RANGE = 48
"""The memory for each entry of a range, of which NumPy first makes a Python int."""
_WITH_A_COMMA = r"[-+]?\d+,\d+([eE][-+]?\d+)?|[-+]?\d{1,3}([.\s]\d{3})+,\d+"
"""Matches a number that is written with a comma, such as 1,5 or 1.234,5."""
_FOR_DATES = (
    "Only coordinates may be dates. Parse those, as with pandas.to_datetime, and give "
    "the field a time_unit=."
)
_FOR_BOUNDS = (
    "Such a datum is a bound, and to drop it would bias the field. For a pandas "
    "column, write condition(points, pd.to_numeric(column, errors='coerce'), "
    "upper=column.str.extract('<(.*)')[0].astype(float)), or lower= for '>'."
)


def _text_problem(values: Any) -> str | None:
    """Describe the first entry that is non-numeric text, with a remedy; else None."""
    for row, entry in enumerate(np.asarray(values, object).ravel()):
        if isinstance(entry, str):
            try:
                float(entry)
            except ValueError:
                if re.fullmatch(_WITH_A_COMMA, entry.strip()):
                    remedy = (
                        "If that is a decimal comma, read the table with decimal=','. "
                        "If it parts thousands, use thousands=','."
                    )
                elif re.match(r"\s*\d+[-/.]\d+[-/.]\d+", entry):
                    remedy = _FOR_DATES
                elif re.match(r"\s*[<>\u2264\u2265]", entry):
                    remedy = _FOR_BOUNDS
                else:
                    remedy = (
                        "Replace it with a number, or with NaN if the value is "
                        f"missing, as by na_values=[{entry!r}] in pandas.read_csv."
                    )
                return f"entry {row} is the text {entry!r}. {remedy}"
    return None


def require_room_to_read(given: object, name: Hashable) -> None:
    """Refuse a range or a broadcast array that is too large to be written out."""
    if isinstance(given, list | tuple) and len(given) <= _MOST_AXES:
        for column in given:
            require_room_to_read(column, name)
    elif isinstance(given, range):  # len() overflows for a huge range.
        count = (given.stop - given.start) // given.step
        _require_room_for(count, _BYTES_FROM_A_RANGE, name)
    elif isinstance(given, np.ndarray):
        _require_room_for(given.size, np.dtype(float).itemsize, name)


def _require_room_for(count: int, size: int, name: Hashable) -> None:
    if not fits_in_memory(count * size):
        require_memory(
            count * size,
            f"Reading {count:,} numbers for {name}",
            "Even a lazy result holds its coordinates in memory. Take a coarser step, "
            "or a window.",
        )


def as_numbers(given: UserArray, name: Hashable) -> Floats:
    """Return a float copy, with NaN for missing values. float32 stays float32."""
    require_room_to_read(given, name)
    values: Any = given  # A pandas column is recognized by its methods, not its type.
    try:
        kind = getattr(getattr(values, "dtype", None), "kind", "f")
        if hasattr(values, "isna") and kind not in "mM":
            single = getattr(values, "dtype", None) == np.float32
            values = values.to_numpy(
                np.float32 if single else np.float64, na_value=np.nan
            )
        array = np.asanyarray(values)
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        if array.dtype.kind not in "cmM":
            single = array.dtype.kind == "f" and array.dtype.itemsize == 4
            return np.ma.filled(
                array.astype(np.float32 if single else np.float64), np.nan
            )
        remedy = "Take its real part." if array.dtype.kind == "c" else _FOR_DATES
        problem = f"it has dtype {array.dtype}. {remedy}"
    except (TypeError, ValueError) as error:
        dated = re.search("date|time", str(error), re.IGNORECASE)
        remedy = _FOR_DATES if dated else "Give one array of numbers."
        problem = _text_problem(given) or f"{str(error).rstrip('.')}. {remedy}"
    raise TypeError(f"{name!r} must hold real numbers, but {problem}")


def as_axis(values: UserArray, name: Hashable) -> Floats:
    """Return the axis of a grid as 1-D floats. It must be finite and not empty."""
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
    if not (finite := np.isfinite(axis)).all():
        bad = finite.argmin()
        raise ValueError(
            f"Axis {name!r} holds {axis[bad]} at index {bad}, and an axis must "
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


def checked_points(points: Floats, names: Sequence[str]) -> Floats:
    """Return `points` (dim, n), unless one is infinite or all have a NaN coordinate."""
    if np.isinf(points).any():
        axis, row = np.argwhere(np.isinf(points))[0]
        raise ValueError(
            f"Point {row} has an infinite {names[axis]}. Give a finite coordinate, or "
            "NaN if it is missing."
        )
    if np.isnan(points).any(axis=0).all():
        raise ValueError(
            f"The {points.shape[1]} points are empty or all NaN. "
            "Give at least one point, with finite coordinates."
        )
    return points
