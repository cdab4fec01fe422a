"""A function of distance, read from a table of polynomials in the squared distance.

Each octave of the square has 32 pieces, so the bits of a float tell its piece. The twin
is the function itself. It also serves wherever a piece fails its check, as at a kink.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy.spatial.distance import cdist

from .checks import DOUBLE, Floats, require, require_writable
from .dispatch import is_compiled, run

WORTH_A_TABLE = 1 << 18
"""So many values take several times as long as building the table."""
_PIECES = 32
_TERMS = 8
"""With these a smooth function errs by its rounding. They fill a cache line."""
_OCTAVES = range(-64, 24)
"""From 2e-10 to 4,096 length scales. A user's function need not go on for ever."""
_ALLOWED = 2e-14
"""Over the value at 0. The formulas with Bessel functions round by half as much."""


class RadialTable:
    """`function` of distances. A kink at `length` falls between two pieces."""

    def __init__(self, function: Callable[[Floats], Floats], length: float) -> None:
        self._function, self._length = function, float(length)

    def at(self, distances: Floats) -> Floats:
        require("distances", distances, DOUBLE)
        if not is_compiled():
            return self._function(distances)
        out = np.empty(distances.shape)
        if run("radial_at", out, distances, *self._table):
            gaps = np.isnan(out)
            out[gaps] = self._function(distances[gaps])
        return out

    def between(self, out: Floats, first: Floats, second: Floats) -> None:
        """Write to `out` (n, m) the values between places (n, k) and (m, k)."""
        require("first", first, DOUBLE, (None, None))
        require("second", second, DOUBLE, (None, first.shape[1]))
        require("out", out, DOUBLE, (len(first), len(second)))
        require_writable("out", out)
        if not is_compiled():
            out[...] = self._function(cdist(first, second))
        elif run("radial_between", out, first, second, *self._table):
            rows, columns = np.nonzero(np.isnan(out))
            distances = np.linalg.norm(first[rows] - second[columns], axis=1)
            out[rows, columns] = self._function(distances)

    @cached_property
    def _table(self) -> tuple[Floats, int, float, float]:
        """Return the pieces (piece, power), their first octave, 1 / length and f(0)."""
        octaves = 2.0 ** np.array(_OCTAVES)[:, None, None]
        middles = 1 + (np.arange(_PIECES)[:, None] + 0.5) / _PIECES

        def sampled(t: Floats) -> Floats:
            """Return the values (piece, t), where t runs from -1 to 1 in each piece."""
            squares = (octaves * (middles + t / (2 * _PIECES))).ravel()
            return self._function(self._length * np.sqrt(squares)).reshape(-1, t.size)

        nodes = chebyshev.chebpts1(_TERMS)
        # The error peaks at the ends, and those catch a kink beyond the last node.
        probes = chebyshev.chebpts2(4) * (1 - 1e-12)
        with np.errstate(all="ignore"):
            origin, values = float(self._function(np.zeros(1))[0]), sampled(nodes)
            level = values[:, :1]  # Without it, the solve would lose digits.
            basis = polynomial.polyvander(nodes, _TERMS - 1)
            pieces = np.linalg.solve(basis, (values - level).T).T.copy()
            pieces[:, :1] += level
            misfit = polynomial.polyval(probes, pieces.T) - sampled(probes)
        pieces[~(np.abs(misfit).max(axis=1) <= _ALLOWED * abs(origin))] = np.nan
        return pieces, _OCTAVES[0], 1 / self._length, origin
