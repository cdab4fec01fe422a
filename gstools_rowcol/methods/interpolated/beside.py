"""The field at points between the nodes of an even grid, given the field on the grid.

This is conditional simulation by simple kriging. At a point x,

    z(x) = sum_j w_j(x) z(node_j) + r(x)

where the nodes are a *stencil*, one fixed pattern round the cell of x. The residual r
is drawn independently of the grid. It correlates only between near points, so its
covariance matrix is sparse, and a root of that matrix draws it. *Places* (n, k) are
points in the model's isotropic coordinates.
"""

import numpy as np
import scipy.sparse

from ...core.kernel import Kernel
from ...core.mesh import Floats, Ints
from ...core.noise import Noise
from ...core.progress import portion
from ...core.sampler import TASK_NODES
from ...core.threads import run_tasks, runs
from ...kernels.pairs import close_pairs
from ..sparse.points import quick_tree
from ..sparse.preconditioned_root import PreconditionedRoot, Root, cheapest_root
from .stencil import Stencil

_ENTRIES_AT_ONCE = 1 << 16
"""The covariances that one task for a thread computes."""


def near_pairs(
    kernel: Kernel, places: Floats, radius: float, workers: int
) -> tuple[Ints, Floats]:
    """Return pairs (2, m) of places (n, k) within `radius`, and their covariances."""
    found = close_pairs(quick_tree(places.T), radius)
    # The residual's covariance uses the stencil of the first point of a pair. So the
    # lower index comes first, in whatever order the search found them.
    pairs = np.array([np.minimum(*found), np.maximum(*found)])
    values = np.empty(pairs.shape[1])

    def fill(run: slice) -> None:
        lags = places.take(pairs[1, run], 0) - places.take(pairs[0, run], 0)
        values[run] = kernel.at(lags.T)

    run_tasks(fill, runs(values.size, _ENTRIES_AT_ONCE), workers)
    return pairs, values


def _residual_pairs(
    stencil: Stencil, weights: Floats, offsets: Floats, places: Floats, workers: int
) -> tuple[Ints, Floats]:
    """Return the pairs (2, m) of near points, and the covariances of their residuals.

    For points x and y that is C(x, y) - sum_j w_j(x) C(node_j, y).
    """
    pairs, values = near_pairs(stencil.kernel, places, stencil.radius, workers)

    def fill(run: slice) -> None:
        first, second = pairs[:, run]
        lags = places.take(second, 0) - places.take(first, 0)
        with_nodes = stencil.covariances(np.add(lags, offsets.take(first, 0)))
        values[run] -= np.einsum("nk,nk->n", with_nodes, weights.take(first, 0))

    run_tasks(fill, runs(values.size, _ENTRIES_AT_ONCE // weights.shape[1]), workers)
    return pairs, values


def correlated(root: Root, count: int, noise: Noise, workers: int) -> Floats:
    """Draw values (realization, point) at `count` points, as `root` times noise."""
    out = np.empty((len(noise), count))
    apply = root.polynomial if isinstance(root, PreconditionedRoot) else root.apply

    def draw(members: slice) -> None:
        out[members] = apply(noise[members].normal(np.arange(count)).T).T

    size = min(max(TASK_NODES // count, 8), -(-len(out) // workers))
    run_tasks(draw, runs(len(out), size), workers)
    if isinstance(root, PreconditionedRoot):
        # The solve stays on this thread, since SciPy's solver leaves state in the
        # thread that runs it, which would break a later fork.
        for members in runs(len(out), size):
            root.solve(out[members].T)
    return out


class BesideGrid:
    """Draws the field at points off the nodes of a grid: kriging plus a residual.

    The points are distinct, and sorted so that neighbours in space are side by side.
    """

    def __init__(
        self,
        stencil: Stencil,
        centres: Ints,
        shifts: Ints,
        offsets: Floats,
        places: Floats,
        allowed: float,
        workers: int,
    ) -> None:
        """Find the kriging weights, and a root of the covariance of the residuals.

        Each point, at `places` (n, k), lies `offsets` (n, k) from the node of its cell.
        `centres` are the flat indices of those nodes, and adding `shifts` gives the
        flat indices of the stencil's nodes. `allowed` is the error that the root may
        have.
        """
        self.stencil = stencil
        count = len(places)
        size = len(shifts)
        weights = np.empty((count, size))
        variances = np.empty(count)

        def krige(run: slice) -> None:
            weights[run], variances[run] = stencil.krige(offsets[run])

        with portion(0, 0.2):
            run_tasks(krige, runs(count, TASK_NODES // size), workers)
        with portion(0.2, 0.7):
            pairs, values = _residual_pairs(stencil, weights, offsets, places, workers)
        with portion(0.7, 1):
            self._root, self.root_error = cheapest_root(
                places, np.maximum(variances, 0), pairs, values, allowed, workers
            )
        self._count = count
        self._blocks = []
        for run in runs(count, 4 * TASK_NODES // size):
            columns = (centres[run, None] + shifts).ravel()
            starts = np.arange(0, columns.size + 1, size)
            low = int(columns.min())
            high = int(columns.max()) + 1
            index = np.int32 if high - low < 2**31 else np.int64
            entries = (
                weights[run].ravel(),
                (columns - low).astype(index),
                starts.astype(index),
            )
            block = scipy.sparse.csr_array(entries, (starts.size - 1, high - low))
            self._blocks.append((run, slice(low, high), block))

    def sample(self, fields: Floats, noise: Noise, workers: int) -> Floats:
        """Return the field (realization, point), given `fields` (realization, node)."""
        with portion(0, 0.6):
            out = correlated(self._root, self._count, noise, workers)

        def krige(task: tuple[int, int]) -> None:
            member = task[0]
            points, nodes, weights = self._blocks[task[1]]
            out[member, points] += weights @ fields[member, nodes]

        with portion(0.6, 1):
            tasks = [(k, b) for b in range(len(self._blocks)) for k in range(len(out))]
            run_tasks(krige, tasks, workers)
        return out
