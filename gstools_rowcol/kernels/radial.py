"""Fast evaluation of a function of distance, such as an isotropic covariance.

The C reads it from a table of piecewise polynomials in the squared distance. Each
octave (doubling) of the square is cut into 32 pieces, so the leading bits of a float
are the index of its piece. A polynomial in the distance that ends at the length scale,
as the spherical model does, is stored as a single piece.

Without the C, the function itself is called. It is also called for distances outside
the table, and in any piece that fails its check of accuracy, as at a kink.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy.spatial.distance import cdist

from .checks import (
    DOUBLE,
    INDEX,
    MOST_AXES,
    Floats,
    Ints,
    require,
    require_within,
    require_writable,
)
from .dispatch import is_compiled, run

WORTH_A_TABLE = 1 << 15
"""Evaluating a function at this many distances takes as long as building its table."""
_VALUES_AT_ONCE = 1 << 16
_PIECES = 32
_TERMS = 8
"""The coefficients of each piece. With so many, a smooth function errs only by its
rounding, and they fill one cache line."""
_OCTAVES = range(-64, 24)
"""The octaves of the squared distance in the table: distances from 2e-10 to 4,096
length scales. A user's function need not be defined at every distance."""
_ALLOWED = 2e-14
"""The error that a piece may have, relative to the function's value at 0. The formulas
with Bessel functions round by half as much."""


class RadialTable:
    """A `function` of distance, with a table that is built when it is first needed.

    Distances are tabulated in units of `length`, so a kink at `length` falls between
    two pieces and does no harm.
    """

    def __init__(
        self, function: Callable[[Floats], Floats], length: float, size: float = 0.0
    ) -> None:
        """The table's error is judged relative to `size`, or else to the value at 0.

        Give `size` for a function that rounds like larger numbers, as a difference
        does.
        """
        self._function = function
        self._length = float(length)
        self._size = size

    def __call__(self, distances: Floats) -> Floats:
        """Return the function at `distances`, from the table if they are many."""
        if np.size(distances) < WORTH_A_TABLE:
            return self._function(distances)
        return self.at(np.require(distances, np.float64, ["C", "A"]))

    @property
    def is_polynomial(self) -> bool:
        """Whether the function is one polynomial up to `length`, and 0 beyond it."""
        return len(self._table[0]) == 1

    def at(self, distances: Floats) -> Floats:
        """Return the function at `distances`, from the table however few they are."""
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

    def sums(
        self,
        targets: Floats,
        order: Ints,
        sources: Floats,
        factors: Floats,
        reach: float,
    ) -> Floats:
        """Return sum_i f(|t - x_i|) w_i at each target t, over sources x_i in `reach`.

        `targets` is (m, k) and `sources` is (k, n). The weights w are `factors` (n, r),
        and the result is (r, m). `order` lists the index of each target once, and the
        sums are quickest if it puts neighbours side by side. A target with a NaN
        coordinate gets 0.
        """
        require("targets", targets, DOUBLE, (None, None))
        require_within("The axes", targets.shape[1], targets.shape[1], 1, MOST_AXES)
        require("order", order, INDEX, (len(targets),))
        require("sources", sources, DOUBLE, (targets.shape[1], None))
        require("factors", factors, DOUBLE, (sources.shape[1], None))
        if order.size:
            require_within("order", order.min(), order.max(), 0, order.size - 1)
        out = np.zeros((factors.shape[1], len(targets)))
        left = order
        if is_compiled():
            places = targets, order, sources
            gaps = run("radial_sums", out, *places, factors, float(reach), *self._table)
            left = order[np.isnan(out[:, order]).any(axis=0)] if gaps else order[:0]
        length = max(_VALUES_AT_ONCE // max(len(factors), 1), 128)
        for start in range(0, left.size, length):
            some = left[start : start + length]
            out[:, some] = self._plain_sums(targets[some], sources, factors, reach)
        return out

    def _plain_sums(
        self, targets: Floats, sources: Floats, factors: Floats, reach: float
    ) -> Floats:
        """The NumPy version of `sums`. It also fills the gaps that the C leaves."""
        low = np.fmin.reduce(targets)[:, None]
        high = np.fmax.reduce(targets)[:, None]
        near = np.linalg.norm(sources - sources.clip(low, high), axis=0) <= reach
        distances = cdist(sources.T[near], targets)
        within = distances <= reach
        return factors[near].T @ (self(np.where(within, distances, 0)) * within)

    @cached_property
    def _table(self) -> tuple[Floats, int, float, float]:
        """The table as the C takes it: the coefficients (piece, power), the first
        octave, 1 / length, and the function's value at 0."""
        with np.errstate(all="ignore"):
            origin = float(self._function(np.zeros(1))[0])
            allowed = _ALLOWED * (self._size or abs(origin))
            whole = self._polynomial(origin, allowed)
            pieces = self._pieces(allowed) if whole is None else whole[None]
        return pieces, _OCTAVES[0], 1 / self._length, origin

    def _polynomial(self, origin: float, allowed: float) -> Floats | None:
        """Return the function's coefficients in distance / length, or None.

        None means that it is not one polynomial up to `length`, and 0 beyond.
        """
        within = np.r_[np.geomspace(1e-9, 1e-2, 40), np.linspace(1e-2, 1, 1000)]
        values = self._function(self._length * within)
        if not abs(values[-1]) <= allowed:
            return None
        beyond = np.geomspace(1 + 1e-9, 2.0 ** (_OCTAVES.stop / 2), 1000)
        if self._function(self._length * beyond).any() or np.isnan(values).any():
            return None
        for degree in range(1, _TERMS):
            powers = polynomial.polyvander(within, degree)[:, 1:]
            fit = np.r_[origin, np.linalg.lstsq(powers, values - origin)[0]]
            if np.abs(polynomial.polyval(within, fit) - values).max() <= allowed:
                return np.pad(fit, (0, _TERMS - fit.size))
        return None

    def _pieces(self, allowed: float) -> Floats:
        """Return the coefficients (piece, power), by interpolation at Chebyshev points.

        A piece that errs by more than `allowed` is filled with NaN.
        """
        octaves = 2.0 ** np.array(_OCTAVES)[:, None, None]
        middles = 1 + (np.arange(_PIECES)[:, None] + 0.5) / _PIECES

        def sampled(t: Floats) -> Floats:
            """Return the values (piece, t), where t runs from -1 to 1 in each piece."""
            squares = (octaves * (middles + t / (2 * _PIECES))).ravel()
            return self._function(self._length * np.sqrt(squares)).reshape(-1, t.size)

        nodes = chebyshev.chebpts1(_TERMS)
        # The probes include the ends of a piece, where the error peaks. Those also
        # catch a kink that lies beyond the outermost point of interpolation.
        probes = chebyshev.chebpts2(4) * (1 - 1e-12)
        values = sampled(nodes)
        level = values[:, :1]  # Subtracted, or the solve would lose digits.
        basis = polynomial.polyvander(nodes, _TERMS - 1)
        pieces = np.linalg.solve(basis, (values - level).T).T.copy()
        pieces[:, :1] += level
        misfit = polynomial.polyval(probes, pieces.T) - sampled(probes)
        pieces[~(np.abs(misfit).max(axis=1) <= allowed)] = np.nan
        return pieces
