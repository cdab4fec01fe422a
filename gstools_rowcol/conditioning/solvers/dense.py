"""The kriging system: factored once, and solved for many sets of values."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from ...core.mesh import Floats
from ...core.progress import first_part
from ...core.sampler import TASK_NODES
from ...core.threads import run_tasks, runs


class DriftBasis:
    """The combinations of the drift's terms that the data determine."""

    def __init__(self, white: Floats) -> None:
        """Take the whitened terms (n, p)."""
        norms = np.linalg.norm(white, axis=0)
        self._unit = np.where(norms > 0, norms, 1.0)
        left, values, right = np.linalg.svd(white / self._unit, full_matrices=False)
        known = values > 1e-11 * values.max(initial=0)
        self.white = left[:, known]
        self._axes = right[known]
        self.to_terms = right[known].T / values[known] / self._unit[:, None]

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

        The others determine a datum if they leave under that share of its variance.
        `matrix` is overwritten, since it may take much of the memory.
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
        self.kept = order[:rank] - 1
        """All the data, with those that are kept first."""
        self.gap_variance = float(factor[(k := 3 * rank // 4), k] ** 2) if rank else 1.0
        """The share of a late datum's variance that those before it leave."""
        factor = factor if rank == len(factor) else factor[:, :rank].copy("F")
        scales = (unit * lean)[self.order]

        def to_covariances(run: slice) -> None:
            for column in range(run.start, run.stop):
                factor[:column, column] = 0
            factor[run.start :, run] *= scales[run.start :, None]

        run_tasks(to_covariances, runs(rank, rows_at_once), workers)
        self.factor = factor
        """F (n, kept), with F F' the covariance of the data in `order`."""
        self._factor = np.asfortranarray(factor[:rank])

        self.crowded = np.arange(rank)[-32:]
        """The kept data that crowd the others most, and draw the largest weights."""
        self.drift = DriftBasis(self.whiten(drift[self.kept]))

    def whiten(self, values: Floats, trans: int = 0) -> Floats:
        return solve_triangular(
            self._factor, values, trans, lower=True, check_finite=False
        )

    def dual(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the dual weights and the slopes of the drift, for values (n, r)."""
        white = self.whiten(values)
        trend = self.drift.white.T @ white
        residual = self.whiten(white - self.drift.white @ trend, 1)
        return residual, self.drift.to_terms @ trend

    def misfit(self, dual_weights: Floats, residuals: Floats) -> Floats:
        """Return by how much `dual_weights` miss each datum, kept or not."""
        reached = self.factor @ (dual_weights @ self.factor[: dual_weights.size])
        return np.abs(reached[np.argsort(self.order)] - residuals)

    def _parts(self, covariances: Floats, drift: Floats) -> tuple[Floats, Floats]:
        white = self.whiten(covariances.T)
        return white, (drift @ self.drift.to_terms).T - self.drift.white.T @ white

    def weights(self, covariances: Floats, drift: Floats) -> Floats:
        """Return the weights (n, m) of the data, for targets (m, n) and (m, p)."""
        white, unmet = self._parts(covariances, drift)
        return self.whiten(white + self.drift.white @ unmet, 1)

    def explained(self, covariances: Floats, drift: Floats) -> Floats:
        """Return the sill less the kriging variance, for the same targets."""
        white, unmet = self._parts(covariances, drift)
        return np.einsum("nm,nm->m", white, white) - (unmet**2).sum(axis=0)

    def explained_between(self, covariances: Floats, drift: Floats) -> Floats:
        """Return the same for each pair of the targets."""
        white, unmet = self._parts(covariances, drift)
        return white.T @ white - unmet.T @ unmet
