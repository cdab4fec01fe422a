"""A separable field at data between the nodes of a grid, by exact conditional sampling.

The covariance is a product of one correlation for each axis. So, given the whole grid,
the simple kriging weights of a datum are a product of 1-D weights, and the covariance E
that the grid explains among the data is a product too. The field at the data is

    kriging from the grid + F u,    F F' = C - E

where C is the covariance matrix of the data, F a dense factor, and u white noise.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ...core.kernel import Kernel
from ...core.mesh import Floats, Grid, Ints
from ...core.noise import Noise
from ...core.sampler import TASK_NODES, Sampler
from ...core.threads import runs
from ..dense.factor import square_root
from ..recursion.markov import Process
from .candidate_nodes import Candidates
from .greedy_regression import regress
from .joint import GivenNodes, magnified


def _line_kernel(process: Process) -> Kernel:
    """Return the 1-D kernel of a Markov process, with variance and length scale 1."""
    at = process.correlation
    reach = process.reach
    origin = np.zeros((1, 1))
    return Kernel(np.transpose, at, reach, origin, radial=True, variance=1, length=1)


def _axis_weights(
    kernel: Kernel, axis: Floats, t: Floats
) -> tuple[scipy.sparse.csr_array, float]:
    """Krige the coordinates `t` from the nodes of one axis.

    Return the weights (datum, node), and as their error the greatest covariance of a
    residual with a candidate node.
    """
    candidates = Candidates(kernel, Grid((axis,)))
    parts = []
    error = 0.0
    for run in runs(t.size, 64):
        near = candidates.around(t[None, run], 150)
        lags = (axis[near] - t[run, None])[None]
        usable = np.diff(near, prepend=-1) > 0
        fit = regress(kernel, lags, usable, 1e-14, np.full(len(near), 1e-11), 64)
        nodes = np.take_along_axis(near, fit.picks, axis=1)
        rows = np.indices(nodes.shape)[0].ravel()
        entries = fit.weights.ravel(), (rows, nodes.ravel())
        parts.append(scipy.sparse.csr_array(entries, (len(near), axis.size)))
        error = max(error, fit.leftover.max())
    return scipy.sparse.vstack(parts, "csr"), error


class SeparableData(GivenNodes):
    """Draws a separable field on a grid, and then at the `points` (dim, n) of the data.

    Each axis has one of the Markov `processes`, and one of the `rates`, which convert
    its coordinates to length scales.
    """

    def __init__(
        self,
        source: Sampler,
        grid: Grid,
        index: Ints | None,
        points: Floats,
        processes: Sequence[Process],
        rates: Floats,
        variance: float,
    ) -> None:
        super().__init__(source, grid, index)
        self._weights = []
        total = explained = np.full((1, 1), variance)
        error = 0.0
        along = zip(processes, rates, grid.axes, points, strict=True)
        for process, rate, axis, t in along:
            t = rate * (t - axis[0])
            axis = rate * (axis - axis[0])
            kernel = _line_kernel(process)
            weights, leftover = _axis_weights(kernel, axis, t)
            used = np.unique(weights.indices)
            on_used = weights[:, used]
            with_data = on_used @ kernel.matrix(axis[used, None], t[:, None])
            total = total * kernel.matrix(t[:, None], t[:, None])
            explained = explained * (with_data + with_data.T) / 2
            error += leftover * (1 + abs(weights).sum(axis=1).max()) * variance
            self._weights.append(weights)
        self._factor, missed = square_root(total - explained, 1e-11 * variance)
        self.error = source.error + error + missed

    def kriged_error(self, weights: Floats) -> float:
        return magnified(self.error, weights)

    def _at_data(self, fields: Floats, own: Noise) -> Floats:
        count = len(self._factor)
        values = own.normal(np.arange(count)) @ self._factor.T
        first, *others = self._weights
        by_first = np.moveaxis(fields, 0, -1).reshape(fields.shape[1], -1)
        for run in runs(count, 4 * TASK_NODES // by_first.shape[1]):
            part = first[run] @ by_first
            for weights in others:
                part = part.reshape(len(part), weights.shape[1], -1)
                part = (weights[run].toarray()[:, None] @ part)[:, 0]
            values[:, run] += part.T
        return values
