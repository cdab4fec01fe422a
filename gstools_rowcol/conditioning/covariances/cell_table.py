"""The covariances of means over boxes of nodes of an even grid, looked up by lag.

    cov(a, b) = sum_h t_1(h_1) ... t_d(h_d) C(h)

Here h is the lag between two nodes, and t_k(h_k) is the share of the pairs of a node in
a and a node in b that have the lag h_k along axis k. Each t_k is a trapezoid. Few
trapezoids occur, so one pass over the lags gives every covariance.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.sparse import csr_array

from ...core.kernel import Kernel
from ...core.mesh import Floats, Grid, Ints
from ...core.threads import run_tasks, runs

_MOST_SIZES = 12
"""The most distinct sizes that the boxes may have along one axis."""
_MOST_ENTRIES = 1 << 26
"""The most entries of the table, or of the array that it is summed from: 540 MB."""
_LAGS_AT_ONCE = 1 << 17


class _Axis:
    """The boxes along one axis, as runs of nodes that begin at `low` and have `sizes`.

    Runs of one size are of one *kind*. Two runs form a *pair*, which is known by their
    kinds and the lag between their starts. The pairs that occur are numbered.
    """

    def __init__(self, low: Ints, sizes: Ints) -> None:
        self.low = low = low - low.min()
        self.sizes, self.kinds = np.unique(sizes, return_inverse=True)
        self.span = int((low + sizes).max())
        self.stride = int(np.gcd.reduce(low)) or 1

    @cached_property
    def _occurs(self) -> np.ndarray:
        """(kind, kind, lag + span - 1), whether runs of two kinds start at this lag."""
        marks = np.zeros((self.sizes.size, self.span))
        marks[self.kinds, self.low] = 1
        if self.sizes.size == 1:  # Fill any gaps, since the FFT needs every lag.
            marks[0, : self.low.max() : self.stride] = 1
        period = 2 * self.span
        waves = scipy.fft.rfft(marks, period)
        counts = scipy.fft.irfft(waves[:, None] * waves.conj(), period)
        return np.roll(counts, self.span - 1, axis=-1)[..., :-1] > 0.5

    @cached_property
    def count(self) -> int:
        """The number of distinct pairs."""
        return int(self._occurs.sum())

    @cached_property
    def _numbers(self) -> Ints:
        return np.cumsum(self._occurs).reshape(self._occurs.shape) - 1

    def pair(self, first: Ints, second: Ints) -> Ints:
        """Return the number of the pair that the boxes `first` and `second` form."""
        lags = self.low[first] - self.low[second] + (self.span - 1)
        return self._numbers[self.kinds[first], self.kinds[second], lags]

    @cached_property
    def trapezoids(self) -> csr_array:
        """(pair, lag + span - 1), the weight of each lag of nodes in each pair."""
        weights = []
        columns = []
        counts = []
        for (i, a), (j, b) in itertools.product(enumerate(self.sizes), repeat=2):
            lags = np.flatnonzero(self._occurs[i, j])
            shape = np.convolve(np.ones(a), np.ones(b)) / (a * b)
            weights.append(np.tile(shape, lags.size))
            columns.append(np.add.outer(lags, np.arange(1 - b, a)).ravel())
            counts.append(np.full(lags.size, shape.size))
        starts = np.r_[0, np.cumsum(np.hstack(counts))]
        entries = np.hstack(weights), np.hstack(columns), starts
        return csr_array(entries, (self.count, 2 * self.span - 1))


def _along(matrix: csr_array, values: Floats, axis: int) -> Floats:
    """Apply a sparse matrix along one axis of `values`."""
    moved = np.moveaxis(values, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)


@dataclass(frozen=True, eq=False)
class CellTable:
    """The covariance of any two of some boxes of nodes, stored once for each lag."""

    axes: list[_Axis]
    values: Floats
    """The covariances, indexed by the number of the pair along each axis."""

    @classmethod
    def of(
        cls, kernel: Kernel, grid: Grid, low: Ints, sizes: Ints, workers: int
    ) -> "CellTable | None":
        """Return the table, or None if it needs too many sizes or entries.

        `low` and `sizes` (dim, n) are the lowest node of each box, and its size in
        nodes.
        """
        axes = list(map(_Axis, low, sizes))
        if any(axis.sizes.size > _MOST_SIZES for axis in axes):
            return None
        first, *others = axes
        shape = 2 * first.span - 1, *(axis.count for axis in others)
        if max(first.count, shape[0]) * math.prod(shape[1:]) > _MOST_ENTRIES:
            return None
        basis = kernel.unit_steps * np.array(grid.steps, float)[:, None]
        lags = [np.arange(1.0 - axis.span, axis.span) for axis in axes]
        across = np.zeros((1, basis.shape[1]))
        for along, step in zip(lags[1:], basis[1:], strict=True):
            across = (across[:, None] + np.outer(along, step)).reshape(-1, step.size)
        partial = np.empty(shape)

        def fill(run: slice) -> None:
            slab = kernel.matrix(np.outer(-lags[0][run], basis[0]), across)
            slab = slab.reshape(-1, *map(len, lags[1:]))
            for k, axis in enumerate(others, 1):
                slab = _along(axis.trapezoids, slab, k)
            partial[run] = slab

        run_tasks(fill, runs(shape[0], _LAGS_AT_ONCE // len(across)), workers)
        return cls(axes, np.ascontiguousarray(_along(first.trapezoids, partial, 0)))

    def between(self, first: Ints, second: Ints) -> Floats:
        """Return the covariances of two arrays of boxes, whose indices broadcast."""
        return self.values[*(axis.pair(first, second) for axis in self.axes)]

    @property
    def is_regular(self) -> bool:
        """Whether all the boxes have one size, so that their sums are a convolution."""
        return all(axis.sizes.size == 1 for axis in self.axes)

    @cached_property
    def _period(self) -> list[int]:
        return [scipy.fft.next_fast_len(n, real=True) for n in self.values.shape]

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return scipy.fft.rfftn(self.values, self._period)

    def sums(self, boxes: Ints, vectors: Floats) -> Floats:
        """Return the covariance matrix of the `boxes` times each of `vectors` (r, n).

        It takes an FFT, and so holds only if `is_regular`.
        """
        places = np.array([axis.low[boxes] // axis.stride for axis in self.axes])
        sources = np.ravel_multi_index(tuple(places), self._period)
        targets = tuple(places + np.array(self.values.shape)[:, None] // 2)
        out = np.empty(vectors.shape)
        size = math.prod(self._period)
        for row, own in zip(out, vectors, strict=True):
            waves = scipy.fft.rfftn(
                np.bincount(sources, own, size).reshape(self._period)
            )
            row[:] = scipy.fft.irfftn(waves * self._spectrum, self._period)[targets]
        return out
