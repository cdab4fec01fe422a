"""The kriging system of many data, solved by preconditioned conjugate gradients.

With K the covariance matrix of the data z, and F their drift terms,

    b = (F' K^-1 F)^-1 F' K^-1 z,    w = K^-1 (z - F b)

are the slopes of the drift and the dual weights. Each solve with K iterates on fast
sums of covariances, which never form K. Where it is cheaper, a Cholesky factor without
pivots takes their place.

Fast sums err a little, and large dual weights magnify that. A datum's *gap* warns of
it: the share of its variance that is left by kriging from its earlier neighbours.
"""

import math
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree

from ...core.accuracy import warn_accuracy
from ...core.memory import require_memory
from ...core.mesh import Floats
from ...core.progress import first_part, portion, steps
from ...core.threads import blas_threads, runs
from ..covariances.among_data import DataCovariance
from ..covariances.among_points import ALL, affordable_checks
from ..covariances.redundancy import as_sums_of_others
from ..covariances.sums.product import Multiply
from .dense import DenseSystem, DriftBasis
from .preconditioner import Preconditioner

FAIR_MISS = 3e-4
"""The most that fast sums may miss by, in standard deviations.

Beyond it, the dense solver or the plain sums are worth their time.
"""
_RESIDUAL = 5e-7
"""The norm of the residual at which to stop, in standard deviations.

No single datum is then missed by more.
"""
_MOST_ITERATIONS = 600
_VALUES_AT_ONCE = 1 << 21
_USUAL_ITERATIONS = 16
"""The iterations of a typical solve. It only paces the progress bar."""
_LEAST_FILLED_SHARE = 0.75
"""Series that hold less of their entries are better preconditioned by neighbours."""
_LOCAL_DATA = 120
"""The number of near data from which `weights` kriges each target."""
_PAIRS_IN_A_CHECK = 2_000_000
"""If a row of K averages more pairs of points, fewer data are checked."""
_BYTES_PER_DATUM = 12_000
_FRAIL_GAP = 1e-5
"""Below this `gap_variance`, the dual weights are too large for fast sums."""
_SAFE_GAP = 1e-2
"""If no datum's gap is below this, the dual weights are small and need no trial."""
_DETERMINED = 1e-5
"""A kriging deviation under this share of the field's spoils an unpivoted factor."""
_MOST_FACTORED = 8000
"""With more data, a Cholesky factor would hold up the first field by over 4 seconds."""
MOST_MATRIX_COST = 1.5e10
"""The most nanoseconds that forming K may take, where iterating is an option.

Even a few data can take longer, if they are means of many points.
"""
_USUAL_PRODUCTS = 8
"""The expected products with K, in units of the 60 that `Product.cost` prices.

That is 30 members of 16 iterations each.
"""
_FLOP_COST = 1 / 50
"""The nanoseconds for one floating-point operation of a Cholesky factor."""
_SOLVE_COST = 4e4
"""A solve takes as long as this many operations of a matrix product for each datum."""


class NoConvergence(ValueError):
    """Conjugate gradients did not converge in the iterations that they are allowed."""

    pass


