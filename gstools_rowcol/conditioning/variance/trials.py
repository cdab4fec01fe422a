"""Trial data, which measure what an approximate kriging adds to the variance.

Let z be data drawn from the model, with the covariance K. The exact simple kriging at a
target is k'K^-1 z, and an approximate one is w'z. The exact error is uncorrelated with
the data, so

    variance of the approximation - exact variance = E (k'K^-1 z - w'z)^2

and a few such z estimate the right side. They need no solve: with a drawn from
N(0, K^-1), z = K a has the right law, and its exact kriging is k'a.
"""

from dataclasses import dataclass

import numpy as np

from ...core.mesh import Floats
from ...core.streams import Stream, stream

_TRIALS = 24
_MARGIN = 4.0
"""The mean square of so many trials is under a quarter of its mean once in 14,000."""
_OF_THE_VARIANCE = 100
"""The error is held to `tol` times the sill, or times so many variances if less."""
_ROUNDING = 1e-10
"""No error under this share of the sill can be told from rounding."""


def white_noise(count: int) -> Floats:
    """Return standard normals (count, trial), which are the same in every call."""
    return stream(Stream.VARIANCE_TRIALS, 0, range(_TRIALS)).normal(np.arange(count)).T


def squares(rows: Floats) -> Floats:
    """Return the sum of the squares in each row."""
    return np.einsum("mr,mr->m", rows, rows)


def excess_of(misfits: Floats) -> Floats:
    """Return the most by which each variance errs, for `misfits` (target, trial)."""
    return _MARGIN / _TRIALS * squares(misfits)


@dataclass(frozen=True)
class Tolerance:
    """The most by which a kriging variance may exceed the exact one."""

    tol: float
    sill: float
    allows_single: bool
    """Whether float32 is likely to keep within it. Each use checks that it did."""

    def allowed(self, variances: Floats) -> Floats:
        """Return the error that each of these `variances` may have."""
        of_itself = np.minimum(_OF_THE_VARIANCE * variances, self.sill)
        return np.maximum(self.tol * of_itself, _ROUNDING * self.sill)
