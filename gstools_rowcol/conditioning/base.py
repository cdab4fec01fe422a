"""What kriging and cokriging share: a factored system, and the checks of its data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from ..core.accuracy import warn_accuracy
from ..core.kernel import Kernel
from ..core.memory import require_memory
from ..core.mesh import Floats, Ints, Mesh, outermost_nodes
from ..core.progress import first_part
from ..core.threads import blas_threads
from ..methods.at_data.candidate_nodes import rays, spread_evenly
from .covariances.among_points import PointCovariance
from .covariances.sums.chooser import MODEST_GAP
from .covariances.sums.plain import Drift
from .data.observations import Design, System, dense_system
from .solvers.dense import DenseSystem
from .solvers.iterative import IterativeSystem

# Of the time, for the progress bar.
SHARE_OF_SYSTEM = 0.3
_SHARE_OF_A_SOLVE = 0.05
_SHARE_OF_SOLVING = 0.3
_FEW_DATA = 700
"""One thread factors so many in a hundredth of a second."""
_PROBES_OF_A_FACTOR = 192
_PROBES_OF_AN_ITERATION = 48
"""Fewer, since each takes a small factor of its own."""
_PLACES_ROUND_A_CROWDED_DATUM = 6
_MOST_MISFIT = 1e-4
"""Over the spread of the data. Beyond it, a datum counts as not honoured."""
_STRAINED_DATA = 16
"""Swings are looked for round the data with the largest factors, at as many places."""
_WILD_SWING = 3
"""In spreads of the data, beyond the largest residual."""


def _probe_nodes(mesh: Mesh, count: int) -> Ints:
    """Return the nodes on which the weights are measured: far out, and all over."""
    if mesh.size <= 4 * count / 3:
        return np.arange(mesh.size)
    inside = (spread_evenly(count, len(mesh.shape)) * mesh.shape).astype(np.intp)
    return np.r_[
        outermost_nodes(mesh), np.ravel_multi_index(tuple(inside.T), mesh.shape)
    ]


class OnMesh(Protocol):
    """The kriging of any values at some data, planned for one mesh."""

    @property
    def single(self) -> bool:
        """Whether it may compute in float32."""

    def add(
        self, out: Floats, drift: Drift, misfit: Floats, values: Floats, workers: int
    ) -> None:
        """Add the kriging of `misfit` to `out`, and set the nodes at the data.

        `out` is as from `blank`, `misfit` (r, kept data) and `values` (r, data).
        """


class BaseKriging(ABC):
    """It is factored once, and never changes."""

    name: str
    sill: float
    design: Design
    system: System
    kernel: Kernel
    """That by which data count as near each other."""
    variable_count = 1
    _all_places: Floats
    _remedy = (
        "Average or drop data that nearly coincide, or allow for errors: a nugget "
        "or cond_err, with exact=False. A rougher model helps too."
    )

    @abstractmethod
    def among(self, workers: int, *, tables: bool = True) -> PointCovariance:
        """Return the covariances among all the data."""

    @abstractmethod
    def readings(self, fields: Floats, at_sites: Floats) -> Floats:
        """Return what the kept data (r, n) would be, of a plan's sample."""

    @abstractmethod
    def weights(self, points: Floats, terms: Floats, workers: int) -> Floats:
        """Return those (kept datum, target) of points with these drift terms."""

    @abstractmethod
    def on_mesh(self, mesh: Mesh, workers: int, *, single: bool) -> OnMesh: ...

    @abstractmethod
    def variance(self, mesh: Mesh, drift: Drift, workers: int) -> Floats: ...

    @abstractmethod
    def _around(self, data: Ints, count: int, workers: int) -> Floats:
        """Return the covariances of `count` places round each of `data`."""

    @abstractmethod
    def _fair_sample(self, checks: Ints) -> Ints: ...

    def blank(self, count: int, mesh: Mesh) -> Floats:
        return np.zeros((count, *mesh.shape))

    def blas_threads(self, workers: int) -> AbstractContextManager[None]:
        """Once woken, those of BLAS spin for a while, and would hold up our own."""
        few = self.design.errors.size <= _FEW_DATA
        return blas_threads(1 if few else workers)

    def allows_single(self, dtype: np.dtype) -> bool:
        return dtype == np.float32 and self.system.gap_variance > MODEST_GAP

    def solve(self, misfit: Floats, workers: int) -> tuple[Floats, Floats]:
        """Return the factors (r, n) of the covariances, and those of the drift."""
        with self.blas_threads(workers), first_part(_SHARE_OF_SOLVING):
            factors, slopes = self.system.dual(misfit.T)
        return factors.T.copy(), slopes.T.copy()

    def _offsets(self, count: int) -> Floats:
        """Return lags (count, k) between places, in all directions."""
        length = np.array(self.kernel.length)
        dim = self.kernel.unit_steps.shape[1]
        return rays(count, dim, length / 10, 2 * length)

    def _points_around(self, data: Ints) -> Floats:
        """Return one near each of `data`, in the user's coordinates."""
        lags = self._offsets(data.size) @ np.linalg.pinv(self.kernel.unit_steps, 1e-9)
        return self.design.points[:, data] + lags.T

    def _crowded_weights(self, workers: int) -> Floats:
        """Return those (datum, place) of places where they tend to be largest."""
        system = self.system
        count = _PLACES_ROUND_A_CROWDED_DATUM
        crowded = self._fair_sample(system.kept[system.crowded])
        drift = self.design.drift[np.repeat(crowded, count)]
        return system.weights(self._around(crowded, count, workers), drift)

    def _distances(self, datum: int) -> Floats:
        return np.linalg.norm(self._all_places - self._all_places[datum], axis=1)

    def _name_pair(self, datum: int, values: Floats, name: Callable[[int], str]) -> str:
        """Name a datum, and the neighbour that disagrees with it most steeply."""
        distance = self._distances(datum)
        near = np.argsort(distance, kind="stable")[:9]
        slope = np.abs(values[near] - values[datum]) / (
            distance[near] + self.kernel.same_place
        )
        pair = dict.fromkeys(sorted([datum, int(near[slope.argmax()])]))
        return " and ".join(map(name, pair))

    def bears(self, values: Floats, name: Callable[[int], str], workers: int) -> bool:
        """Raise if `values` cannot be honoured. Warn if they force wild swings."""
        if isinstance(self.system, IterativeSystem) and self.system.bears_anything:
            return True
        kept = self.system.kept
        with self.blas_threads(workers), first_part(_SHARE_OF_A_SOLVE):
            factors, slopes = self.system.dual(values[kept])
        residuals = values - self.design.drift @ slopes
        scale = max(np.sqrt(self.sill), np.ptp(values), 1e-9 * np.abs(values).max())
        misfit = self.system.misfit(factors, residuals)
        if misfit.max() > _MOST_MISFIT * scale:
            without_variance = ", or where its var is 0"
            cause = "" if self.kernel.is_stationary else without_variance
            raise ValueError(
                f"The data {self._name_pair(int(misfit.argmax()), values, name)} "
                f"cannot be honoured: they lie too close for {self.name}{cause}. "
                f"{self._remedy}"
            )
        strained = kept[np.argsort(np.abs(factors))[-_STRAINED_DATA:]]
        some = self._fair_sample(strained[::-1])
        swings = np.abs(self._around(some, _STRAINED_DATA, workers) @ factors)
        if swings.max(initial=0) > np.abs(residuals).max() + _WILD_SWING * scale:
            warn_accuracy(
                f"To pass through {self._name_pair(strained[-1], values, name)}, the "
                f"field of {self.name} swings by {swings.max() / scale:.3g} times the "
                f"spread of the data. {self._remedy}"
            )
            return False
        return True

    def probes(self, mesh: Mesh, drift: Drift) -> tuple[Floats, Floats]:
        """Return the points at which weights are measured, and their drift terms."""
        dense = isinstance(self.system, DenseSystem)
        count = _PROBES_OF_A_FACTOR if dense else _PROBES_OF_AN_ITERATION
        nodes = self._fair_sample(_probe_nodes(mesh, -(-count // self.variable_count)))
        points = mesh.points(nodes)
        terms = drift(points, nodes)
        known = np.isfinite(points).all(axis=0) & np.isfinite(terms).all(axis=1)
        if not self.system.drift.knows(terms[known]):
            raise ValueError(
                f"The {self.design.errors.size} data do not determine the "
                f"{terms.shape[1]} terms of the drift: they are too few, lie on a "
                "line, or share one value of an external drift. Use fewer terms, or "
                "add data."
            )
        return points[:, known], terms[known]

    def _dense_system(self, workers: int) -> DenseSystem:
        """Return its own, or else the one that the kriging variance needs."""
        if isinstance(self.system, DenseSystem):
            return self.system
        require_memory(
            self.design.dense_bytes,
            f"The kriging variance of {self.design.errors.size:,} data",
            "Take the variance of an ensemble instead: with realizations=100 "
            "and post_process=False, it is .var('realization', ddof=1).",
        )
        return dense_system(self.among(workers), self.design, workers)


def require_room(mesh: Mesh, variables: int = 1) -> None:
    job = f"Kriging on a mesh of shape {mesh.shape}"
    require_memory(8.0 * variables * mesh.size, job, "Ask for a window of the mesh.")
