"""The near scale levels of a rough field, at data between the nodes of an even grid.

Near levels are finer than the grid's spacing, and the grid draws them from white noise
w at its nodes. At the data the field is

    A w + R v,    R R' = C - A A'

The weights A give each datum its covariances with the nodes. The residual R v, with
white noise v of its own, completes the covariance matrix C among the data.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ....core.mesh import Floats
from ....core.noise import Noise, point_keys
from ....core.sampler import TASK_NODES, deliver
from ....core.threads import run_tasks, runs
from ...dense.factor import square_root
from ...sparse.root import measured_root
from .near_on_grid import GROWTH, MOST_CELLS, NearGrid

_MOST_DENSE = 400
"""The most data in a group that gets a dense factor, and the most such groups."""


class NearBesideGrid:
    """Samples A w: the part of the near field at `points` that the nodes' noise gives.

    The attribute `rest` samples the residual.
    """

    def __init__(self, near: NearGrid, points: Floats) -> None:
        nodes = self._nodes = near.nodes
        places = nodes.whitening @ (points - nodes.corner[:, None])
        nearest = np.rint(np.linalg.pinv(nodes.basis) @ places)
        offsets = places - nodes.basis @ nearest
        for growth in GROWTH:
            widths = growth * np.array(near.convolution.kernel.shape)
            half = np.ceil(widths / 2).astype(int)
            weights, self.error = near.weights(offsets, half)
            if self.error <= near.allowed or weights.size > 4 * MOST_CELLS:
                break
        window = np.indices(weights.shape[1:]).reshape(half.size, 1, -1)
        window -= half[:, None, None]
        centres = nearest.astype(np.int64) + nodes.first[:, None]
        cells = (centres[:, :, None] + window).reshape(half.size, -1)
        keys = point_keys(cells)
        _, first, columns = np.unique(keys, return_index=True, return_inverse=True)
        rows = np.arange(0, weights.size + 1, weights[0].size)
        self.cells = cells[:, first]
        self.weights = scipy.sparse.csr_array((weights.ravel(), columns, rows))
        self.rest = _Rest(near, places, self.weights)

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        noise = self._nodes.noise(noise)

        def sample_batch(members: slice) -> None:
            white = noise[members].normal(*self.cells)
            deliver(out[members], (self.weights @ white.T).T, add=add)

        run_tasks(
            sample_batch, runs(len(out), TASK_NODES // self.cells.shape[1]), workers
        )


class _Rest:
    """Samples the residual R v: what the nodes' noise leaves of the field at the data.

    The data fall into groups whose residuals hardly correlate with other groups. Small
    groups get dense factors, and the remaining ones share a sparse polynomial root.
    """

    def __init__(
        self, near: NearGrid, places: Floats, weights: scipy.sparse.csr_array
    ) -> None:
        tree = KDTree(places.T)
        cut = near.allowed / 4
        pairs = tree.sparse_distance_matrix(tree, near.reach, output_type="ndarray")
        entries = near.covariance(pairs["v"]), (pairs["i"], pairs["j"])
        rest = scipy.sparse.csr_array(entries, (tree.n, tree.n)) - weights @ weights.T
        group = connected_components(abs(rest) > cut, directed=False)[1]
        sizes = np.bincount(group)
        lone = np.flatnonzero(sizes[group] == 1)
        variances = rest.diagonal()[lone]
        blocks = [scipy.sparse.diags_array(np.sqrt(np.maximum(variances, 0)))]
        order = [lone]
        missed = -variances.min(initial=0)
        dense = np.flatnonzero((sizes > 1) & (sizes <= _MOST_DENSE))[:_MOST_DENSE]
        for number in dense:
            order.append(index := np.flatnonzero(group == number))
            factor, error = square_root(rest[index][:, index].toarray(), cut)
            blocks.append(scipy.sparse.csr_array(factor))
            missed = max(missed, error)
        in_large_groups = (sizes[group] > 1) & ~np.isin(group, dense)
        self._others = others = np.flatnonzero(in_large_groups)
        blocks.append(scipy.sparse.csr_array((others.size, others.size)))
        rank = np.argsort(np.concatenate([*order, others]))
        self._factor = scipy.sparse.block_diag(blocks, "csr")[rank]
        self._root = None
        if others.size:
            self._root, error = measured_root(rest[others][:, others], cut)
            missed = max(missed, error)
        self.error = max(missed, cut) + cut

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        white = noise.normal(np.arange(out.shape[1])).T
        values = self._factor @ white
        if self._root:  # The factor does not read the last normals, so they are free.
            values[self._others] = self._root.apply(white[-self._others.size :])
        deliver(out, values.T, add=add)
