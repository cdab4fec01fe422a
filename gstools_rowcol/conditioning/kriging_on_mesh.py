"""Kriged values on a mesh, tile by tile, so that memory is not data x nodes."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..core.kernel import Kernel
from ..core.machine import memory_limit
from ..core.mesh import (
    Floats,
    Grid,
    Ints,
    Mesh,
    Points,
    is_even,
    is_window,
    nearest_on_axis,
    same_mesh,
)
from ..core.progress import portion, steps
from ..core.sampler import TASK_NODES
from ..core.threads import blas_threads, run_tasks, runs
from ..methods.at_data.candidate_nodes import spread_evenly
from .design import System
from .kriging_by_fft import NodeKriging, node_numbers
from .kriging_system import KrigingSystem
from .many_data.sums import CovarianceSums, has_radial_parts
from .many_data.system import FAIR_MISS, IterativeSystem

Drift = Callable[[Floats, Ints], Floats]
"""From points (dim, m) and their flat indices in the mesh, to drift terms (m, p)."""


_FEW_DATA = 400
"""Up to here, matrix products beat an FFT for each member."""
_FEW_PAIRS = 1e8
"""Up to here, plain sums over data and nodes take under a second."""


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


def _candidates(
    mesh: Mesh, pins: Floats, curved: bool
) -> Iterator[tuple[Ints, Floats]]:
    """Yield nodes that may lie at `pins` (dim, n), with their coordinates."""
    if not pins.size:
        yield np.empty(0, np.intp), pins
    elif isinstance(mesh, Grid) and mesh.monotonic and not curved:
        index = tuple(map(nearest_on_axis, mesh.axes, pins))
        nodes = np.ravel_multi_index(index, mesh.shape)
        for axes in (mesh.axes, mesh.given):  # The labels of float32 axes count too.
            yield nodes, np.array(list(map(np.take, axes, index)), np.float64)
    else:
        for run in runs(mesh.size, 4 * TASK_NODES):
            nodes = np.arange(run.start, run.stop)
            yield nodes, mesh.points(run)
            if isinstance(mesh, Grid) and any(
                x.dtype != np.float64 for x in mesh.given
            ):
                labels = map(np.take, mesh.given, np.unravel_index(nodes, mesh.shape))
                yield nodes, np.array(list(labels), np.float64)


class Interpolator:
    """The kriging of some data, on any mesh."""

    def __init__(
        self,
        kernel: Kernel,
        system: System,
        points: Floats,
        pins: Floats,
        curved: bool,
    ) -> None:
        """`points` (dim, n) are the data that the system has kept.

        `pins` are the points at which a node equals the datum. `curved` says that equal
        steps of the coordinates are unequal steps between places.
        """
        self.kernel, self.system = kernel, system
        self._pin_points, self._pin_tree = pins, KDTree(kernel.places(pins))
        self.places, self._points, self._curved = kernel.places(points), points, curved
        self._kept: tuple[Mesh, bool, NodeKriging | None, np.ndarray] | None = None
        self._kept_sums: tuple[Mesh, np.ndarray, CovarianceSums] | None = None

    def _by_fft(
        self, mesh: Mesh, single: bool
    ) -> tuple[NodeKriging | None, np.ndarray]:
        """Return the FFT for the data on the nodes, if it pays, and which they are."""
        if (kept := self._kept) and kept[1] == single and same_mesh(kept[0], mesh):
            return kept[2:]
        fft, served = None, np.zeros(len(self.places), bool)
        even = isinstance(mesh, Grid) and len(mesh.shape) > 1 and is_even(mesh.whole)
        if (
            isinstance(mesh, Grid)
            and even
            and not self._curved
            and served.size > _FEW_DATA
        ):
            nodes, on_nodes = node_numbers(mesh.whole, self._points)
            shape = np.array(mesh.whole.shape)[:, None]
            on_nodes &= (np.abs(2 * nodes - shape) <= 2 * shape).all(axis=0)
            if on_nodes.any():
                trial = NodeKriging(self.kernel, mesh, nodes[:, on_nodes], single)
                cells = math.prod(trial.period)
                # The choice suits an ensemble, and is the same for one member.
                if (
                    _FEW_DATA * cells < 4 * on_nodes.sum() * mesh.size
                    and 40 * cells < memory_limit()
                ):
                    fft, served = trial, on_nodes
        if not is_window(mesh):
            self._kept = mesh, single, fft, served
        return fft, served

    def _sums(
        self, mesh: Mesh, data: np.ndarray, workers: int
    ) -> CovarianceSums | None:
        """Return fast sums over some of the data, if those beat plain ones."""
        system, count = self.system, int(data.sum())
        if isinstance(system, IterativeSystem):
            kernel, points, least = system.kernel, system.points, _FEW_PAIRS
        elif system.gap_variance > 1e-3 and not self._curved:
            kernel, points, least = self.kernel, self._points, 10 * _FEW_PAIRS
        else:
            return None
        if (
            count <= _FEW_DATA
            or count * mesh.size < least
            or not has_radial_parts(kernel)
        ):
            return None
        if (
            (kept := self._kept_sums)
            and same_mesh(kept[0], mesh)
            and np.array_equal(kept[1], data)
        ):
            return kept[2]
        self._kept_sums = kept = None
        targets = Points(self.kernel.places(mesh.points()).T) if self._curved else mesh
        sums = CovarianceSums(kernel, points[:, data], targets, 5, workers)
        if not is_window(mesh):
            self._kept_sums = mesh, data, sums
        return sums

    def _is_fair(
        self, sums: Floats, mesh: Mesh, places: Floats, factors: Floats
    ) -> bool:
        """Check some nodes by the plain formula."""
        allowed = FAIR_MISS if isinstance(self.system, IterativeSystem) else 3e-7
        nodes = (spread_evenly(32, 1)[:, 0] * mesh.size).astype(np.intp)
        plain = (
            self.kernel.matrix(self.kernel.places(mesh.points(nodes)), places) @ factors
        )
        return not (
            np.abs(plain - sums[nodes]) > allowed * self.kernel.variance**0.5
        ).any()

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

        # Large factors cancel each other, which takes all the digits.
        modest = self.system.gap_variance > 1e-3
        fft, served = self._by_fft(mesh, modest and out.dtype == np.float32)
        if fft:
            with portion(0, 0.8):
                fft.add(out, factors[:, served], workers)
            factors = factors[:, ~served]
        places = self.places[~served]
        sums = self._sums(mesh, ~served, workers)
        if sums and self._is_fair(
            first := sums(factors[0], workers), mesh, places, factors[0]
        ):
            out[0] += first.reshape(mesh.shape)
            for member in steps(range(1, len(out))):
                out[member] += sums(factors[member], workers).reshape(mesh.shape)
            places, factors = places[:0], factors[:, :0]

        def add_tile(box: tuple[slice, ...]) -> None:
            tile, view = _Tile(self.kernel, mesh, box), out[:, *box]
            near = tile.near(places, self.kernel.horizon)
            covariances = self.kernel.matrix(places[near], tile.places)
            terms = tile.drift(drift).T if slopes.size else None
            everything = near.size == len(places)
            for run in runs(len(out), TASK_NODES // len(tile.places)):
                kriged = (
                    factors[run] if everything else factors[run, near]
                ) @ covariances
                if terms is not None:
                    kriged += slopes[run] @ terms
                view[run] += kriged.reshape(view[run].shape)

        if len(places) or slopes.size:
            with portion(0.8 * bool(fft), 1):
                run_tasks(add_tile, _tiles(mesh.shape, len(places)), workers)
        nodes, pins = self._pinned_nodes(mesh)
        index: Any = (slice(None), *np.unravel_index(nodes, mesh.shape))
        out[index] = pinned[:, pins]

    def _pinned_nodes(self, mesh: Mesh) -> tuple[Ints, Ints]:
        """Return the nodes that lie at one of the pins, and which that is."""
        found = []
        for nodes, points in _candidates(mesh, self._pin_points, self._curved):
            places = np.nan_to_num(self.kernel.places(points), nan=1e100)
            gaps, pins = self._pin_tree.query(
                places, distance_upper_bound=1.0001 * self.kernel.same_place
            )
            found.append(np.array([nodes, pins])[:, np.isfinite(gaps)])
        nodes, pins = np.hstack(found)
        return nodes, pins

    def variance(
        self,
        system: KrigingSystem,
        places: Floats,
        mesh: Mesh,
        drift: Drift,
        sill: float,
        workers: int,
    ) -> Floats:
        """`places` are those of the data that `system` has kept."""
        out = np.empty(mesh.shape)
        with blas_threads(workers):
            for box in steps(_tiles(mesh.shape, len(places))):
                tile = _Tile(self.kernel, mesh, box)
                covariances = self.kernel.matrix(tile.places, places, workers)
                left = sill - system.explained(covariances, tile.drift(drift))
                out[box] = np.maximum(left, 0).reshape(out[box].shape)
        out.ravel()[self._pinned_nodes(mesh)[0]] = 0
        return out
