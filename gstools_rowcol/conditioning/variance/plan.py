"""The kriging variance, by the route that suits the size of the job.

With K the covariance matrix of the data and F their drift terms, a target with the
covariances k and the drift terms f has the variance

    C(0) - k'K^-1 k + u'(F'K^-1 F)^-1 u,    u = f - F'K^-1 k

The last term is a sum of squares of a few kriged fields, and is exact. The middle one
takes a time of data^2 for each target, so `by_tiles.py` approximates it in large jobs.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from ...core.accuracy import warn_accuracy
from ...core.last import Last
from ...core.memory import fits_in_memory
from ...core.mesh import Floats, Ints
from ...core.progress import first_part
from ...core.threads import blas_threads, run_tasks, runs
from ...planning.method import Attributes
from ..kriging import Kriging
from ..solvers.choice import MOST_FOR_A_FALLBACK, dense_bytes
from .by_tiles import ByTiles
from .subsets import MOST_FOR_THREADS, Inverse, KeptData, Subset
from .targets import Targets
from .trials import Tolerance, white_noise

_TOL = 1e-4
_TOL_OF_MANY_DATA = 1e-3
"""The default errors as shares of the sill, with and without an inverse of all data."""
_CHEAP = 2e10
"""So many floating-point operations take a few tenths of a second."""
_CHEAP_TARGET = 250**2
"""At this cost for each target, a neighbourhood would be no quicker."""
_LEAST_TOL_OF_SINGLE = 2e-5
"""Products in float32 err by a few millionths of the sill."""
_ENTRIES_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False)
class VariancePlan:
    """The route to one call's variances, with all that its windows can share."""

    data: KeptData
    tol: float
    is_exact: bool
    can_invert: bool
    """Whether the inverse of all the data may be formed."""
    inverse: Last[Inverse]

    @classmethod
    def of(cls, kriging: Kriging, targets: int, tol: float | None) -> Self:
        """Choose the route for so many `targets` in all, and the user's `tol`."""
        count = kriging.system.kept.size
        can_invert = count <= MOST_FOR_A_FALLBACK and fits_in_memory(dense_bytes(count))
        cost = kriging.system.cost_of_a_target
        rows = targets * kriging.model.variable_count
        return cls(
            KeptData(kriging),
            tol or (_TOL if can_invert else _TOL_OF_MANY_DATA),
            cost <= _CHEAP_TARGET or cost * rows <= _CHEAP,
            can_invert,
            Last(),
        )

    @cached_property
    def _trials(self) -> tuple[Floats, Floats]:
        system = self.data.kriging.system
        return system.drawn_from(white_noise(system.kept.size))

    def _inverse(self, workers: int) -> Inverse:
        kriging = self.data.kriging
        is_safe = kriging.system.kept.size <= MOST_FOR_THREADS
        with blas_threads(workers if is_safe else 1):
            return Inverse.of(Subset.of_all(self.data, workers), kriging.model.sill)

    def drift_roots(self) -> tuple[Floats, Floats]:
        """Return the dual weights (q, n) and slopes (q, p) that `at` needs kriged."""
        dual_weights, slopes = self.data.kriging.system.drift_roots()
        count = 0 if self.is_exact else len(slopes)
        return dual_weights[:count], slopes[:count]

    def at(self, targets: Targets, of_drift: Floats) -> tuple[Floats, float]:
        """Return the variances (variable, m), and their error as a share of the sill.

        `of_drift` are the targets' fields for the `drift_roots`.
        """
        sill = self.data.kriging.model.sill
        error = 0.0
        if self.is_exact or not targets.count:
            variances = targets.prior - self._exactly_explained(targets)
        else:
            variances = targets.prior + np.einsum("qvm,qvm->vm", of_drift, of_drift)
            tol = max(self.tol - targets.error, self.tol / 2)
            single = targets.kriging.allows_single(np.dtype(np.float32))
            tolerance = Tolerance(tol, sill, single and tol >= _LEAST_TOL_OF_SINGLE)
            with first_part(0.05), blas_threads(1):
                trials = self._trials
            tiles = ByTiles(self.data, targets, variances, tolerance, trials)
            make = partial(self._inverse, targets.workers)
            tiles.run(partial(self.inverse.get, (), make) if self.can_invert else None)
            variances -= tiles.explained
            error = float(tiles.errors.max()) / sill
        np.maximum(variances, 0, out=variances)
        if targets.equalities is not None:
            variances[*targets.equalities[:2]] = 0
        return variances, error + targets.error

    def _exactly_explained(self, targets: Targets) -> Floats:
        """Return the prior variances less the kriging variances, from all the data."""
        kriging = self.data.kriging
        system = kriging.system
        rows: Ints = np.arange(system.kept.size)
        out = np.zeros(targets.prior.shape)

        def work(run: slice) -> None:
            some = targets.take(np.arange(run.start, run.stop))
            covariances = some.covariances(kriging.kept_structures, rows)
            explained = system.explained(covariances, some.stacked_terms())
            out[:, run] = explained.reshape(len(out), -1)

        length = max(_ENTRIES_AT_ONCE // (len(out) * max(rows.size, 1)), 128)
        run_tasks(work, runs(targets.count, length), targets.workers)
        return out

    def attributes(self, error: float) -> Attributes:
        """Return the attributes that record an `error` from `at`."""
        return {"variance_error": error, "variance_tol": self.tol}

    def warn_if_missed(self, error: float) -> None:
        """Warn if an `error` from `at` exceeds the tolerance."""
        if error > max(self.tol, 1e-9):
            warn_accuracy(
                f"The kriging variance errs by up to {error:.2g} of the sill, and not "
                f"tol={self.tol:g}. That would take too many data for each node, or "
                "too many points for each mean. Pass a looser tol, thin the data, or "
                "split very large supports."
            )
