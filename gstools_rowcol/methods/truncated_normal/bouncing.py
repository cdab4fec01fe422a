"""Exact Hamiltonian Monte Carlo for a normal vector between bounds.

Under a normal law a particle swings on an ellipse, ``x cos t + v sin t``, and at a
bound it bounces. Both have closed forms, so there is no step size and no rejection.
A quarter turn would forget the start altogether, were there no bounds.
"""

import numpy as np

from ...core.mesh import Floats
from ...core.threads import stop_if_abandoned
from ...kernels.bounces import bounce

_BOUNCES_FOR_EACH_WALL = 400
_WALLS_AT_ONCE = 1 << 22
"""Chains times walls times bounces. Between these, Python sees Ctrl-C."""


class Walls:
    """The finite bounds of a vector whose covariance is `covariance`."""

    def __init__(self, covariance: Floats, low: Floats, high: Floats) -> None:
        below = np.flatnonzero(np.isfinite(low))
        above = np.flatnonzero(np.isfinite(high))
        self._owners = np.r_[below, above]
        self._signs = np.repeat([1.0, -1.0], [below.size, above.size])
        # With these signs, every wall is a floor.
        self._floors = np.r_[low[below], -high[above]]
        kicks = covariance[np.ix_(self._owners, self._owners)] * np.outer(
            self._signs, self._signs
        )
        self._kicks = -2 * kicks / kicks.diagonal()[:, None]
        self._first_wall = np.unique(self._owners, return_index=True)[1]

    def swing(self, values: Floats, mean: Floats | float, speeds: Floats) -> Floats:
        """Return `values` (chain, n) after a quarter turn about `mean`."""
        centre = np.broadcast_to(mean, values.shape).take(self._owners, axis=1)
        floors = self._floors - self._signs * centre
        start = self._signs * (values.take(self._owners, axis=1) - centre)
        x = start.copy()
        v = self._signs * speeds.take(self._owners, axis=1)
        left = np.ones(len(x))
        most = _BOUNCES_FOR_EACH_WALL * (20 + self._owners.size)
        while most and left.any():
            bounces = min(most, 1 + _WALLS_AT_ONCE // max(x.size, 1))
            bounce(x, v, left, floors, self._kicks, bounces)
            most -= bounces
            stop_if_abandoned()
        # A chain that is caught bouncing stays put, which keeps the law.
        ends = np.where(left[:, None] == 0, x, start)
        return mean + (self._signs * ends)[:, self._first_wall]
