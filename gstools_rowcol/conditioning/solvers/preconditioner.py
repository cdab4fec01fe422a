"""About the inverse of the covariance of the data, to steer conjugate gradients."""

import numpy as np
import scipy.sparse
from scipy.linalg import solve_triangular

from ...core.mesh import Floats, Ints
from ...methods.sparse.inverse_factor import inverse_factor
from ..covariances.among_data import DataCovariance

_JITTER = 1e-11
_LANDMARKS = 192
_LANDMARK_JITTER = 1e-7
_LEAST_NOISE = 1e-6
_MOST_DETAIL = 0.2
"""Of the noise. Landmarks that leave more of the variance save few iterations."""


class Preconditioner:
    """Each datum is kriged from its nearest earlier neighbours."""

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
        """Return what a few data, far apart, explain at `places`: a factor (n, m)."""
        kernel = self._kernel
        marks = self._places[self._order[:_LANDMARKS]]
        among = kernel.matrix(marks, marks)
        among += _LANDMARK_JITTER * kernel.variance * np.eye(len(marks))
        with_marks = kernel.matrix(places, marks, self._workers).T
        return solve_triangular(np.linalg.cholesky(among), with_marks, lower=True).T

    def best(self) -> "Preconditioner | WithLandmarks":
        """Take in the long waves too, where noise hides those from the neighbours."""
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
    """A few data explain the long `waves` (n, m), and `whitening` is of the rest."""

    def __init__(self, whitening: scipy.sparse.csr_array, waves: Floats) -> None:
        self._whitening = whitening
        white = whitening @ waves
        # By Woodbury's formula, the inverse of I + V V' is I - Q Q'.
        factor = np.linalg.cholesky(np.eye(white.shape[1]) + white.T @ white)
        self._basis = solve_triangular(factor, white.T, lower=True)

    def __call__(self, rows: Floats) -> Floats:
        white = self._whitening @ rows.T
        white -= self._basis.T @ (self._basis @ white)
        return (self._whitening.T @ white).T
