"""Simple kriging from a subset of the kept data.

With K = L L' the covariance matrix of the subset, and k a target's covariances with it,
the subset *explains* |L^-1 k|^2 of the target's variance. That is never more than all
the data explain.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dlauum, dtrtri

from ...core.mesh import Floats, Ints
from ...core.threads import runs
from ..covariances.among_data import DataCovariance
from ..covariances.structures import ObservedStructures
from ..kriging import Kriging
from ..solvers.dense import DenseSystem
from ..solvers.triangular import pivoted_inverse_root
from .tiles import NeighbourSearch
from .trials import white_noise

DETERMINED = 1e-12
"""A datum is left out if the others leave less than this share of the sill."""
_MOST_PRECISION = 1e7
"""If K^-1 has a larger trace than this over the sill, its entries lose too many digits.

Products with it then go through its factors.
"""
_ROWS_AT_ONCE = 256
MOST_FOR_THREADS = 12_000
"""On two threads, OpenBLAS 0.3.30 crashes in a Cholesky factor of 20,000 rows."""


@dataclass(frozen=True, eq=False)
class KeptData:
    """The kept data of a kriging, in the forms in which their subsets are needed."""

    kriging: Kriging

    @cached_property
    def structures(self) -> ObservedStructures:
        return self.kriging.kept_structures.tabled()

    @cached_property
    def neighbours(self) -> NeighbourSearch:
        kriging = self.kriging
        centres = kriging.data.points[:, kriging.system.kept]
        return NeighbourSearch(self.places(centres), self.structures.variables)

    def places(self, points: Floats) -> Floats:
        """Return the coordinates (n, k) in which points count as near each other."""
        kernel = self.kriging.kernel
        return kernel.places(points)[:, : kernel.unit_steps.shape[1]]

    @cached_property
    def _covariance(self) -> DataCovariance:
        return self.kriging.covariance(1).take(self.kriging.system.kept).tabled()

    def among(self, rows: Ints, workers: int = 1) -> Floats:
        """Return the covariance matrix of some of the data."""
        system = self.kriging.system
        if isinstance(system, DenseSystem) and self.structures.points_in_means:
            root = system.factor[rows]  # Quicker than averaging over pairs of points.
            return root @ root.T
        return self._covariance.among(rows, workers)


@dataclass(frozen=True, eq=False)
class Subset:
    """Some of the kept data, none of which the others determine."""

    rows: Ints
    """The positions of the subset's data among the kept data."""
    inverse_root: Floats
    """L^-1"""

    @classmethod
    def of(cls, data: KeptData, rows: Ints, workers: int = 1) -> Self:
        least = DETERMINED * data.kriging.model.sill
        needed, root = pivoted_inverse_root(data.among(rows, workers), least)
        return cls(rows[needed], root)

    @classmethod
    def of_all(cls, data: KeptData, workers: int) -> Self:
        system = data.kriging.system
        rows = np.arange(system.kept.size)
        if not isinstance(system, DenseSystem):
            return cls.of(data, rows, workers)
        return cls(rows, dtrtri(system.factor[: rows.size], lower=True)[0])


@dataclass(frozen=True, eq=False)
class Inverse:
    """The inverse of the covariance matrix of a large subset, and trial data for it."""

    rows: Ints
    entries: Floats
    """K^-1, or L^-1 if `is_factored`."""
    trial_weights: Floats
    """(n, trial), the dual weights of the `trial_data`."""
    trial_data: Floats
    is_factored: bool

    @classmethod
    def of(cls, subset: Subset, sill: float) -> Self:
        """Return the inverse. The subset's `inverse_root` is overwritten."""
        root = subset.inverse_root
        white = white_noise(len(root))
        data = solve_triangular(root, white, lower=True, check_finite=False)
        trials = root.T @ white, data
        if sill * np.linalg.norm(root) ** 2 > _MOST_PRECISION:
            return cls(subset.rows, root, *trials, is_factored=True)
        inverse = dlauum(root, lower=True, overwrite_c=True)[0]
        for run in runs(len(inverse), _ROWS_AT_ONCE):
            inverse[: run.start, run] = inverse[run, : run.start].T
            inverse[run, run] += np.tril(inverse[run, run], -1).T
        return cls(subset.rows, inverse.T, *trials, is_factored=False)

    def block(self, some: Ints) -> list[Floats]:
        """Return matrices whose product is K^-1, within these rows and columns."""
        is_all = some.size == self.rows.size
        if self.is_factored:
            root = self.entries if is_all else self.entries[:, some]
            return [root.T, root]
        if is_all:
            return [self.entries]
        return [self.entries.ravel().take(some[:, None] * self.rows.size + some)]
