"""Exact Hamiltonian Monte Carlo for a normal vector between bounds.

The vector is the position x of a particle, which gets a random velocity v with the same
covariance. Under a normal law it swings about the mean on the ellipse

    x(t) = x cos t + v sin t

and at a bound, called a *wall*, it bounces. Both have closed forms, so there is no step
size and no rejection. Each move lasts a quarter turn, t = pi / 2, which would forget
the start altogether if there were no bounds.
"""

import numpy as np

from ...core.mesh import Floats
from ...core.threads import stop_if_abandoned
from ...kernels.bounces import bounce

_BOUNCES_FOR_EACH_WALL = 400
"""A move is given up after about this many bounces for each wall."""
_WALLS_AT_ONCE = 1 << 22
"""The work in one call of the C loop, as chains times walls times bounces. Python sees
Ctrl-C only between calls."""


class Walls:
    """The finite bounds of a normal vector with this `covariance`, as reflecting walls.

    Every value must have at least one finite bound.
    """

    def __init__(self, covariance: Floats, low: Floats, high: Floats) -> None:
        below = np.flatnonzero(np.isfinite(low))
        above = np.flatnonzero(np.isfinite(high))
        self._owners = np.r_[below, above]
        self._signs = np.repeat([1.0, -1.0], [below.size, above.size])
        # Values are negated at their upper bounds, so every wall is a lower bound.
        self._floors = np.r_[low[below], -high[above]]
        kicks = covariance[np.ix_(self._owners, self._owners)] * np.outer(
            self._signs, self._signs
        )
        # Row i is the change of all velocities in a bounce off wall i, per unit speed.
        self._kicks = -2 * kicks / kicks.diagonal()[:, None]
        self._first_wall = np.unique(self._owners, return_index=True)[1]

    def swing(self, values: Floats, mean: Floats | float, speeds: Floats) -> Floats:
        """Return `values` (chain, n) after a quarter turn about `mean`.

        `speeds` (chain, n) are the velocities at the start.
        """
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
        # A chain that runs out of bounces goes back to its start, which keeps the law.
        ends = np.where(left[:, None] == 0, x, start)
        return mean + (self._signs * ends)[:, self._first_wall]
