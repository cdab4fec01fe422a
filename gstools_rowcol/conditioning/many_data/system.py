"""The kriging system of many data, solved by conjugate gradients."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse.linalg
from scipy.spatial import KDTree

from ...core.accuracy import warn_accuracy
from ...core.kernel import Kernel
from ...core.memory import require_memory
from ...core.mesh import Floats, Grid, Ints, Points
from ...core.progress import steps
from ...core.subset import enclosing_grid
from ...core.threads import blas_threads, run_tasks
from ..kriging_by_fft import NodeKriging
from ..kriging_system import DriftBasis, KrigingSystem
from .preconditioner import inverse_factor
from .sums import CovarianceSums, has_radial_parts

MANY_DATA = 4000
"""Up to here the dense factor takes about a second, and is quicker for each member."""
FAIR_MISS = 3e-4
"""In standard deviations. Beyond it, the plain formulas are worth their time."""
_RESIDUAL = 5e-7
"""The norm to stop at, in standard deviations. No single datum is missed by more."""
_MOST_ITERATIONS = 600
_LOCAL_DATA = 120
_BYTES_PER_DATUM = 12_000

Product = Callable[[Floats, int], Floats]


class NoConvergence(ValueError):
    pass


def _on_nodes(kernel: Kernel, grid: Grid, index: Ints, workers: int) -> Product:
    nodes = np.array(np.unravel_index(index, grid.shape))
    sums = NodeKriging.of(kernel, grid, nodes, workers)
    assert sums is not None

    def product(factors: Floats, workers: int) -> Floats:
        out = np.zeros((1, *grid.shape))
        sums.add(out, factors[None], workers)
        return out.ravel()[index]

    return product


def can_iterate(kernel: Kernel, points: Floats) -> bool:
    """Tell whether there is a fast product with the covariances of the data."""
    return bool(
        kernel.variance and (has_radial_parts(kernel) or enclosing_grid(Points(points)))
    )


def _product(kernel: Kernel, points: Floats, workers: int) -> Product:
    mesh = Points(points)
    if enclosing := enclosing_grid(mesh):
        return _on_nodes(kernel, *enclosing, workers)
    return CovarianceSums(kernel, mesh.given, mesh, 60, workers)


def _twins(places: Floats, distance: float, pinned: np.ndarray) -> Ints:
    """Return for each datum the first that is free of error at its place, or itself."""
    twins, index = np.arange(len(places)), np.flatnonzero(pinned)
    first, second = KDTree(places[index]).query_pairs(distance, output_type="ndarray").T
    np.minimum.at(twins, index[second], index[first])
    while (twins != twins[twins]).any():
        twins = twins[twins]
    return twins


class IterativeSystem:
    """What `KrigingSystem` offers, less the variance. Repeated data are left out."""

    def __init__(
        self,
        kernel: Kernel,
        points: Floats,
        errors: Floats,
        pinned: np.ndarray,
        drift: Floats,
        workers: int,
    ) -> None:
        """`points` (dim, n) are planar. `pinned` marks those with no own error."""
        require_memory(
            _BYTES_PER_DATUM * errors.size + 3e8,
            f"Kriging with {errors.size:,} data",
            "Thin the data, or condition one window of them at a time.",
        )
        self.kernel, self._workers = kernel, workers
        places = kernel.places(points)
        self._twins = _twins(places, kernel.same_place, pinned)
        kept = np.flatnonzero(self._twins == np.arange(len(places)))
        # Neighbours, side by side, share the cache.
        self.kept = kept = kept[KDTree(places[kept]).indices]
        self.points = points[:, kept]
        self._places = places[kept]
        self._errors = errors[kept]
        self._deviation = math.sqrt(kernel.variance + self._errors.min())
        self._whitening = inverse_factor(kernel, self._places, self._errors, workers)
        left = self._whitening.diagonal() ** -2 / (kernel.variance + self._errors)
        self.gap_variance = float(np.quantile(left, 0.25))
        self.crowded = np.argsort(left)[:8]
        self._product = _product(kernel, self.points, workers)

        self.drift = DriftBasis(self._whitening @ drift[kept])
        terms = drift[kept] @ self.drift.to_terms
        # As large as data are, since the solve stops at an absolute residual.
        self._unit = self._deviation / np.abs(terms).max(axis=0)
        self._terms = terms * self._unit
        self._solved_terms = self._solve_all(self._terms)

    def _solve(self, values: Floats, workers: int) -> Floats:
        shape, whitening = (values.size,) * 2, self._whitening
        operator = scipy.sparse.linalg.LinearOperator
        matrix = operator(
            shape, lambda x: self._product(x, workers) + self._errors * x, dtype=float
        )
        inverse = operator(shape, lambda x: (whitening @ x) @ whitening, dtype=float)
        limits = {"rtol": 1e-13, "atol": _RESIDUAL * self._deviation}
        factors, failed = scipy.sparse.linalg.cg(
            matrix, values, maxiter=_MOST_ITERATIONS, M=inverse, **limits
        )
        if failed:
            missed = np.abs(matrix @ factors - values).max() / self._deviation
            raise NoConvergence(
                f"Kriging with {values.size:,} data did not converge: after "
                f"{_MOST_ITERATIONS} iterations it misses a datum by {missed:.2g} "
                "standard deviations. The data lie too close for so smooth a model. "
                "Add a nugget or cond_err, take a rougher model, or thin the data."
            )
        return factors

    def _solve_all(self, values: Floats) -> Floats:
        out, count = np.empty(values.shape, order="F"), values.shape[1]

        def solve(column: int, workers: int = 1) -> None:
            out[:, column] = self._solve(values[:, column], workers)

        if count >= self._workers:
            run_tasks(solve, range(count), self._workers)
        else:
            with blas_threads(1):
                for column in steps(range(count)):
                    solve(column, self._workers)
        return out

    def copes(self) -> bool:
        """Tell whether it is accurate on the roughest of values, if it converges."""
        values = self._deviation * np.sin(np.arange(self.kept.size) ** 2.0)
        return self._miss(self._solve_all(values[:, None])[:, 0], values) <= FAIR_MISS

    def dual(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the factors of the covariances and of the drift, for values (n, r)."""
        columns = values.reshape(len(values), -1)
        trend = np.linalg.solve(
            self._terms.T @ self._solved_terms, self._solved_terms.T @ columns
        )
        factors = self._solve_all(columns - self._terms @ trend)
        slopes = (self.drift.to_terms * self._unit) @ trend
        return factors.reshape(values.shape), slopes.reshape(
            len(slopes), *values.shape[1:]
        )

    def _miss(self, factors: Floats, values: Floats) -> float:
        """Return the worst at some data, by the plain formula, in deviations."""
        some = np.r_[self.crowded, np.linspace(0, factors.size - 1, 56).astype(int)]
        covariances = self.kernel.matrix(
            self._places[some], self._places, self._workers
        )
        reached = covariances @ factors + self._errors[some] * factors[some]
        return np.abs(reached - values[some]).max() / self._deviation

    def misfit(self, factors: Floats, residuals: Floats) -> Floats:
        """Return by how much each repeated datum is missed, and check a few others."""
        missed = self._miss(factors, residuals[self.kept])
        if missed > 1e-3:
            warn_accuracy(
                f"With {factors.size:,} data, the kriging errs by about {missed:.2g} "
                "standard deviations. Very close data magnify the small error of its "
                "fast sums, above all for a model with a finite range. Add a nugget, "
                "or thin the data."
            )
        return np.abs(residuals - residuals[self._twins])

    def weights(self, covariances: Floats, drift: Floats) -> Floats:
        """Return about the weights (n, m), from near data. They only gauge errors."""
        out = np.zeros(covariances.shape[::-1])
        for target, row in enumerate(covariances):
            near = np.argpartition(-np.abs(row), min(_LOCAL_DATA, row.size - 1))[
                :_LOCAL_DATA
            ]
            matrix = self.kernel.matrix(self._places[near], self._places[near])
            constant = np.ones((near.size, min(drift.shape[1], 1)))
            local = KrigingSystem(matrix + np.diag(self._errors[near]), constant, 1e-12)
            near = near[local.kept]
            out[near, target] = local.weights(row[None, near], constant[:1])[:, 0]
        return out
