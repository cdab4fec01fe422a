"""Counter-based random normals: each is a function of a key and of integer indices.

The indices are the normal's *address*. With mix the finalizer of SplitMix64, the normal
at the address (i, j) is

    ziggurat(mix(mix(key + i * GAMMA) + j * GAMMA)),

and likewise for more or fewer indices. The argument of the last mix is the *counter*,
and any unsigned 64-bit integer is a *word*. The ziggurat method covers the normal
density with horizontal layers of equal area. A word picks a layer and an x within it,
and nearly every x lies in the layer's core, wholly under the density, and is accepted.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import LowLevelCallable
from scipy.special import cython_special, ndtr, ndtri

from .checks import (
    DOUBLE,
    WORD,
    Floats,
    Ints,
    Words,
    aligned_empty,
    require,
    require_writable,
)
from .dispatch import is_compiled, run

GAMMA = np.uint64(0x9E3779B97F4A7C15)
"""The increment of SplitMix64: 2^64 over the golden ratio."""
_LAYERS = 1024
_TAIL_START = 4.038849846109504
"""Where the tail begins: the one value for which the top layer ends at the peak."""
_TAIL_MASS = float(ndtr(-_TAIL_START))
_CACHED_WORDS = 1 << 17
"""The words that NumPy takes at once. With fewer, threads would queue for the
interpreter's lock."""


def _layer_edges() -> Floats:
    """Return the half-widths of equal-area layers under exp(-x^2 / 2), base first."""
    height = math.exp(-(_TAIL_START**2) / 2)
    area = _TAIL_START * height + math.sqrt(2 * math.pi) * _TAIL_MASS
    edges = [area / height, _TAIL_START]
    for _ in range(_LAYERS - 2):
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)
_WORD_TO_X = _EDGES / 2.0**63
# The C calls SciPy's own ndtri, so that it equals the NumPy version bit for bit. The
# Markov chains of facies would magnify a difference in the last bit.
_NDTRI = LowLevelCallable.from_cython(cython_special, "ndtri").function
ZIGGURAT = np.array([_EDGES, _HEIGHTS]), _TAIL_MASS, _NDTRI
"""The last three arguments of every C loop that makes normals."""


def offsets(index: ArrayLike) -> Words:
    """Return ``index * GAMMA`` modulo 2^64: what an index adds to a counter."""
    index = np.array(index, copy=None, ndmin=1)
    whole = index if index.dtype == np.uint64 else index.astype(np.int64, copy=False)
    return whole.view(np.uint64) * GAMMA


def mix(words: Words) -> Words:
    """Apply the SplitMix64 finalizer in place."""
    require("words", words, WORD)
    require_writable("words", words)
    if is_compiled():
        run("mix", words)
        return words
    return _mix_twin(words)


def normals(counters: Words) -> Floats:
    """Turn counters into their normals, in place."""
    require("counters", counters, WORD)
    require_writable("counters", counters)
    if is_compiled():
        run("normals", counters, *ZIGGURAT)
    else:
        _normals_twin(counters.reshape(-1))
    return counters.view(np.float64)


def normals_at(keys: Words, address: Sequence[Ints]) -> Floats:
    """Return the normals (key, ...) at `address`: index arrays that broadcast."""
    words = keys.reshape(-1, *[1] * max(index.ndim for index in address))
    for index in address[:-1]:
        words = mix(np.add(words, offsets(index), order="C"))
    return normals(np.add(words, offsets(address[-1]), order="C"))


def normals_in_box(
    keys: Words, box: Sequence[range], amplitudes: Floats | None = None
) -> Floats:
    """Return the normals (key, *box) at all addresses in `box`, a range for each axis.

    Each of `amplitudes` scales two consecutive normals, which are the real and the
    imaginary part of a complex number.
    """
    require("keys", keys, WORD, (None,))
    if not box or any(side.step != 1 for side in box):
        raise ValueError(f"box is {box}, and must be one or more ranges of step 1.")
    shape = (keys.size, *map(len, box))
    if amplitudes is not None:
        require("amplitudes", amplitudes, DOUBLE)
        if 2 * amplitudes.size != math.prod(shape[1:]):
            raise ValueError(
                f"amplitudes has shape {amplitudes.shape}, and must have one entry for "
                f"each pair in a box of shape {shape[1:]}."
            )
    if not (is_compiled() and all(shape)):
        return _box_twin(keys, box, amplitudes)
    out = aligned_empty(shape)
    low = np.array([side.start for side in box], np.int64)
    run("normals_in_box", out, keys, low, amplitudes, *ZIGGURAT)
    return out


def _mix_twin(words: Words, spare: Words | None = None) -> Words:
    """The NumPy version of `mix`. `spare` is working space, in the shape of `words`."""
    words ^= np.right_shift(words, 30, out=spare)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= np.right_shift(words, 27, out=spare)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= np.right_shift(words, 31, out=spare)
    return words


def _settle_edges(words: Words, x: Floats) -> Floats:
    """Return the normals of the few words whose `x` is outside its layer's core.

    In the base layer the result is a draw from the tail. In any other, `x` is kept if a
    random height in the layer lies under the density.
    """
    layer = (words & (_LAYERS - 1)).view(np.int64)
    u, v = ((_mix_twin(words + offsets([[1], [2]])) >> 12) + 0.5) * 2.0**-52
    height = _HEIGHTS[layer] + u * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
    # A rejected draw may restart with any exact normal, so no loop is needed.
    wedge = np.where(height < np.exp(-x * x / 2), x, ndtri(v))
    return np.where(layer == 0, np.copysign(ndtri(v * _TAIL_MASS), x), wedge)


def _normals_twin(counters: Words) -> None:
    """The NumPy version of `normals`, for a flat array."""
    for start in range(0, counters.size, _CACHED_WORDS):
        words = counters[start : start + _CACHED_WORDS]
        spare = np.empty_like(words)
        _mix_twin(words, spare)
        layer = np.bitwise_and(words, _LAYERS - 1, out=spare).view(np.int64)
        x = _WORD_TO_X.take(layer, mode="wrap")
        x *= words.view(np.int64)
        core = _EDGES[1:].take(layer, mode="wrap")
        outside = np.flatnonzero(np.abs(x, out=spare.view(np.float64)) >= core)
        x[outside] = _settle_edges(words[outside], x[outside])
        words.view(np.float64)[:] = x


def _box_twin(keys: Words, box: Sequence[range], amplitudes: Floats | None) -> Floats:
    """The NumPy version of `normals_in_box`."""
    *leading, last = (offsets(np.arange(side.start, side.stop)) for side in box)
    for moves in leading:
        keys = _mix_twin(np.add.outer(keys, moves))
    counters = np.add.outer(keys, last)
    _normals_twin(counters.reshape(-1))
    values = counters.view(np.float64)
    if amplitudes is not None and values.size:
        pairs = values.reshape(len(values), -1).view(complex)
        pairs *= amplitudes.ravel()
    return values
