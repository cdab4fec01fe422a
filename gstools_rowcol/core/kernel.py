"""A covariance between any two points, as kriging needs it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from ..kernels.radial import WORTH_A_TABLE, RadialTable
from .mesh import Floats
from .threads import run_tasks, runs


@dataclass(frozen=True, eq=False)
class RadialTerm:
    table: RadialTable
    horizon: float
    """The distance beyond which it counts as 0."""
    stretch: Floats | None = None
    """(k, k), from a kernel's places to its own, if those differ."""

    def places(self, places: Floats) -> Floats:
        own = places if self.stretch is None else places @ self.stretch
        return np.ascontiguousarray(own)


@dataclass(frozen=True, eq=False)
class Kernel:
    """Points are (dim, n). Places are the same points (n, k), made isotropic."""

    places: Callable[[Floats], Floats]
    function: Callable[[Floats], Floats]
    """Of distances if `radial`, and else of the lags (k, n) between places."""
    reach: Callable[[float], float]
    """From a level, to the distance beyond which the covariance stays under it."""
    origin: Floats
    """(dim, 1), the point near which places have full precision."""
    _: KW_ONLY
    radial: bool
    variance: float
    length: float
    """The longest length scale."""
    nested: tuple["Kernel", ...] = ()
    """The radial kernels that it is the sum of, if they differ in geometry."""
    terms: tuple[RadialTerm, ...] = ()
    """Their sum is `function` to rounding. None, unless all are radial."""
    tables_from: int = WORTH_A_TABLE
    """The least matrix that is read from them."""
    is_stationary: ClassVar[bool] = True
    """If not, it has no `function`, and only `matrix` gives its covariances."""

    @property
    def parts(self) -> tuple["Kernel", ...]:
        return self.nested or (self,)

    @property
    def unit_steps(self) -> Floats:
        """The lags (dim, k) between places that are one unit apart along each axis."""
        return self.places(self.origin + np.eye(len(self.origin)))

    @property
    def same_place(self) -> float:
        """The distance under which GSTools takes two points for one."""
        return 1e-8 * min(self.length, 1.0)

    def variances(self, places: Floats) -> Floats:
        return np.full(len(places), self.variance)

    def at(self, lags: Floats) -> Floats:
        """Return the covariance at lags (k, ...) between places."""
        if self.radial:
            return self.function(np.sqrt(np.einsum("k...,k...->...", lags, lags)))
        return self.function(lags.reshape(len(lags), -1)).reshape(lags.shape[1:])

    def matrix(self, first: Floats, second: Floats, workers: int = 0) -> Floats:
        """Return the covariances (n, m) between places; inside a task, no `workers`."""
        out = np.empty((len(first), len(second)))
        terms = self.terms if out.size >= self.tables_from else ()
        tabled = [(t.table, t.places(first), t.places(second)) for t in terms]

        def fill(run: slice) -> None:
            if tabled:
                (table, rows, columns), *others = tabled
                table.between(out[run], rows[run], columns)
                for table, rows, columns in others:
                    table.between(more := np.empty_like(out[run]), rows[run], columns)
                    out[run] += more
            elif self.radial:
                out[run] = self.function(cdist(first[run], second))
            else:
                out[run] = self.at(first[run].T[:, :, None] - second.T[:, None])

        pieces = runs(len(out), (1 << 16) // len(second)) if out.size else []
        if workers:
            run_tasks(fill, pieces, workers)
        else:
            for run in pieces:
                fill(run)
        return out
