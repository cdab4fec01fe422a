"""The kriging system, solved by a pivoted Cholesky factor of the matrix of the data.

With K = L L' the covariance matrix of the data z, and F their drift terms,

    b = (F' K^-1 F)^-1 F' K^-1 z,    w = K^-1 (z - F b)

are the slopes of the drift and the dual weights. To *whiten* is to multiply by L^-1.
The system is factored once, and solved for many sets of values.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf, dtrtri

from ...core.mesh import Floats
from ...core.progress import first_part
from ...core.sampler import TASK_NODES
from ...core.threads import run_tasks, runs
from .triangular import whitened

_MOST_INVERTED = 1500
"""With more data, exact variances are for too few targets to repay an inverse."""
_LEAST_PIVOT = 1e-3
"""With pivots down to this share of the largest, a product with L^-1 errs by 1e-13."""


class DriftBasis:
    """The combinations of the drift's terms that the data determine.

    They come from a singular value decomposition, so terms may depend on each other.
    """

    def __init__(self, white: Floats) -> None:
        """Take the whitened drift terms (n, p) of the data."""
        norms = np.linalg.norm(white, axis=0)
        self._unit = np.where(norms > 0, norms, 1.0)
        left, values, right = np.linalg.svd(white / self._unit, full_matrices=False)
        known = values > 1e-11 * values.max(initial=0)
        self.white = left[:, known]
        """(n, q), an orthonormal basis of the whitened terms."""
        self._axes = right[known]
        self.to_terms = right[known].T / values[known] / self._unit[:, None]
        """(p, q), from coefficients in that basis to the slopes of the terms."""

    def knows(self, drift: Floats) -> bool:
        """Tell whether the data determine the drift where it has these terms (m, p)."""
        terms = drift / self._unit
        unknown = terms - terms @ self._axes.T @ self._axes
        left = np.abs(unknown).sum(axis=1)
        size = np.abs(terms).sum(axis=1)
        return not (left > 1e-8 * size).any()


class DenseSystem:
    """Generalized least squares for the drift, and simple kriging of the rest.

    Data that the others determine to rounding are left out, so nothing is jittered.
    Arrays over the data, given or returned, cover those `kept`, in that order.
    """

    def __init__(
        self, matrix: Floats, drift: Floats, determined: float, workers: int = 1
    ) -> None:
        """Take the covariances (n, n) of the data, and their drift terms (n, p).

        A datum is left out if the others leave less than the share `determined` of its
        variance. `matrix` is overwritten, since it may take much of the memory.
        """
        deviation = np.sqrt(matrix.diagonal())
        unit = np.where(deviation > 0, deviation, 1.0)
        # A fixed, tiny preference breaks ties, which rounding would otherwise decide.
        lean = 1 + 1e-6 * np.linspace(0, 1, len(matrix))
        rows_at_once = TASK_NODES // 4 // max(len(matrix), 1)

        def to_correlations(run: slice) -> None:
            rows = matrix[run]
            rows /= unit
            rows /= unit[run, None]
            rows /= lean * lean[run, None]

        with first_part(0.1):
            run_tasks(to_correlations, runs(len(matrix), rows_at_once), workers)
        factor, order, rank, _ = dpstrf(
            matrix.T, determined, lower=True, overwrite_a=True
        )
        self.order = order - 1
        """The indices of all the data in the order of the pivots, kept data first."""
        self.kept = order[:rank] - 1
        """The indices of the data that the others do not determine."""
        self.gap_variance = float(factor[(k := 3 * rank // 4), k] ** 2) if rank else 1.0
        """The share of the variance that kriging typically leaves between the data.

        It is that of the datum three quarters down the pivots, given those before it.
        """
        factor = factor if rank == len(factor) else factor[:, :rank].copy("F")
        scales = (unit * lean)[self.order]

        def to_covariances(run: slice) -> None:
            for column in range(run.start, run.stop):
                factor[:column, column] = 0
            factor[run.start :, run] *= scales[run.start :, None]

        run_tasks(to_covariances, runs(rank, rows_at_once), workers)
        self.factor = factor
        """L (n, kept), with L L' the covariance of all the data in `order`."""
        self._factor = np.asfortranarray(factor[:rank])

        self.crowded = np.arange(rank)[-32:]
        """The positions in `kept` of the last pivots, which others nearly determine.

        The largest kriging weights occur beside these data.
        """
        self.drift = DriftBasis(self.whiten(drift[self.kept]))

    def whiten(self, values: Floats, trans: int = 0) -> Floats:
        """Return L^-1 times `values` (n, ...). With `trans=1`, L is transposed."""
        return solve_triangular(
            self._factor, values, trans, lower=True, check_finite=False
        )

    def dual(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the dual weights and the slopes of the drift, for values (n, r)."""
        white = self.whiten(values)
        coefficients = self.drift.white.T @ white
        dual_weights = self.whiten(white - self.drift.white @ coefficients, 1)
        return dual_weights, self.drift.to_terms @ coefficients

    def misfit(self, dual_weights: Floats, residuals: Floats) -> Floats:
        """Return by how much the kriging misses each datum, kept or not.

        `residuals` are all the data less their drift, in their original order.
        """
        reached = self.factor @ (dual_weights @ self.factor[: dual_weights.size])
        return np.abs(reached[np.argsort(self.order)] - residuals)

    def _parts(self, covariances: Floats, drift: Floats) -> tuple[Floats, Floats]:
        """Return the whitened covariances (n, m) and unmet drift (q, m) of targets.

        The unmet drift is the part of a target's drift terms that simple kriging does
        not reproduce, in the basis of `DriftBasis`.
        """
        white = self.whiten(covariances.T)
        return white, (drift @ self.drift.to_terms).T - self.drift.white.T @ white

    def weights(self, covariances: Floats, drift: Floats) -> Floats:
        """Return the kriging weights (n, m) of the data, for m targets.

        `covariances` (m, n) are those of the targets with the data, and `drift` (m, p)
        holds the targets' drift terms.
        """
        white, unmet = self._parts(covariances, drift)
        return self.whiten(white + self.drift.white @ unmet, 1)

    def explained(self, covariances: Floats, drift: Floats) -> Floats:
        """Return the prior variance less the kriging variance (m,), for m targets.

        The arguments are as in `weights`.
        """
        if self._inverse_root is None:
            white = self.whiten(covariances.T).T
        else:
            white = whitened(covariances, self._inverse_root)
        unmet = drift @ self.drift.to_terms - white @ self.drift.white
        return np.einsum("mn,mn->m", white, white) - (unmet**2).sum(axis=1)

    @cached_property
    def _inverse_root(self) -> Floats | None:
        """L^-1, or None if it would take long or lose digits."""
        pivots = self._factor.diagonal()
        if not 0 < pivots.size <= _MOST_INVERTED:
            return None
        is_sound = pivots.min() > _LEAST_PIVOT * pivots.max()
        return dtrtri(self._factor, lower=True)[0] if is_sound else None

    def explained_between(self, covariances: Floats, drift: Floats) -> Floats:
        """Return the prior covariance less the conditional one (m, m), for m targets.

        The arguments are as in `weights`.
        """
        white, unmet = self._parts(covariances, drift)
        return white.T @ white - unmet.T @ unmet

    @property
    def cost_of_a_target(self) -> float:
        """The floating-point operations that `explained` takes for each target."""
        return float(self.kept.size) ** 2

    def drift_roots(self) -> tuple[Floats, Floats]:
        """Return the dual weights (q, n) and the slopes (q, p) of q kriged fields.

        Their squares add up to the variance that estimating the drift adds.
        """
        return -self.whiten(self.drift.white, 1).T, self.drift.to_terms.T

    def drawn_from(self, white: Floats) -> tuple[Floats, Floats]:
        """Turn standard normals (n, r) into data that follow the model, without drift.

        Return their dual weights under simple kriging, and the data themselves.
        """
        return self.whiten(white, 1), self._factor @ white
