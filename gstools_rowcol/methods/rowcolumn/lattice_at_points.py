"""Lattice bumps summed at scattered points.

Points are split into leaves that are compact on the lattice. Neighbours in a leaf
form groups that share one patch of noise, so the sum is again a matrix product.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse

from ...core.mesh import Floats, Ints, Mesh
from ...core.noise import Noise
from ...core.progress import steps
from ...core.sampler import TASK_NODES
from ...core.threads import run_tasks, runs
from .lattice import Lattice, take_windows

_POINTS_AT_ONCE = 1 << 20
_LEAF_POINTS = 1 << 14
_GROUP_SIDE = 4  # In cells.
_GROUP_POINTS = 128


def _locate(lattice: Lattice, points: Floats) -> tuple[Ints, Floats]:
    """Return the cells and fractions (dim, n), rounded as they are on a grid."""
    cells, fractions = np.zeros(points.shape, np.int64), np.zeros(points.shape)
    for run in runs(points.shape[1], _LEAF_POINTS):
        for column, row in combinations_with_replacement(range(lattice.dim), 2):
            whole, fraction = lattice.locate(row, column, points[column, run])
            cells[row, run] += whole
            fractions[row, run] += fraction
    return cells, fractions


def implied_covariance(lattice: Lattice, points: Floats) -> Floats:
    """Return the covariance (n, n) that the bumps give, errors and all."""
    count = points.shape[1]
    covariance = np.ones((count, count))
    for axis, (cells, fractions) in enumerate(
        zip(*_locate(lattice, points), strict=True)
    ):
        bumps = lattice.bumps(axis, fractions)
        columns = np.unique(
            np.add.outer(cells, np.arange(bumps.shape[1])), False, True
        )[1]
        rows = np.arange(0, bumps.size + 1, bumps.shape[1])
        matrix = scipy.sparse.csr_array((bumps.ravel(), columns.ravel(), rows))
        covariance *= (matrix @ matrix.T).toarray()
    return covariance


def _leaves(
    cells: Ints, index: Ints, taps: tuple[int, ...]
) -> Iterator[tuple[Ints, int]]:
    """Halve a set of points until each part fits in a task.

    Yield the points of each part, and how many realizations a task can take.
    """
    spread = np.ptp(cells, axis=1)
    noise = min(np.prod(spread + taps, dtype=float), index.size * math.prod(taps))
    if index.size == 1 or (index.size <= _LEAF_POINTS and noise <= TASK_NODES):
        yield index, int(TASK_NODES / max(noise, index.size))
        return
    order = np.argpartition(cells[spread.argmax()], index.size // 2)
    for half in np.split(order, [index.size // 2]):
        yield from _leaves(cells.take(half, axis=1), index[half], taps)


def _group(cells: Ints) -> tuple[Ints, int]:
    """Return the groups (group, point) and their side; repeats fill the gaps."""
    bins = cells // _GROUP_SIDE
    key = np.ravel_multi_index(tuple(bins), tuple(bins.max(axis=1) + 1))
    order = np.argsort(key)
    begins = np.flatnonzero(np.diff(key[order], prepend=-1))
    length = min(key.size // begins.size, _GROUP_POINTS)
    if length < 2:
        return order[:, None], 1
    ends = np.append(begins[1:], key.size)
    counts = -(-(ends - begins) // length)
    owner = np.repeat(np.arange(begins.size), counts)
    rank = np.arange(owner.size) - (np.cumsum(counts) - counts)[owner]
    slots = (begins[owner] + rank * length)[:, None] + np.arange(length)
    return order[np.minimum(slots, ends[owner, None] - 1)], _GROUP_SIDE


def _contract(patches: Floats, weights: list[Floats]) -> Floats:
    """Sum (realization, group, *cells) against a (group, point, cell) for each axis."""
    first, *others = weights
    values = first @ patches.reshape(*patches.shape[:3], -1)
    for later in others[:-1]:
        values = values.reshape(*values.shape[:3], later.shape[-1], -1)
        values = (later[:, :, None] @ values)[:, :, :, 0]
    return np.einsum("rgpk,gpk->rgp", values, others[-1]) if others else values[..., 0]


class _Leaf:
    """Points that one task serves."""

    def __init__(self, lattice: Lattice, cells: Ints, fractions: Floats) -> None:
        self._lattice, self._fractions = lattice, fractions
        self._origin = cells.min(axis=1)
        self._cells = cells - self._origin[:, None]
        self._box = self._cells.max(axis=1) + lattice.taps + _GROUP_SIDE
        count = cells.shape[1]
        self._sparse = np.prod(self._box, dtype=float) > count * math.prod(lattice.taps)
        lone: tuple[Ints, int] = np.arange(count)[:, None], 1
        self._groups, self._side = lone if self._sparse else _group(self._cells)
        self._widths = [taps + self._side - 1 for taps in lattice.taps]

    def sample(self, noise: Noise) -> Floats:
        """Return the values (realization, point)."""
        members = len(noise)
        out = np.empty((members, self._cells.shape[1]))
        box = None
        if not self._sparse:
            spans = map(np.arange, self._origin, self._origin + self._box)
            box = noise.normal(*np.ix_(*spans))
        first, *others = self._widths
        group_size = members * max(first, self._groups.shape[1]) * math.prod(others)
        for run in runs(len(self._groups), TASK_NODES // group_size):
            groups = self._groups[run]
            cells = self._cells[:, groups]
            corner = cells[:, :, :1] // self._side * self._side
            fractions = self._fractions[:, groups]
            weights = [
                self._lattice.banded(k, cells[k] - corner[k], fractions[k], width)
                for k, width in enumerate(self._widths)
            ]
            patches = self._patches(noise, box, corner[:, :, 0])
            out[:, groups] = _contract(patches, weights)
        return out

    def _patches(self, noise: Noise, box: Floats | None, corner: Ints) -> Floats:
        """Return the noise (realization, group, *cells) from each group's corner on."""
        steps = np.ix_(*map(np.arange, self._widths))
        if box is None:
            corner = corner + self._origin[:, None]
            return noise.normal(*map(np.add.outer, corner, steps))
        strides = np.array(box.strides) // box.itemsize
        starts = np.add.outer(np.arange(len(box)) * strides[0], strides[1:] @ corner)
        for stride, width in zip(strides[1:-1], self._widths, strict=False):
            starts = np.add.outer(starts, stride * np.arange(width))
        return take_windows(box, starts, self._widths[-1])


class PointSampler:
    """The field of a lattice, point by point."""

    def __init__(self, lattice: Lattice, mesh: Mesh) -> None:
        self.error = lattice.error
        self._lattice, self._mesh = lattice, mesh

    def sample(self, out: Floats, noise: Noise, workers: int, add: bool) -> None:
        flat = out.reshape(len(out), -1)
        for run in steps(runs(self._mesh.size, _POINTS_AT_ONCE)):
            cells, fractions = _locate(self._lattice, self._mesh.points(run))
            leaves = _leaves(cells, np.arange(cells.shape[1]), self._lattice.taps)
            tasks = [(i, r) for i, batch in leaves for r in runs(len(out), batch)]
            work = partial(
                self._sample_leaf, flat[:, run], cells, fractions, noise, add
            )
            run_tasks(work, tasks, workers)

    def _sample_leaf(
        self,
        out: Floats,
        cells: Ints,
        fractions: Floats,
        noise: Noise,
        add: bool,
        task: tuple[Ints, slice],
    ) -> None:
        index, members = task
        leaf = _Leaf(self._lattice, cells[:, index], fractions[:, index])
        values = leaf.sample(noise[members])
        out[members, index] = values + out[members, index] if add else values
