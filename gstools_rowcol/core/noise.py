"""White noise that can be read at any address, in any order.

A value is a function of the seed, the realization and a tuple of integers. That
is what makes windows, threads and scattered points agree. NumPy's generators
cannot serve: they are read in sequence, and a jump costs as much as 300 values.
So each row of addresses is a SplitMix64 stream, evaluated by array arithmetic,
and a ziggurat turns its words into normals.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from .mesh import Floats, Ints

Words = NDArray[np.uint64]

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_CACHED_WORDS = 1 << 17  # Shorter runs would make threads queue for the interpreter.
_LAYERS = 1024
_TAIL_START = 4.038849846109504  # The one value for which the top layer closes.


def _layer_edges() -> Floats:
    """Return the half-widths of equal-area layers under exp(-x^2 / 2), base first."""
    height = math.exp(-(_TAIL_START**2) / 2)
    area = _TAIL_START * height + math.sqrt(2 * math.pi) * ndtr(-_TAIL_START)
    edges = [area / height, _TAIL_START]
    for _ in range(_LAYERS - 2):
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)
_WORD_TO_X = _EDGES / 2.0**63


def _mix(words: Words, spare: Words | None = None) -> Words:
    """Apply the SplitMix64 finalizer in place."""
    if words.size == 1:  # Python's ints are far quicker than eight array operations.
        word = words.item()
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        words.fill(word ^ word >> 31)
        return words
    words ^= np.right_shift(words, 30, out=spare)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= np.right_shift(words, 27, out=spare)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= np.right_shift(words, 31, out=spare)
    return words


def _offsets(index: ArrayLike) -> Words:
    index = np.atleast_1d(index)
    whole = index if index.dtype == np.uint64 else index.astype(np.int64, copy=False)
    return whole.view(np.uint64) * _GAMMA


def _uniform(words: Words) -> Floats:
    return ((_mix(words) >> 12) + 0.5) * 2.0**-52


def _settle_edges(words: Words) -> Floats:
    """Return the normals of the few words that fall outside a layer's core."""
    layer = (words & (_LAYERS - 1)).view(np.int64)
    x = words.view(np.int64) * _WORD_TO_X[layer]
    u, v = _uniform(words + _offsets([1, 2])[:, None])
    height = _HEIGHTS[layer] + u * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
    # A rejected draw may restart with any exact normal, so no loop is needed.
    wedge = np.where(height < np.exp(-x * x / 2), x, ndtri(v))
    return np.where(layer == 0, np.copysign(ndtri(v * ndtr(-_TAIL_START)), x), wedge)


def _normals_in_place(counters: Words) -> Floats:
    normals = counters.view(np.float64)
    size = min(counters.size, _CACHED_WORDS)
    spares, trials = np.empty(size, np.uint64), np.empty((2, size))
    places, edge_words = [], []
    for start in range(0, counters.size, size):
        words = counters[start : start + size]
        spare, (x, limit) = spares[: words.size], trials[:, : words.size]
        _mix(words, spare)
        layer = np.bitwise_and(words, _LAYERS - 1, out=spare).view(np.int64)
        x[:] = words.view(np.int64)
        x *= _WORD_TO_X.take(layer, out=limit, mode="wrap")
        _EDGES[1:].take(layer, out=limit, mode="wrap")
        outside = np.flatnonzero(np.abs(x, out=spare.view(np.float64)) >= limit)
        places.append(start + outside)
        edge_words.append(words[outside])
        normals[start : start + size] = x
    normals[np.concatenate(places)] = _settle_edges(np.concatenate(edge_words))
    return normals


@dataclass(frozen=True, eq=False)
class Noise:
    """Independent standard normals, for each of a run of realizations."""

    keys: Words

    @classmethod
    def from_seed(cls, seed: int, realizations: range) -> Self:
        first, second = np.random.SeedSequence(seed).generate_state(2, np.uint64)
        numbers = np.arange(realizations.start, realizations.stop, realizations.step)
        return cls(_mix(_mix(first + _offsets(numbers)) ^ second))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, members: slice) -> Self:
        return type(self)(self.keys[members])

    def child(self, number: int) -> Self:
        """Return noise that is independent of every other child's."""
        return type(self)(_mix(self.keys + _offsets(number)))

    def normal(self, *address: Ints) -> Floats:
        """Return the values (realization, ...) at index arrays that broadcast."""
        words = self.keys.reshape(-1, *[1] * max(index.ndim for index in address))
        for index in address[:-1]:
            words = _mix(words + _offsets(index))
        words = np.add(words, _offsets(address[-1]), order="C")
        return _normals_in_place(words.reshape(-1)).reshape(words.shape)


def coordinate_address(coordinates: Floats | Ints) -> Words:
    """Return an address for each coordinate: equal coordinates, equal address."""
    return _mix((coordinates.astype(np.float64) + 0.0).view(np.uint64))  # No -0.0.


def point_keys(points: Floats | Ints) -> Words:
    """Return one word for each point (dim, n), the same for equal ones."""
    return reduce(lambda a, b: _mix(a + _GAMMA) + b, map(coordinate_address, points))
