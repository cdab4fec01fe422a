"""Kriged values on a mesh, tile by tile, so that memory is not data x nodes."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..core.mesh import Floats, Grid, Ints, Mesh
from ..core.progress import steps
from ..core.sampler import TASK_NODES
from ..core.threads import blas_threads, run_tasks, runs
from .kernel import Kernel
from .kriging_system import KrigingSystem

Drift = Callable[[Floats, Ints], Floats]
"""From points (dim, m) and their flat indices in the mesh, to drift terms (m, p)."""


def _tiles(shape: Sequence[int], data: int) -> list[tuple[slice, ...]]:
    """Cut a mesh into compact boxes whose covariances with the data stay small."""
    sides = list(shape)
    while math.prod(sides) > np.clip((1 << 20) // max(data, 1), 128, 1 << 14):
        longest = int(np.argmax(sides))
        sides[longest] = -(-sides[longest] // 2)
    return list(itertools.product(*map(runs, shape, sides)))


@dataclass(frozen=True, eq=False)
class _Tile:
    kernel: Kernel
    mesh: Mesh
    box: tuple[slice, ...]

    def _points(self, axes: Sequence[Floats]) -> Floats:
        if not isinstance(self.mesh, Grid):
            return self.mesh.points(*self.box)
        columns = np.meshgrid(
            *map(np.ndarray.__getitem__, axes, self.box), indexing="ij"
        )
        return np.array(columns, np.float64).reshape(len(columns), -1)

    @cached_property
    def points(self) -> Floats:
        return self._points(self.mesh.axes if isinstance(self.mesh, Grid) else ())

    @cached_property
    def places(self) -> Floats:
        return self.kernel.places(self.points)

    @cached_property
    def _ball(self) -> tuple[Floats, float]:
        finite = self.places[np.isfinite(self.places[:, 0] + self.places[:, -1])]
        centre = (finite if finite.size else np.zeros_like(self.places)).mean(axis=0)
        return centre[None], float(cdist(centre[None], finite).max(initial=0))

    def drift(self, drift: Drift) -> Floats:
        index = np.ix_(*(np.arange(run.start, run.stop) for run in self.box))
        nodes = np.ravel_multi_index(index, self.mesh.shape).ravel()
        return drift(self.points, self.mesh.in_whole(nodes))

    def near(self, places: Floats, distance: float) -> Ints:
        """Return those of `places` that may lie within `distance` of a node."""
        centre, radius = self._ball
        return np.flatnonzero(cdist(centre, places)[0] <= 1.01 * radius + distance)

    def coincident(self, places: Floats) -> tuple[Ints, Ints]:
        """Return the nodes that lie at one of `places`, and which that is."""
        near = self.near(places, self.kernel.same_place + 1e-6 * self.kernel.length)
        if not near.size:
            return near, near
        distance = cdist(self.places, places[near])
        given = list(self.mesh.given)
        if any(axis.dtype != np.float64 for axis in given):  # Its labels count too.
            labels = self.kernel.places(self._points(given))
            distance = np.minimum(distance, cdist(labels, places[near]))
        nodes = np.flatnonzero(distance.min(axis=1) <= self.kernel.same_place)
        return nodes, near[distance[nodes].argmin(axis=1)]


@dataclass(frozen=True, eq=False)
class Interpolator:
    """The kriging of some data, on any mesh."""

    kernel: Kernel
    system: KrigingSystem
    places: Floats
    """(n, k), of the data that the system has kept."""
    pins: Floats
    """The places at which a node equals the datum."""

    def add(
        self,
        out: Floats,
        mesh: Mesh,
        drift: Drift,
        values: Floats,
        pinned: Floats,
        workers: int,
    ) -> None:
        """Add the kriging of `values` to `out`, and set the nodes at the pins.

        `out` is (r, *mesh shape), `values` (r, n) and `pinned` (r, pins).
        """
        with blas_threads(workers):
            factors, slopes = (a.T.copy() for a in self.system.dual(values.T))

        def add_tile(box: tuple[slice, ...]) -> None:
            tile, view = _Tile(self.kernel, mesh, box), out[:, *box]
            near = tile.near(self.places, self.kernel.horizon)
            covariances = self.kernel.matrix(self.places[near], tile.places)
            terms = tile.drift(drift).T if slopes.size else None
            everything = near.size == len(self.places)
            for run in runs(len(out), TASK_NODES // len(tile.places)):
                kriged = (
                    factors[run] if everything else factors[run, near]
                ) @ covariances
                if terms is not None:
                    kriged += slopes[run] @ terms
                view[run] += kriged.reshape(view[run].shape)
            nodes, pins = tile.coincident(self.pins)
            index: Any = (slice(None), *np.unravel_index(nodes, view.shape[1:]))
            view[index] = pinned[:, pins]

        run_tasks(add_tile, _tiles(mesh.shape, len(self.places)), workers)

    def variance(self, mesh: Mesh, drift: Drift, sill: float, workers: int) -> Floats:
        out = np.empty(mesh.shape)
        with blas_threads(workers):
            for box in steps(_tiles(mesh.shape, len(self.places))):
                tile = _Tile(self.kernel, mesh, box)
                covariances = self.kernel.matrix(tile.places, self.places, workers)
                left = sill - self.system.explained(covariances, tile.drift(drift))
                left[tile.coincident(self.pins)[0]] = 0
                out[box] = np.maximum(left, 0).reshape(out[box].shape)
        return out
