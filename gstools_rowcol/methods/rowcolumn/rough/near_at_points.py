"""The near levels at scattered points: the root of a sparse covariance matrix."""

import math

import numpy as np

from ....core.mesh import Floats, Ints
from ....core.noise import Noise, coordinate_address
from ....core.sampler import TASK_NODES, deliver
from ....core.threads import run_tasks, runs
from ...sparse.root import SparseRoot


class NearPoints:
    """`pairs` (2, m) have `covariances`, and all other pairs next to none."""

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
        return self._root.apply(white) if self._root else self._deviation * white

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        def sample_batch(members: slice) -> None:
            white = noise[members].normal(*self._addresses)
            deliver(out[members], self.apply(white.T).T, add=add)

        size = min(max(TASK_NODES // out.shape[1], 8), -(-len(out) // workers))
        run_tasks(sample_batch, runs(len(out), size), workers)
