"""The field at points, given that on an even grid round them."""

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
from ..sparse.steered_root import Root, SteeredRoot, cheapest_root
from .stencil import Stencil

_ENTRIES_AT_ONCE = 1 << 16


def near_pairs(
    kernel: Kernel, places: Floats, radius: float, workers: int
) -> tuple[Ints, Floats]:
    """Return the pairs of places (n, k) within a radius, and their covariances."""
    found = close_pairs(quick_tree(places.T), radius)
    # The first of a pair lends its stencil, so that must not depend on the search.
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
    """Return the pairs of near points, and what kriging leaves of their covariance."""
    pairs, values = near_pairs(stencil.kernel, places, stencil.radius, workers)

    def fill(run: slice) -> None:
        first, second = pairs[:, run]
        lags = places.take(second, 0) - places.take(first, 0)
        with_nodes = stencil.covariances(np.add(lags, offsets.take(first, 0)))
        values[run] -= np.einsum("nk,nk->n", with_nodes, weights.take(first, 0))

    run_tasks(fill, runs(values.size, _ENTRIES_AT_ONCE // weights.shape[1]), workers)
    return pairs, values


def correlated(root: Root, count: int, noise: Noise, workers: int) -> Floats:
    """Return the field (realization, point) whose covariance has this root."""
    out = np.empty((len(noise), count))
    apply = root.polynomial if isinstance(root, SteeredRoot) else root.apply

    def draw(members: slice) -> None:
        out[members] = apply(noise[members].normal(np.arange(count)).T).T

    size = min(max(TASK_NODES // count, 8), -(-len(out) // workers))
    run_tasks(draw, runs(len(out), size), workers)
    if isinstance(root, SteeredRoot):
        # SciPy's solver leaves state in its thread, which breaks a later fork.
        for members in runs(len(out), size):
            root.solve(out[members].T)
    return out


class BesideGrid:
    """Distinct points that are no nodes, with neighbours side by side."""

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
        """Each point, at `places` (n, k), lies `offsets` from the node of its cell.

        `centres` are the flat indices of those nodes, and `shifts` lead from there to
        the stencil's. `allowed` is the error of the residual's root.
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