class IterativeSystem:
    """The kriging system of many data, with the methods of `DenseSystem`.

    Data that others at the same place determine are left out. Arrays over the data
    cover those `kept`, in that order.
    """

    def __init__(
        self,
        covariance: DataCovariance,
        drift: Floats,
        workers: int,
    ) -> None:
        """Take the matrix of the data, and their `drift` terms (n, p)."""
        errors = covariance.errors
        require_memory(
            _BYTES_PER_DATUM * errors.size + 3e8,
            f"Kriging with {errors.size:,} data",
            "Thin the data, or condition one window of them at a time.",
        )
        kernel = covariance.signal.kernel
        self._workers = workers
        self._repeats = as_sums_of_others(covariance)
        kept = np.flatnonzero(self._repeats.diagonal())
        # The order of a k-d tree keeps neighbours close in memory, for the cache.
        self.kept = kept = kept[KDTree(covariance.signal.places[kept]).indices]
        covariance = covariance.take(kept)
        self._covariance = covariance.tabled()
        self._errors = errors[kept]
        self._deviation = math.sqrt(kernel.variance + self._errors.min())
        with first_part(0.4):
            self._neighbours = Preconditioner(covariance, workers)
        gaps = self._neighbours.whitening.diagonal() ** -2 / (
            kernel.variance + self._errors
        )
        self.gap_variance = float(np.quantile(gaps, 0.25))
        """The lower quartile of the gaps of the data."""
        self.crowded = np.argsort(gaps)[:8]
        """The positions in `kept` of the data with the smallest gaps."""
        self._product = covariance.product(workers)
        exact = self._product.is_trusted
        least = _FRAIL_GAP if self._product.is_plain else _SAFE_GAP
        self._is_safe = bool(exact and gaps.min() > least)
        is_apart = kept.size == errors.size and gaps.min() > _SAFE_GAP
        self.honours_any_values = bool(exact and is_apart)
        """Whether the kriging is sure to meet any values, without wild swings."""
        self._factor = self._cholesky()

        self.drift = DriftBasis(self._neighbours.whitening @ drift[kept])
        terms = drift[kept] @ self.drift.to_terms
        # Scale the terms like data, since the solve stops at an absolute residual.
        self._unit = self._deviation / np.abs(terms).max(axis=0)
        self._terms = terms * self._unit
        self._solved_terms = self._solve_all(self._terms)

    def _cholesky(self) -> Floats | None:
        """Return the Cholesky factor of K, if that is safe and beats iterating."""
        count = self.kept.size
        cost = _FLOP_COST * count**3 / 3 + self._covariance.signal.matrix_cost
        is_brief = (
            count <= _MOST_FACTORED
            and self._covariance.signal.matrix_cost <= MOST_MATRIX_COST
        )
        pays = is_brief and cost < _USUAL_PRODUCTS * self._product.cost
        if not (pays and self.gap_variance > _FRAIL_GAP):
            return None
        job = f"Kriging with {count:,} data"
        require_memory(8.0 * count**2, job, "Thin the data, or free some memory.")
        with first_part(0.3):
            matrix = self._covariance.matrix(ALL, self._workers)
        factor, failed = scipy.linalg.lapack.dpotrf(
            matrix.T, lower=True, clean=False, overwrite_a=True
        )
        determined = failed or factor.diagonal().min() < _DETERMINED * self._deviation
        return None if determined else factor

    @cached_property
    def _near_inverse(self) -> Multiply:
        """The preconditioner: a product with an approximate inverse of K."""
        series = self._product.series
        # Nested structures that differ in geometry do not agree on which data are
        # neighbours, so there the series make the better preconditioner.
        if (
            series
            and self._covariance.signal.kernel.nested
            and series.filled_share >= _LEAST_FILLED_SHARE
        ):
            return series.near_inverse(self._errors)
        return self._neighbours.best()

    def _conjugate_gradients(self, values: Floats, sums: Multiply) -> Floats:
        """Solve K w = z for each row z of `values` (r, n).

        `sums` multiplies by K less its diagonal of errors. All the rows share each such
        product, which SciPy's solver does not allow.
        """
        dual_weights = np.zeros(values.shape)
        residuals = values.copy()
        directions = np.zeros(values.shape)
        energies = np.ones(len(values))
        enough = np.maximum(
            _RESIDUAL * self._deviation, 1e-13 * np.linalg.norm(values, axis=1)
        )
        for iteration in range(_MOST_ITERATIONS):
            rows = np.flatnonzero(~(np.linalg.norm(residuals, axis=1) < enough))
            if not rows.size:
                return dual_weights
            preconditioned = self._near_inverse(residuals[rows])
            energy = np.einsum("rn,rn->r", preconditioned, residuals[rows])
            direction = (
                preconditioned + (energy / energies[rows])[:, None] * directions[rows]
            )
            done = 1 - np.exp(-np.array([iteration, iteration + 1]) / _USUAL_ITERATIONS)
            with portion(*done):
                image = sums(direction) + self._errors * direction
            step = (energy / np.einsum("rn,rn->r", direction, image))[:, None]
            dual_weights[rows] += step * direction
            residuals[rows] -= step * image
            directions[rows] = direction
            energies[rows] = energy
        raise NoConvergence(
            f"Kriging with {values.shape[1]:,} data did not converge: after "
            f"{_MOST_ITERATIONS} iterations it misses a datum by "
            f"{np.abs(residuals).max() / self._deviation:.2g} standard deviations. The "
            "data lie too close for so smooth a model. Add a nugget or cond_err, take "
            "a rougher model, or thin the data."
        )

    def _solve_all(self, values: Floats) -> Floats:
        """Return K^-1 times `values` (n, r), by the factor if there is one."""
        if self._factor is None:
            return self._iterate(values, self._product.quickest)
        half = scipy.linalg.solve_triangular(
            self._factor, values, lower=True, check_finite=False
        )
        return scipy.linalg.solve_triangular(
            self._factor, half, "T", lower=True, check_finite=False
        )

    def _iterate(self, values: Floats, sums: Multiply) -> Floats:
        """Return K^-1 times `values` (n, r) by conjugate gradients, in batches."""
        out = np.empty(values.shape, order="F")
        with blas_threads(1):
            for run in steps(runs(values.shape[1], _VALUES_AT_ONCE // len(values))):
                out[:, run] = self._conjugate_gradients(values[:, run].T.copy(), sums).T
        return out

    def copes(self) -> bool:
        """Tell whether the solver is accurate enough, even for the roughest of values.

        It may run a trial solve, which raises `NoConvergence` if it does not converge.
        """
        if self.gap_variance <= _FRAIL_GAP:
            return False
        if self._is_safe:
            return True
        return self._miss_of_a_trial() <= FAIR_MISS

    def require_convergence(self) -> None:
        """Raise NoConvergence now, if the data lie so close that a later solve may."""
        if self.gap_variance <= _FRAIL_GAP:
            self._miss_of_a_trial()

    def _miss_of_a_trial(self) -> float:
        """Solve for very rough values, and return the `_miss` of that solution."""
        values = self._deviation * np.sin(np.arange(self.kept.size) ** 2.0)
        dual_weights = self._iterate(values[:, None], self._product.general)
        return self._miss(dual_weights[:, 0], values)

    def dual(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the dual weights and the slopes of the drift, for values (n, r)."""
        columns = values.reshape(len(values), -1)
        coefficients = np.linalg.solve(
            self._terms.T @ self._solved_terms, self._solved_terms.T @ columns
        )
        dual_weights = self._solve_all(columns - self._terms @ coefficients)
        slopes = (self.drift.to_terms * self._unit) @ coefficients
        return dual_weights.reshape(values.shape), slopes.reshape(
            len(slopes), *values.shape[1:]
        )

    def explained_between(self, covariances: Floats, drift: Floats) -> Floats:
        """Return the prior covariance less the conditional one (m, m), for m targets.

        `covariances` (m, n) are those of the targets with the data, and `drift` (m, p)
        holds the targets' drift terms.
        """
        terms = drift @ self.drift.to_terms * self._unit
        unmet = terms.T - (covariances @ self._solved_terms).T
        of_drift = unmet.T @ np.linalg.solve(self._terms.T @ self._solved_terms, unmet)
        both = covariances @ self._solve_all(covariances.T) - of_drift
        return (both + both.T) / 2

    def explained(self, covariances: Floats, drift: Floats) -> Floats:
        """Return the diagonal (m,) of `explained_between`."""
        simple = np.einsum("mn,nm->m", covariances, self._solve_all(covariances.T))
        dual_weights, slopes = self.drift_roots()
        unmet = dual_weights @ covariances.T + slopes @ drift.T
        return simple - np.square(unmet).sum(axis=0)

    @property
    def cost_of_a_target(self) -> float:
        """The floating-point operations that `explained` takes for each target."""
        count = self.kept.size
        return _SOLVE_COST * count if self._factor is None else 2.0 * count**2

    def drift_roots(self) -> tuple[Floats, Floats]:
        """Return the dual weights (q, n) and the slopes (q, p) of q kriged fields.

        Their squares add up to the variance that estimating the drift adds.
        """
        gram = self._terms.T @ self._solved_terms
        root = np.linalg.inv(np.linalg.cholesky((gram + gram.T) / 2))
        return -root @ self._solved_terms.T, root @ (self.drift.to_terms * self._unit).T

    def drawn_from(self, white: Floats) -> tuple[Floats, Floats]:
        """Turn standard normals (n, r) into data that nearly follow the model.

        Return their dual weights under simple kriging, and the data themselves. The
        preconditioner stands in for the inverse of K, so that nothing is solved.
        """
        dual_weights = (self._neighbours.whitening.T @ white).T
        data = self._product.quickest(dual_weights) + self._errors * dual_weights
        return dual_weights.T, data.T

    def _miss(self, dual_weights: Floats, values: Floats) -> float:
        """Return by how much `dual_weights` miss the `values`, in standard deviations.

        It is the worst among a few data, the most crowded included. Their rows of K are
        formed entry by entry, so the check does not rely on the fast sums.
        """
        some = np.r_[
            self.crowded, np.linspace(0, dual_weights.size - 1, 56).astype(int)
        ]
        some = affordable_checks(
            some, self._covariance.signal.pairs_of_a_row, _PAIRS_IN_A_CHECK
        )
        covariances = self._covariance.matrix(some, self._workers)
        reached = covariances @ dual_weights
        return np.abs(reached - values[some]).max() / self._deviation

    def misfit(self, dual_weights: Floats, residuals: Floats) -> Floats:
        """Return how far each datum is from the value that the kept data give it.

        That is 0 for the kept data. A few of those are checked too, and a large miss
        gives a warning. `residuals` are the values of all the data less their drift.
        """
        missed = self._miss(dual_weights, residuals[self.kept])
        if missed > 1e-3:
            warn_accuracy(
                f"With {dual_weights.size:,} data, the kriging errs by about "
                f"{missed:.2g} standard deviations. Very close data magnify the small "
                "error of its fast sums, above all for a model with a finite range. "
                "Add a nugget, or thin the data."
            )
        return np.abs(residuals - self._repeats @ residuals)

    def weights(self, covariances: Floats, drift: Floats) -> Floats:
        """Return approximate kriging weights (n, m), which serve only to gauge errors.

        Each of the m targets is kriged from the data with which it has the largest
        `covariances` (m, n). Any `drift` counts as just a constant.
        """
        out = np.zeros(covariances.shape[::-1])
        for target, row in enumerate(covariances):
            near = np.argpartition(-np.abs(row), min(_LOCAL_DATA, row.size - 1))[
                :_LOCAL_DATA
            ]
            matrix = self._covariance.near_matrix(near)
            constant = np.ones((near.size, min(drift.shape[1], 1)))
            local = DenseSystem(matrix, constant, 1e-12)
            near = near[local.kept]
            out[near, target] = local.weights(row[None, near], constant[:1])[:, 0]
        return out
