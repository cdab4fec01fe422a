"""An approximate inverse of the matrix K of the data, for conjugate gradients.

It is Vecchia's approximation, K^-1 = W'W, with W a sparse inverse Cholesky factor. Row
i of W gives the standardized error of kriging datum i from its nearest earlier
neighbours, in an order from coarse to fine.

Noise hides the long waves of a smooth field from so few neighbours. Then a few data far
apart, the *landmarks*, explain a part V V' of low rank, and W serves for K - V V'.
"""

import numpy as np
import scipy.sparse
from scipy.linalg import solve_triangular

from ...core.mesh import Floats, Ints
from ...methods.sparse.inverse_factor import inverse_factor
from ..covariances.among_data import DataCovariance

_JITTER = 1e-11
"""The share by which the variances are raised, to keep the small systems regular."""
_LANDMARKS = 192
"""The number of landmarks. They are the first data in the order from coarse to fine."""
_LANDMARK_JITTER = 1e-7
"""The share of the variance that is added to the diagonal of the landmarks' matrix."""
_LEAST_NOISE = 1e-6
"""Data whose noise is under this share of the variance get no landmarks."""
_MOST_DETAIL = 0.2
"""The most variance that landmarks may leave unexplained, as a share of the noise.

If they leave more, they save few iterations.
"""


class Preconditioner:
    """Multiplies rows (r, n) by W'W. The sparse matrix W is its `whitening`."""

    def __init__(self, covariance: DataCovariance, workers: int) -> None:
        self._covariance = covariance
        among = covariance.signal
        self._workers = workers
        self._kernel = among.kernel
        self._places = among.places
        self._variances = (1 + _JITTER) * covariance.variances + covariance.errors
        self._order, self._near = among.earlier_neighbours(workers)
        self.whitening = inverse_factor(
            covariance.pairs, self._variances, self._order, self._near, workers
        )

    def __call__(self, rows: Floats) -> Floats:
        return (self.whitening.T @ (self.whitening @ rows.T)).T

    def _waves(self, places: Floats) -> Floats:
        """Return V (n, landmark) at n `places`, which are in isotropic coordinates.

        V V' is the part of their covariance that the landmarks explain.
        """
        kernel = self._kernel
        landmarks = self._places[self._order[:_LANDMARKS]]
        among = kernel.matrix(landmarks, landmarks)
        among += _LANDMARK_JITTER * kernel.variance * np.eye(len(landmarks))
        with_landmarks = kernel.matrix(places, landmarks, self._workers).T
        return solve_triangular(np.linalg.cholesky(among), with_landmarks, lower=True).T

    def best(self) -> "Preconditioner | WithLandmarks":
        """Return a preconditioner with landmarks where they help, and else this one."""
        variance = self._kernel.variance
        workers = self._workers
        if not self._covariance.signal.is_of_one_kernel:
            return self
        if (noise := np.median(self._variances) - variance) < _LEAST_NOISE * variance:
            return self
        some = self._waves(self._places[:: 1 + len(self._places) // _LANDMARKS])
        if variance - np.mean(np.sum(some**2, axis=1)) > _MOST_DETAIL * noise:
            return self
        waves = self._waves(self._places)

        def left_between(members: Ints, first: Ints, second: Ints) -> Floats:
            own = waves[members]
            explained = (own @ own.transpose(0, 2, 1))[:, first, second]
            return self._covariance.pairs(members, first, second) - explained

        left = self._variances - np.einsum("nm,nm->n", waves, waves)
        return WithLandmarks(
            inverse_factor(left_between, left, self._order, self._near, workers), waves
        )


class WithLandmarks:
    """Multiplies rows (r, n) by the inverse of (W'W)^-1 + V V'.

    V is `waves` (n, landmark), and W is the `whitening` of what the landmarks leave.
    """

    def __init__(self, whitening: scipy.sparse.csr_array, waves: Floats) -> None:
        self._whitening = whitening
        white = whitening @ waves
        # With U = W V, Woodbury's formula gives the inverse of I + U U' as I - Q'Q.
        # Q is the `_basis`.
        factor = np.linalg.cholesky(np.eye(white.shape[1]) + white.T @ white)
        self._basis = solve_triangular(factor, white.T, lower=True)

    def __call__(self, rows: Floats) -> Floats:
        white = self._whitening @ rows.T
        white -= self._basis.T @ (self._basis @ white)
        return (self._whitening.T @ white).T
