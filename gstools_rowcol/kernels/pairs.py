"""The search for pairs of close points, and products with a sparse symmetric matrix.

The matrix has an entry for each such pair. Its product is one step of Clenshaw's
recurrence, which multiplies noise by a Chebyshev series in the matrix.
"""

from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from .checks import (
    DOUBLE,
    Floats,
    Ints,
    aligned_empty,
    require,
    require_within,
    require_writable,
)
from .dispatch import is_compiled, run

_PAIR_INDEX = (np.dtype(np.int32),)
_POINTS_AT_ONCE = 1 << 18
"""The points for one call of the C. Python sees Ctrl-C only between calls."""
_FIRST_GUESS = 24
"""The pairs for each point that room is made for at first. Pages of memory that stay
empty cost nothing."""


def close_pairs(tree: KDTree, reach: float) -> Ints:
    """Return the pairs (2, m) of points within `reach`, each once, in any order."""
    require_within("The number of points", tree.n, tree.n, 0, 2**31 - 1)
    if not (is_compiled() and tree.n):
        found = tree.query_pairs(reach, output_type="ndarray")
        return np.ascontiguousarray(found.T, np.int32)
    # The C needs consecutive points to lie close together, as in the tree's order.
    order = tree.indices.astype(np.int32)
    places = np.ascontiguousarray(tree.data.take(order, axis=0).T, np.float64)
    parts = []
    for start in range(0, tree.n, _POINTS_AT_ONCE):
        stop = min(start + _POINTS_AT_ONCE, tree.n)
        room = 0
        count = _FIRST_GUESS * (stop - start)
        while count > room:
            room = count
            found = np.empty((2, room), np.int32)
            count = run("close_pairs", found, places, order, float(reach), start, stop)
        parts.append(found[:, :count])
    return np.hstack(parts)


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Return a float64 array of zeros that starts on a cache line."""
    (out := aligned_empty(shape)).fill(0)
    return out


class PairMatrix:
    """The symmetric matrix with this diagonal, and `values` at `pairs` (2, m)."""

    def __init__(self, diagonal: Floats, pairs: Ints, values: Floats) -> None:
        require("diagonal", diagonal, DOUBLE, (None,))
        require("values", values, DOUBLE, (None,))
        require("pairs", pairs, _PAIR_INDEX, (2, values.size))
        if pairs.size:
            require_within("pairs", pairs.min(), pairs.max(), 0, diagonal.size - 1)
        # A copy, so that the indices stay as they were checked.
        self._diagonal = diagonal
        self._pairs = pairs.copy()
        self._values = values

    def times(self, columns: Floats) -> Floats:
        """Return ``matrix @ columns``, both (point, column)."""
        out = aligned_zeros(columns.shape)
        columns = np.ascontiguousarray(columns)
        self.clenshaw_step(out, columns, columns, 0.0)
        return out

    def clenshaw_step(
        self, before: Floats, latest: Floats, white: Floats, coefficient: float
    ) -> None:
        """Replace `before` by ``matrix @ latest - before + coefficient * white``.

        All three are (point, column).
        """
        require("before", before, DOUBLE, (self._diagonal.size, None))
        require("latest", latest, DOUBLE, before.shape)
        require("white", white, DOUBLE, before.shape)
        require_writable("before", before)
        if is_compiled():
            matrix = self._diagonal, self._pairs, self._values
            run("clenshaw_step", before, latest, white, float(coefficient), *matrix)
        else:
            np.subtract(self._sparse @ latest, before, out=before)
            before += coefficient * white

    @cached_property
    def _sparse(self) -> scipy.sparse.csr_array:
        """The matrix as a SciPy sparse array, for when the C is not in use."""
        first, second = self._pairs
        count = self._diagonal.size
        own = np.arange(count, dtype=np.int32)
        index = np.r_[first, second, own], np.r_[second, first, own]
        values = np.r_[self._values, self._values, self._diagonal]
        return scipy.sparse.csr_array((values, index), (count, count))
