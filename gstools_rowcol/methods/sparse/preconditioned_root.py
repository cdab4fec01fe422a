"""A preconditioned root of a sparse covariance matrix R, and the choice among roots.

Where points crowd, a plain polynomial root of R needs a high degree. But with a sparse
inverse Cholesky factor G that about whitens R, G R G' is near the identity, and a short
Chebyshev polynomial gives its square root S. Then

    F = inv(G) S,    F F' = R

however well G was made.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse
from numpy.polynomial import Chebyshev
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse.linalg import spsolve_triangular

from ...core.mesh import Floats, Ints
from ...core.threads import stop_if_abandoned
from ...kernels.pairs import PairMatrix
from ..dense.factor import square_root
from .inverse_factor import coarse_to_fine, earlier_neighbours, inverse_factor
from .root import MOST_DEGREE, SparseRoot, degree_needed, greatest_row_sum

MOST_DENSE = 500
"""Up to this many points, a dense factor takes only a few hundredths of a second."""
_NEIGHBOURS = 10
"""The number of earlier neighbours from which G predicts each point."""
_LANCZOS_STEPS = 20
"""The steps of the Lanczos iteration that estimates the extreme eigenvalues."""
_MOST_PRECONDITIONED_DEGREE = 60
_TRIALS = 6
"""The attempts at a root. Each adds four times as much white noise to the diagonal,
since a matrix whose far entries were cut off may have negative eigenvalues."""
_BREAK_EVEN = 1200
"""The work of preconditioning one point, in the unit of a plain root's work, which is
its degree times the entries of the matrix."""
_SHORT_DEGREE = 24
"""A plain root up to this degree is never dearer than a preconditioned one."""
_FEW_PRODUCTS = 3e6
"""Preconditioning must save this much work in all, in the unit of `_BREAK_EVEN`."""
_MOST_SPREAD = 256
"""The largest ratio of the extreme eigenvalues of G R G'. A larger one comes of a
matrix R that is barely positive definite, or not at all."""


class Root(Protocol):
    """A matrix F for which F F' is a given covariance matrix."""

    def apply(self, white: Floats) -> Floats:
        """Multiply white noise (point, realization) by F."""


@dataclass(frozen=True, eq=False)
class _DenseRoot:
    """A root that is held as a full matrix."""

    factor: Floats

    def apply(self, white: Floats) -> Floats:
        return self.factor @ white


def _trial_vector(count: int) -> Floats:
    """Return a fixed vector (count, 1) that looks random, to try a matrix on."""
    return np.sin(np.arange(1, count + 1) ** 2.0 % 100_003)[:, None]


class PreconditionedRoot:
    """The root inv(G) S of the `matrix` R, where S is the square root of G R G'.

    `inverse` is G, which is lower triangular once the points are put in `order`. `fit`
    must find S before the root is used.
    """

    def __init__(
        self, matrix: PairMatrix, inverse: scipy.sparse.csr_array, order: Ints
    ) -> None:
        self._matrix = matrix
        self._inverse = inverse
        self._order = order
        lower = inverse[order][:, order]
        self._scales = 1 / lower.diagonal()[:, None]
        lower = scipy.sparse.csc_array(lower * self._scales)
        lower.eliminate_zeros()
        # The triangular solver of SciPy 1.15 takes only 32-bit indices.
        narrow = (index.astype(np.int32) for index in (lower.indices, lower.indptr))
        self._lower = scipy.sparse.csc_array((lower.data, *narrow), lower.shape)
        self._series = Chebyshev([0.0])

    def _whitened(self, values: Floats) -> Floats:
        """Multiply `values` by G R G'."""
        stop_if_abandoned()
        return self._inverse @ self._matrix.times(self._inverse.T @ values)

    def _spectrum(self) -> tuple[float, float]:
        """Estimate the extreme eigenvalues of G R G', by the Lanczos iteration."""
        vector = _trial_vector(self._order.size)
        before = 0 * vector
        vector = vector / np.linalg.norm(vector)
        diagonal = []
        beside = [0.0]
        for _ in range(_LANCZOS_STEPS):
            rest = self._whitened(vector) - beside[-1] * before
            diagonal.append(np.vdot(rest, vector))
            rest -= diagonal[-1] * vector
            beside.append(float(np.linalg.norm(rest)))
            if beside[-1] < 1e-8:
                break
            before = vector
            vector = rest / beside[-1]
        values = eigvalsh_tridiagonal(diagonal, beside[1:-1])
        return values[0], values[-1]

    def fit(self, share: float) -> bool:
        """Find the polynomial S, and tell whether that succeeded.

        The root must err by at most this `share` of any variance.
        """
        low, high = self._spectrum()
        if not low > high / _MOST_SPREAD:
            return False
        # The ends snap to powers of 2^(1/4), so that rounding seldom changes the root.
        ends = 2 ** (np.rint(4 * np.log2([low, high])) / 4) * [0.7, 1.2]
        probes = np.geomspace(ends[0], ends[1], 500)
        for degree in range(2, _MOST_PRECONDITIONED_DEGREE):
            self._series = Chebyshev.interpolate(np.sqrt, degree, ends)
            if np.abs(self._series(probes) ** 2 / probes - 1).max() <= share:
                break
        # Lanczos' steps may have missed an eigenvalue, which would show here.
        vector = _trial_vector(2 * self._order.size)[1::2]
        missed = self.polynomial(self.polynomial(vector)) - self._whitened(vector)
        return bool(np.abs(missed).max() <= 3 * ends[1] * share)

    def polynomial(self, white: Floats) -> Floats:
        """Multiply by S, with Clenshaw's recurrence."""
        white = np.ascontiguousarray(white)
        shift, scale = self._series.mapparms()
        series = self._series.coef
        latest = series[-1] * white
        before = np.zeros_like(white)
        for order in range(series.size - 2, -1, -1):
            step = (scale * self._whitened(latest) + shift * latest) * (
                2 if order else 1
            )
            latest, before = step - before + series[order] * white, latest
        return latest

    def apply(self, white: Floats) -> Floats:
        return self.solve(self.polynomial(white))

    def solve(self, values: Floats) -> Floats:
        """Multiply by inv(G), in place."""
        values[self._order] = spsolve_triangular(
            self._lower, values[self._order] * self._scales, unit_diagonal=True
        )
        return values


