"""The moving average of a `Lattice` at scattered points.

The points are split into *leaves*, groups of close points as in a k-d tree, so that the
points of a leaf can share one box of lattice noise.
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
from ...kernels.bumps import Places, locate
from ...kernels.patches import bump_sums
from .lattice import Lattice

_POINTS_AT_ONCE = 1 << 20
"""The most points that are located on the lattice and split into leaves together."""
_LEAF_POINTS = 1 << 14
"""The most points in a leaf."""


def _locate(lattice: Lattice, points: Floats) -> Places:
    """Return the lattice cells of points (dim, n), and the fractions that are left.

    Each term of T x is rounded by itself, as on a grid, so both take the same taps.
    """
    cells = np.zeros(points.shape, np.int64)
    fractions = np.zeros(points.shape)
    for run in runs(points.shape[1], _LEAF_POINTS):
        for column, row in combinations_with_replacement(range(lattice.dim), 2):
            x = np.ascontiguousarray(points[column, run])
            whole, fraction = locate(lattice.transform[row, column], x)
            cells[row, run] += whole
            fractions[row, run] += fraction
    return Places(cells, fractions)


def implied_covariance(lattice: Lattice, points: Floats) -> Floats:
    """Return the covariance (n, n) that the sampled field really has at `points`.

    It includes the errors of the lattice step and of cutting the bump.
    """
    count = points.shape[1]
    covariance = np.ones((count, count))
    located = zip(*_locate(lattice, points), strict=True)
    for axis, (cells, fractions) in enumerate(located):
        bumps = lattice.bumps[axis].weights(fractions)
        touched = np.add.outer(cells, np.arange(bumps.shape[1]))
        columns = np.unique(touched, return_inverse=True)[1]
        rows = np.arange(0, bumps.size + 1, bumps.shape[1])
        matrix = scipy.sparse.csr_array((bumps.ravel(), columns.ravel(), rows))
        covariance *= (matrix @ matrix.T).toarray()
    return covariance


def _leaves(
    cells: Ints, index: Ints, taps: tuple[int, ...]
) -> Iterator[tuple[Ints, int]]:
    """Halve a set of points until each part, a leaf, fits in a task.

    Yield the `index` of each leaf's points, and how many realizations a task can take.
    """
    spread = np.ptp(cells, axis=1)
    noise = min(np.prod(spread + taps, dtype=float), index.size * math.prod(taps))
    if index.size == 1 or (index.size <= _LEAF_POINTS and noise <= TASK_NODES):
        yield index, int(TASK_NODES / max(noise, index.size))
        return
    order = np.argpartition(cells[spread.argmax()], index.size // 2)
    for half in np.split(order, [index.size // 2]):
        yield from _leaves(cells.take(half, axis=1), index[half], taps)


def _leaf_sums(lattice: Lattice, places: Places, noise: Noise) -> Floats:
    """Return the field (realization, point) at the places of one leaf."""
    cells, fractions = places
    taps = lattice.taps
    low = cells.min(axis=1)
    count = cells.shape[1]
    sides = cells.max(axis=1) - low + taps
    if np.prod(sides, dtype=float) <= count * math.prod(taps):
        box = lattice.noise_on(noise, map(range, low, low + sides))
        return bump_sums(box, Places(cells - low[:, None], fractions), lattice.bumps)
    # Points far apart would leave most of a box unread. So each gets its own patch of
    # noise, and the patches are stacked along the first axis.
    patches = noise.normal(
        *map(np.add.outer, cells - lattice.margin, np.ix_(*map(np.arange, taps)))
    )
    stacked = np.zeros_like(cells)
    stacked[0] = taps[0] * np.arange(count)
    box = patches.reshape(len(patches), -1, *taps[1:])
    return bump_sums(box, Places(stacked, fractions), lattice.bumps)


class PointSampler:
    """Samples the field of a lattice on any mesh, taken as scattered points."""

    def __init__(self, lattice: Lattice, mesh: Mesh) -> None:
        self.error = lattice.error
        self._lattice = lattice
        self._mesh = mesh

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        flat = out.reshape(len(out), -1)
        for run in steps(runs(self._mesh.size, _POINTS_AT_ONCE)):
            cells, fractions = _locate(self._lattice, self._mesh.points(run))
            leaves = _leaves(cells, np.arange(cells.shape[1]), self._lattice.taps)
            tasks = [(i, r) for i, batch in leaves for r in runs(len(out), batch)]
            work = partial(
                self._sample_leaf, flat[:, run], cells, fractions, noise, add=add
            )
            run_tasks(work, tasks, workers)

    def _sample_leaf(
        self,
        out: Floats,
        cells: Ints,
        fractions: Floats,
        noise: Noise,
        task: tuple[Ints, slice],
        *,
        add: bool,
    ) -> None:
        index, members = task
        places = Places(cells.take(index, axis=1), fractions.take(index, axis=1))
        values = _leaf_sums(self._lattice, places, noise[members])
        out[members, index] = values + out[members, index] if add else values
