"""A start for the chains within the bounds, where data nearly determine each other.

Clipping each value to its bounds would then give a most unlikely vector, or an
impossible one. Instead, a primal-dual interior-point method finds the white noise u
that minimizes

    |u|^2 / 2 - sum(log(slack))

where the slacks are the distances of the data F u from their finite bounds. The
*pressure* of a bound is its Lagrange multiplier, which is large where bounds conflict.
"""

import numpy as np
from scipy.linalg import cho_solve

from ...core.mesh import Floats


class Unattainable(ArithmeticError):
    """No vector meets the bounds, as far as rounding can tell.

    `pressure` has one entry for each datum, and is largest for those in conflict.
    """

    def __init__(self, pressure: np.ndarray) -> None:
        super().__init__()
        self.pressure = pressure


def _centre(walls: Floats, offsets: Floats) -> tuple[Floats, Floats, bool]:
    """Return a typical u with ``walls u > offsets``, the pressures, and success.

    It minimizes |u|^2 / 2 - sum(log(slack)) by Newton steps. They start at u = 0, which
    may lie outside the walls.
    """
    u = np.zeros(walls.shape[1])
    slack, pressure = np.ones((2, len(walls)))
    for _ in range(300):
        miss = walls @ u - offsets - slack
        if np.abs(np.r_[miss / slack, slack * pressure - 1]).max(initial=0) < 1e-3:
            return u, pressure, True
        if slack.min(initial=1) < 1e-100:  # Bounds that exclude each other.
            break
        stiffness = pressure / slack
        hessian = _hessian(walls, stiffness)
        try:
            root = np.linalg.cholesky(hessian)
        except np.linalg.LinAlgError:
            break
        step = cho_solve((root, True), walls.T @ (1 / slack - stiffness * miss) - u)
        widen = walls @ step + miss
        press = 1 / slack - pressure - stiffness * widen
        length = 0.9 / max(0.9, (-widen / slack).max(), (-press / pressure).max())
        u = u + length * step
        slack = slack + length * widen
        pressure = pressure + length * press
    return u, pressure, False


def _hessian(walls: Floats, stiffness: Floats) -> Floats:
    """Return the Hessian of a Newton step, I + walls' diag(stiffness) walls."""
    scaled = walls * np.sqrt(stiffness)[:, None]
    return scaled.T @ scaled + np.eye(walls.shape[1])


def interior(factor: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return u with ``low < factor u < high``, and each datum's pressure.

    Raise `Unattainable` if none is found.
    """
    below = np.flatnonzero(np.isfinite(low))
    above = np.flatnonzero(np.isfinite(high))
    walls = np.vstack([factor[below], -factor[above]])
    u, pressure, found = _centre(walls, np.r_[low[below], -high[above]])
    pressure = np.bincount(np.r_[below, above], pressure, len(factor)).astype(float)
    if not found:
        raise Unattainable(pressure)
    return u, pressure
