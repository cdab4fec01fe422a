"""The covariance function between any two points, in the form that kriging needs.

*Points* (dim, n) are coordinates as given. *Places* (n, k) are the same points in
isotropic coordinates, with the model's rotation and anisotropy undone. k can differ
from dim, as on the globe. A *radial* covariance depends on the distance alone.
"""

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
    """One radial term of a covariance, tabulated over the distance for speed."""

    table: RadialTable
    horizon: float
    """The distance beyond which the term counts as 0."""
    stretch: Floats | None = None
    """The matrix (k, k) that maps the kernel's places to the term's, if they differ."""

    def places(self, places: Floats) -> Floats:
        """Return the kernel's `places` (n, k) in the term's isotropic coordinates."""
        own = places if self.stretch is None else places @ self.stretch
        return np.ascontiguousarray(own)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A covariance function without its nugget, and the geometry that it acts in."""

    places: Callable[[Floats], Floats]
    """Maps points (dim, n) to places (n, k), their isotropic coordinates."""
    function: Callable[[Floats], Floats]
    """The covariance at distances if `radial`, else at lags (k, n) between places."""
    reach: Callable[[float], float]
    """Maps a level to the distance beyond which the covariance stays under it."""
    origin: Floats
    """The point (dim, 1) near which places have full precision."""
    _: KW_ONLY
    radial: bool
    variance: float
    length: float
    """The longest length scale."""
    nested: tuple["Kernel", ...] = ()
    """The radial kernels that add up to this one, if they differ in geometry."""
    terms: tuple[RadialTerm, ...] = ()
    """Tables that add up to `function`, to rounding. Empty unless all are radial."""
    tables_from: int = WORTH_A_TABLE
    """A `matrix` with at least this many entries is read from the tables in `terms`."""
    is_stationary: ClassVar[bool] = True
    """If False, there is no `function`, and only `matrix` gives the covariances."""

    @property
    def parts(self) -> tuple["Kernel", ...]:
        """The nested kernels, or else this kernel alone."""
        return self.nested or (self,)

    @property
    def unit_steps(self) -> Floats:
        """The isotropic lag (dim, k) of a step of one unit along each axis."""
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
        """Return the covariances (n, m) between places (n, k) and places (m, k).

        With ``workers=0`` the calling thread does all the work. Code that already runs
        inside a task of `run_tasks` must leave it so.
        """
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

        # A single table needs no working arrays, which would have to fit in the cache.
        entries = 1 << 20 if len(tabled) == 1 and workers <= 1 else 1 << 16
        pieces = runs(len(out), entries // len(second)) if out.size else []
        if workers > 1 or (workers and len(pieces) > 1):
            run_tasks(fill, pieces, workers)
        else:
            for run in pieces:
                fill(run)
        return out
