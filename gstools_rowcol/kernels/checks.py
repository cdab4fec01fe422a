"""Checks of the arguments of a compiled loop, which keep the C within its arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Words = NDArray[np.uint64]
Shape = Sequence[int | None]
"""The shape that an array must have. None stands for any length."""

DOUBLE = (np.dtype(np.float64),)
REAL = (np.dtype(np.float64), np.dtype(np.float32))
INDEX = (np.dtype(np.int64),)
WORD = (np.dtype(np.uint64),)
MOST_AXES = 16
"""The most axes that the C can take for one array, as in arguments.h."""


def _require_type_and_shape(
    name: str, array: np.ndarray, types: Sequence[np.dtype], shape: Shape | None
) -> None:
    if not isinstance(array, np.ndarray) or array.dtype not in types:
        found = getattr(array, "dtype", type(array).__name__)
        wanted = " or ".join(map(str, types))
        raise TypeError(f"{name} is of type {found}, and must be an array of {wanted}.")
    if array.ndim > MOST_AXES:
        raise ValueError(f"{name} has {array.ndim} axes, and may have {MOST_AXES}.")
    if shape is None or array.shape == shape:
        return
    fits = array.ndim == len(shape)
    for length, asked in zip(array.shape, shape, strict=False):
        fits = fits and asked in (None, length)
    if not fits:
        raise ValueError(f"{name} has shape {array.shape}, and must have {shape}.")


def require(
    name: str, array: np.ndarray, types: Sequence[np.dtype], shape: Shape | None = None
) -> None:
    """Raise unless `array` has such a dtype and shape, and is aligned, in C order."""
    _require_type_and_shape(name, array, types, shape)
    if not (array.flags.c_contiguous and array.flags.aligned):
        raise ValueError(
            f"{name} has strides {array.strides}, and must be aligned and in C order."
        )


def require_rows(
    name: str, array: np.ndarray, types: Sequence[np.dtype], shape: Shape | None = None
) -> None:
    """Raise unless `array` has such a dtype and shape, and has contiguous rows.

    It must be aligned too. Unlike `require`, this allows any strides but the last.
    """
    _require_type_and_shape(name, array, types, shape)
    if array.ndim == 0:
        raise ValueError(f"{name} has shape (), and must have an axis.")
    gaps = array.size and array.shape[-1] > 1 and array.strides[-1] != array.itemsize
    if gaps or not array.flags.aligned:
        raise ValueError(
            f"{name} has strides {array.strides}, and must be aligned and without gaps "
            "along its last axis."
        )


def aligned_empty(shape: Sequence[int]) -> Floats:
    """Return an empty float64 array that starts on a cache line of 64 bytes.

    A SIMD vector that straddles two cache lines takes far longer to load or store.
    """
    size = math.prod(shape)
    room = np.empty(size + 8)
    start = -room.__array_interface__["data"][0] % 64 // 8
    return room[start : start + size].reshape(shape)


def require_writable(name: str, array: np.ndarray) -> None:
    if not array.flags.writeable:
        raise ValueError(f"{name} is read-only, and must be writable.")


def require_within(
    name: str, low: float, high: float, least: float, most: float
) -> None:
    """Raise unless the values of `name`, `low` to `high`, lie in `least` to `most`."""
    if not least <= low <= high <= most:
        raise IndexError(
            f"{name} runs from {low} to {high}, and must lie within {least} to {most}."
        )
