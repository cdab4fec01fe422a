"""Lazy results as dask arrays. No other module of the package imports dask."""

import uuid
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from ..core.arguments import is_integer
from ..core.extras import require
from .inputs import ChunkLength, UserChunks
from .shipping import Shipped

Chunks = tuple[tuple[int, ...], ...]


def _is_size(size: object) -> bool:
    """Tell whether `size` has a form that dask takes for the chunks of one dim."""
    if isinstance(size, tuple | list):
        return all(is_integer(each) and each > 0 for each in size)
    is_length = is_integer(size) and (size > 0 or size == -1)
    return is_length or size is None or isinstance(size, str)


def read_chunks(
    chunks: UserChunks,
    inherited: Mapping[Hashable, Any],
    sizes: Mapping[Hashable, int],
    dtype: np.dtype,
) -> Chunks:
    """Return the lengths of the chunks along each dim in `sizes`.

    The user's `chunks` override those `inherited` from a template. A dim that neither
    names stays whole, except "realization", which dask divides as it sees fit.
    """
    normalize = require("dask.array.core", "dask").normalize_chunks
    by_dim: Mapping[Any, ChunkLength] = (
        chunks if isinstance(chunks, Mapping) else dict.fromkeys(sizes, chunks)
    )
    wanted: dict[Any, ChunkLength] = {"realization": "auto", **inherited, **by_dim}
    # A bare sequence does not say which dims it means.
    named = not isinstance(chunks, tuple | list) and set(by_dim) <= set(sizes)
    try:
        if named and all(map(_is_size, by_dim.values())):
            asked = (wanted.get(dim) or -1 for dim in sizes)
            return normalize(tuple(asked), tuple(sizes.values()), dtype=dtype)
    except ValueError:
        pass
    raise ValueError(
        f"These chunks do not fit the dims {dict(sizes)}: {chunks!r}. Give 'auto', a "
        "length >= 1, or a dict of lengths by dim, with -1 for a whole dim."
    )


def _block(compute: Callable[..., np.ndarray], *bounds: np.ndarray) -> np.ndarray:
    """Compute one block. Each of the `bounds` holds its (start, stop) along one dim."""
    return compute(tuple(slice(*run.item()) for run in bounds))


def lazy_array(
    compute: Callable[[tuple[slice, ...]], np.ndarray], chunks: Chunks, dtype: np.dtype
) -> Any:
    """Return a dask array whose blocks are `compute(box)`, for a box of slices."""
    dask = require("dask", "dask")
    arrays = require("dask.array", "dask")
    token = uuid.uuid4().hex
    dims = tuple(range(len(chunks)))
    # As a dask task of its own, `compute` is sent to each worker once, with its plan.
    arguments = [dask.delayed(Shipped(compute), f"plan-{token}", traverse=False), None]
    for dim, lengths in enumerate(chunks):
        bounds = np.empty(len(lengths), "i8,i8")
        bounds["f1"] = np.cumsum(lengths)
        bounds["f0"] = bounds["f1"] - lengths
        arguments += [arrays.from_array(bounds, 1, f"bounds-{dim}-{token}"), (dim,)]
    return arrays.blockwise(
        _block,
        dims,
        *arguments,
        name=f"field-{token}",
        adjust_chunks=dict(enumerate(chunks)),
        align_arrays=False,
        meta=np.empty((0,) * len(dims), dtype),
    )