def _preconditioned(
    places: Floats,
    diagonal: Floats,
    pairs: Ints,
    values: Floats,
    allowed: float,
    workers: int,
) -> tuple[Root, float] | None:
    """Return a preconditioned root and its error, or None if no trial succeeds."""
    upper = scipy.sparse.csr_array((values, pairs), (diagonal.size,) * 2)
    upper.sort_indices()

    def between(members: Ints, first: Ints, second: Ints) -> Floats:
        a = members[:, first].ravel()
        b = members[:, second].ravel()
        return upper[np.minimum(a, b), np.maximum(a, b)].reshape(len(members), -1)

    order = coarse_to_fine(places)
    near = earlier_neighbours(places[order], _NEIGHBOURS, workers)
    share = min(allowed / 2 / (diagonal.max() + allowed), 1e-2)
    for white in allowed / 8 * 4.0 ** np.arange(_TRIALS):
        inverse = inverse_factor(between, diagonal + white, order, near, workers)
        root = PreconditionedRoot(
            PairMatrix(diagonal + white, pairs, values), inverse, order
        )
        if root.fit(share):
            return root, white + share * (diagonal.max() + white)
    return None


def _plain(
    diagonal: Floats, pairs: Ints, values: Floats, allowed: float
) -> tuple[Root, float]:
    """Return a polynomial root without a preconditioner, and its measured error."""
    matrix = PairMatrix(diagonal, pairs, values)
    vector = _trial_vector(diagonal.size)
    wanted = matrix.times(vector)
    tried = []
    top = greatest_row_sum(diagonal, pairs, values, diagonal.size)
    least = allowed * max(degree_needed(top, allowed / 2) / MOST_DEGREE, 1) ** 2 / 2
    for white in least * 4.0 ** np.arange(_TRIALS):
        root = SparseRoot(diagonal + white, pairs, values, white)
        with np.errstate(over="ignore", invalid="ignore"):
            missed = np.abs(root.apply(root.apply(vector)) - wanted - white * vector)
        # At a negative eigenvalue the polynomial blows up, and any vector shows that.
        excess = np.nan_to_num(missed, nan=math.inf).max() / 2
        tried.append((root, white + max(root.error, excess)))
        if excess <= root.error:
            break
    return min(tried, key=lambda trial: trial[1])


def cheapest_root(
    places: Floats,
    diagonal: Floats,
    pairs: Ints,
    values: Floats,
    allowed: float,
    workers: int,
) -> tuple[Root, float]:
    """Return a dense, plain or preconditioned root of a sparse matrix, and its error.

    The matrix has this `diagonal`, and `values` at the `pairs` (2, m) of `places`
    (n, k), with the lower index first. The error is within `allowed` if the matrix is a
    valid covariance.
    """
    if diagonal.size <= MOST_DENSE:
        matrix = np.diag(diagonal)
        matrix[*pairs] = matrix[*pairs[::-1]] = values
        factor, error = square_root(matrix, allowed)
        return _DenseRoot(factor), error
    top = greatest_row_sum(diagonal, pairs, values, diagonal.size)
    degree = degree_needed(top + allowed, allowed / 2)
    products = (degree - _SHORT_DEGREE) * (values.size + diagonal.size)
    crowded = products > _FEW_PRODUCTS + _BREAK_EVEN * diagonal.size
    if crowded and (
        root := _preconditioned(places, diagonal, pairs, values, allowed, workers)
    ):
        return root
    return _plain(diagonal, pairs, values, allowed)
