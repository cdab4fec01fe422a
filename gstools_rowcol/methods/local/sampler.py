"""Lattices of noise, under bumps that take the shape of each place.

With S the matrix of a place's lengths, the layer exp(-z h^2) gives the cell at u the
weight exp(-2 z (u - x)' inv(S) (u - x)), scaled to a unit variance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.mesh import Floats, Grid, Ints, Mesh
from ...core.noise import Noise, coordinate_address
from ...core.sampler import compact_boxes
from ...core.threads import run_tasks, runs, stop_if_abandoned
from ...kernels.ellipses import EllipseBumps
from ..sparse.points import quick_tree
from .gaps import Gaps, in_frame
from .ladder import Ladder

Shapes = Callable[[Floats], tuple[np.ndarray, Floats]]
"""From points, to the mask of those that have a matrix, and those (n, dim, dim)."""

_TILE_NODES = 4096
_TAPS_IN_A_TILE = 2e8
"""A tenth of a second, between which Python sees Ctrl-C."""
_VALUES_IN_A_BOX = 1 << 20
_LARGEST_BOX = 1 << 24
_MEMBERS_AT_ONCE = 64
_BREAK_EVEN = 0.7
"""A box with more cells for each tap costs more than to make each normal afresh."""
_WHITE = -1


@dataclass(frozen=True, eq=False)
class LocalField:
    """One field of position."""

    ladder: Ladder
    frame: Floats
    """No place has a length under 1 in it."""
    shapes: Shapes
    """In the frame."""
    gaps: Gaps | None
    """None if every point takes every layer."""
    widest: float
    """The most taps of a place, over the least."""
    error: float

    def _add_layer(self, out: Floats, bumps: EllipseBumps, noise: Noise) -> None:
        cells, taps = math.prod(map(len, bumps.sides)), bumps.taps
        in_a_box = cells <= min(_BREAK_EVEN * taps, _LARGEST_BOX)
        at_once = int(4 * _TAPS_IN_A_TILE // max(taps, 1))
        at_once = min(at_once, _VALUES_IN_A_BOX // cells) if in_a_box else at_once // 8
        for run in runs(len(out), at_once):
            if in_a_box:
                bumps.add_from_box(out[run], noise[run].box(*bumps.sides))
            else:
                noise[run].add_bumps(out[run], bumps)
            stop_if_abandoned()

    def at(self, points: Floats, noise: Noise) -> Floats:
        """Return it (realization, n) at near points, and NaN in the gaps of a map."""
        ladder, out = self.ladder, np.full((len(noise), points.shape[1]), np.nan)
        known, matrices = self.shapes(points)
        points, count = points[:, known], ladder.tols.size
        depths = np.full(points.shape[1], count)
        values = np.zeros((len(noise), depths.size))
        if self.gaps:
            depths = ladder.depths(self.gaps(points))
            address = map(coordinate_address, in_frame(self.gaps.frame, points))
            values += noise.child(_WHITE).normal(*address) * np.sqrt(
                ladder.rests[depths]
            )
        places, roots = in_frame(self.frame, points).T, np.linalg.cholesky(matrices)
        for k in range(depths.max(initial=0)):
            own = slice(None) if k < depths.min() else depths > k
            bumps = EllipseBumps(
                np.multiply(places[own], ladder.cells[k], order="C"),
                roots[own],
                ladder.stretches[k],
                ladder.radii[k],
                ladder.amplitudes[k],
            )
            some = np.ascontiguousarray(values[:, own])
            self._add_layer(some, bumps, noise.child(k))
            values[:, own] = some
        out[:, known] = values
        return out


@dataclass(frozen=True, eq=False)
class LocalSampler:
    field: LocalField
    mesh: Mesh

    @property
    def error(self) -> float:
        return self.field.error

    @cached_property
    def _tiles(self) -> list[tuple[slice | Ints, ...]]:
        field, mesh = self.field, self.mesh
        taps = field.widest * field.ladder.taps / field.ladder.tols.size
        size = int(np.clip(_TAPS_IN_A_TILE / taps, 1, _TILE_NODES))
        if isinstance(mesh, Grid):
            gaps = [np.ptp(x) / x.size + 1e-300 for x in mesh.axes]
            sides = np.linalg.norm(field.frame, axis=0) * gaps
            return [*compact_boxes(sides, mesh.shape, size)]
        order = quick_tree(in_frame(field.frame, mesh.points())).indices
        return [(order[run],) for run in runs(order.size, size)]

    def sample(self, out: Floats, noise: Noise, workers: int, add: bool) -> None:
        def sample_tile(task: tuple[tuple[slice | Ints, ...], slice]) -> None:
            box, members = task
            numbers = np.ix_(*(np.r_[run] for run in box))
            nodes = np.ravel_multi_index(numbers, self.mesh.shape)
            values = self.field.at(self.mesh.points(nodes.ravel()), noise[members])
            values = values.reshape(-1, *nodes.shape)
            out[members, *box] = values + out[members, *box] if add else values

        batches = runs(len(out), _MEMBERS_AT_ONCE)
        run_tasks(
            sample_tile, [(x, run) for x in self._tiles for run in batches], workers
        )
