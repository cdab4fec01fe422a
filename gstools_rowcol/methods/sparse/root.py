"""The square root of a sparse covariance matrix, as a Chebyshev polynomial in it.

If the eigenvalues of C lie between 0 and `top`, and p(x) is near sqrt(x) there, then
p(C) u has about the covariance C, for white noise u. That takes only products with C,
so nothing is factored or filled in. The root is symmetric, so the order of the points
does not matter.
"""

import math

import numpy as np
import scipy.sparse
from numpy.polynomial import chebyshev

from ...core.mesh import Floats, Ints, Values
from ...core.threads import stop_if_abandoned
from ...kernels.pairs import PairMatrix, aligned_zeros

MOST_DEGREE = 4000
"""Callers accept a larger error rather than a polynomial of higher degree than this."""


def degree_needed(top: float, error: float) -> int:
    """Return the degree at which p(x)^2 is within `error` of x, from 0 to `top`."""
    return math.ceil(math.sqrt(0.34 * top / error))


def _root_series(degree: int) -> tuple[Floats, float]:
    """Return the Chebyshev coefficients of a square root p, and a bound on its error.

    For x from 0 to 1, p(2 x - 1)^2 is within that bound of x.
    """
    k = np.arange(degree + 1)
    # The series of |t| in T_2k(t), which is that of sqrt(x) in T_k(2 x - 1), x = t^2.
    series = 4 / np.pi * (-1.0) ** k / (1 - 4 * k * k)
    series[0] /= 2
    t = np.cos(np.linspace(0, np.pi, 8 * degree + 9))
    return series, 1.05 * np.abs(chebyshev.chebval(t, series) ** 2 - (t + 1) / 2).max()


class SparseRoot:
    """A polynomial square root of a sparse symmetric matrix, within about `error`.

    The matrix has this `diagonal`, and `values` at the `pairs` (2, m) off it.
    """

    def __init__(
        self, diagonal: Floats, pairs: Ints, values: Floats, error: float
    ) -> None:
        count = diagonal.size
        top = greatest_row_sum(diagonal, pairs, values, count)
        series, missed = _root_series(degree_needed(top, error))
        self._series = series * math.sqrt(top)
        self.error = missed * top
        pairs = np.ascontiguousarray(pairs, np.int32)
        scale = 4 / top
        self._step = PairMatrix(scale * (diagonal - top / 2), pairs, scale * values)
        """Twice the matrix whose spectrum is moved from (0, top) to (-1, 1)."""

    def apply(self, white: Floats) -> Floats:
        """Multiply (point, realization) by the root, with Clenshaw's recurrence."""
        white = np.ascontiguousarray(white)
        latest = aligned_zeros(white.shape)
        before = aligned_zeros(white.shape)
        np.multiply(self._series[-1], white, out=latest)
        for order in range(self._series.size - 2, -1, -1):
            if order == 0:
                latest /= 2
            self._step.clenshaw_step(before, latest, white, self._series[order])
            latest, before = before, latest
            stop_if_abandoned()
        return latest


def greatest_row_sum(
    diagonal: Values, pairs: Ints, values: Floats, count: int
) -> float:
    """Return Gershgorin's upper bound on the eigenvalues of a symmetric matrix."""
    sums = sum(np.bincount(side, np.abs(values), count) for side in pairs)
    return float(np.max(diagonal + sums))


def measured_root(
    matrix: scipy.sparse.csr_array, cut: float
) -> tuple[SparseRoot, float]:
    """Return a root of `matrix`, aiming at the error `cut`, and the error that it has.

    The matrix is a difference of covariances, and may have negative eigenvalues. So
    `cut` / 2 is added to its diagonal, and the error is measured on a few columns.
    """
    upper = scipy.sparse.triu(matrix, 1, "coo")
    kept = np.abs(upper.data) > cut / 100
    diagonal = matrix.diagonal()
    count = matrix.shape[0]
    root = SparseRoot(
        diagonal + cut / 2, np.array(upper.coords)[:, kept], upper.data[kept], cut
    )
    heaviest = np.argsort(abs(matrix).sum(axis=1))[-4:]
    tried = np.r_[heaviest, np.linspace(0, count - 1, 4).astype(int)]
    units = np.zeros((count, tried.size))
    units[tried, np.arange(tried.size)] = 1
    missed = np.abs(root.apply(root.apply(units)) - matrix @ units).max()
    return root, max(root.error + cut / 2, float(missed))
