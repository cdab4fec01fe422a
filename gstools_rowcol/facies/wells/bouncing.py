"""Exact Hamiltonian Monte Carlo for a normal vector between bounds.

Under a normal law a particle swings on an ellipse, ``x cos t + v sin t``, and at a
bound it bounces. Both have closed forms, so there is no step size and no rejection.
A quarter turn would forget the start altogether, were there no bounds.

Time is kept as tan(t / 2). Then all is plain arithmetic, which rounds a chain in the
same way whatever other chains run beside it.
"""

import numpy as np

from ...core.mesh import Floats

_BOUNCES_FOR_EACH_WALL = 400


class Walls:
    """The finite bounds of a vector whose covariance is `covariance`."""

    def __init__(self, covariance: Floats, low: Floats, high: Floats) -> None:
        below, above = (
            np.flatnonzero(np.isfinite(low)),
            np.flatnonzero(np.isfinite(high)),
        )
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
        floors = (
            self._floors
            - self._signs * np.broadcast_to(mean, values.shape)[:, self._owners]
        )
        x = self._signs * (values - mean)[:, self._owners]
        v = self._signs * speeds[:, self._owners]
        # A chain that is caught bouncing stays put, which keeps the law.
        ends, chains, left = x.copy(), np.arange(len(x)), np.ones(len(x))
        with np.errstate(all="ignore"):
            for _ in range(_BOUNCES_FOR_EACH_WALL * (20 + self._owners.size)):
                rates = _hit_rates(x, v, floors)
                rows, wall = np.arange(len(x)), rates.argmax(axis=1)
                hits = rates[rows, wall] * left > 1
                time = np.where(hits, 1 / rates[rows, wall], left)[:, None]
                cos, sin = (
                    (1 - time * time) / (1 + time * time),
                    2 * time / (1 + time * time),
                )
                x, v = cos * x + sin * v, cos * v - sin * x
                left = (left - time[:, 0]) / (1 + left * time[:, 0])
                if not hits.all():
                    ends[chains[~hits]] = x[~hits]
                    if not hits.any():
                        break
                    x, v, floors, chains, left, wall = (
                        a[hits] for a in (x, v, floors, chains, left, wall)
                    )
                    rows = rows[: len(x)]
                x[rows, wall] = floors[rows, wall]
                v += np.minimum(v[rows, wall], -1e-12)[:, None] * self._kicks[wall]
        return mean + (self._signs * ends)[:, self._first_wall]


def _hit_rates(x: Floats, v: Floats, floors: Floats) -> Floats:
    """Return 1 / tan(t / 2) at the next hit of each floor; 0 or less for none."""
    height, total = np.maximum(x - floors, 1e-100), x + floors
    square = v * v + height * total
    # Of two equal forms, take that which is free of cancellation.
    both = np.sqrt(np.maximum(square, 0)) + np.abs(v)
    return np.where(v < 0, both / height, total / (both + 1e-100)) * (square > 0)
