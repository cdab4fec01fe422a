"""The near scale levels of a rough field, at scattered points.

Near levels are finer than the spacing of the points, so only neighbours correlate and
the covariance matrix C is sparse. The field is ``sqrt(C) w``, with white noise w and a
Chebyshev polynomial in C for the square root.
"""

import math

import numpy as np

from ....core.mesh import Floats, Ints
from ....core.noise import Noise, coordinate_address
from ....core.sampler import TASK_NODES, deliver
from ....core.threads import run_tasks, runs
from ...sparse.root import SparseRoot


class NearPoints:
    """Samples a field in which only the `pairs` (2, m) of points correlate.

    Those pairs have the `covariances` (m,). The square root may err by `error`.
    """

    def __init__(
        self,
        points: Floats,
        variance: float,
        pairs: Ints,
        covariances: Floats,
        error: float,
    ) -> None:
        self._addresses = [coordinate_address(x) for x in points]
        self._deviation = math.sqrt(variance)
        self._root = None
        if pairs.size:
            self._root = SparseRoot(
                np.full(points.shape[1], variance), pairs, covariances, error
            )
        self.error = self._root.error if self._root else 0.0

    def apply(self, white: Floats) -> Floats:
        """Multiply white noise (point, realization) by the root of the covariance."""
        return self._root.apply(white) if self._root else self._deviation * white

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        def sample_batch(members: slice) -> None:
            white = noise[members].normal(*self._addresses)
            deliver(out[members], self.apply(white.T).T, add=add)

        size = min(max(TASK_NODES // out.shape[1], 8), -(-len(out) // workers))
        run_tasks(sample_batch, runs(len(out), size), workers)
