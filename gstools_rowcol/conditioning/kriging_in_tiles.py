"""Plain sums on a mesh, tile by tile, so that memory is not data x nodes."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..core.kernel import Kernel
from ..core.mesh import Floats, Grid, Ints, Mesh
from ..core.progress import steps
from ..core.sampler import TASK_NODES
from ..core.threads import run_tasks, runs
from .kriging_system import KrigingSystem

Drift = Callable[[Floats, Ints], Floats]
"""From points (dim, m) and their flat indices in the mesh, to drift terms (m, p)."""


def no_drift(points: Floats, nodes: Ints) -> Floats:
    return np.empty((points.shape[1], 0))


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

    @cached_property
    def points(self) -> Floats:
        if not isinstance(self.mesh, Grid):
            return self.mesh.points(*self.box)
        axes = map(np.ndarray.__getitem__, self.mesh.axes, self.box)
        columns = np.meshgrid(*axes, indexing="ij")
        return np.array(columns).reshape(len(columns), -1)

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


@dataclass(frozen=True, eq=False)
class PlainSums:
    """The covariances of the data at `places` with each node, formed as needed."""

    kernel: Kernel
    mesh: Mesh
    places: Floats

    def at(self, nodes: Ints, factors: Floats) -> Floats:
        targets = self.kernel.places(self.mesh.points(nodes))
        return self.kernel.matrix(targets, self.places) @ factors

    def add(
        self,
        out: Floats,
        factors: Floats,
        workers: int,
        drift: Drift = no_drift,
        slopes: Floats | None = None,
    ) -> None:
        """Add the sums, and in the same pass the `drift` times its `slopes` (r, p)."""
        kernel, places = self.kernel, self.places
        drifts = slopes is not None and slopes.size > 0

        def add_tile(box: tuple[slice, ...]) -> None:
            tile, view = _Tile(kernel, self.mesh, box), out[:, *box]
            near = tile.near(places, kernel.horizon)
            covariances = kernel.matrix(places[near], tile.places)
            own = factors if near.size == len(places) else factors[:, near]
            terms = tile.drift(drift).T if drifts else None
            for run in runs(len(out), TASK_NODES // len(tile.places)):
                kriged = own[run] @ covariances
                if terms is not None and slopes is not None:
                    kriged += slopes[run] @ terms
                view[run] += kriged.reshape(view[run].shape)

        if len(places) or drifts:
            run_tasks(add_tile, _tiles(self.mesh.shape, len(places)), workers)

    def explained(self, system: KrigingSystem, drift: Drift, workers: int) -> Floats:
        """Return the sill less the kriging variance. `system` has kept these data."""
        out = np.empty(self.mesh.shape)
        for box in steps(_tiles(out.shape, len(self.places))):
            tile = _Tile(self.kernel, self.mesh, box)
            covariances = self.kernel.matrix(tile.places, self.places, workers)
            explained = system.explained(covariances, tile.drift(drift))
            out[box] = explained.reshape(out[box].shape)
        return out
