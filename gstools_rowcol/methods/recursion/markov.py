"""Gauss-Markov processes along one axis, as exact state-space recursions.

The coordinate along the axis is called time, and is in length scales. The state is the
value, or the value and its slope, scaled so that its stationary covariance is the
identity. Each process gives the innovations form of the Kalman filter,

    state[j] = F[j] state[j - 1] + gain[j] noise[j]

which takes one standard normal for each node.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import exprel, roots_sh_legendre

from ...core.mesh import Floats

# The Gauss-Legendre rule on (0, 1), for the noise that a short step adds.
_NODES, _WEIGHTS = roots_sh_legendre(12)
FOREVER = 1e100
"""The step to the first node. It is so long that the node has no past."""


class Process(Protocol):
    """A stationary Markov process of unit variance, with a state of m numbers."""

    def correlation(self, t: Floats) -> Floats: ...

    def reach(self, level: float) -> float:
        """Return a lag beyond which the correlation stays within `level`."""

    def innovations(self, steps: Floats, hidden: float) -> tuple[Floats, Floats, float]:
        """Return F (n, m, m) and the gains (n, m) for n `steps`, and the next `hidden`.

        `hidden` is the variance of the slope, given the values so far. It lets a long
        axis be handled in several calls.
        """


class FirstOrder:
    """The Ornstein-Uhlenbeck process, whose correlation is exp(-t)."""

    def correlation(self, t: Floats) -> Floats:
        return np.exp(-t)

    def reach(self, level: float) -> float:
        return max(-np.log(level), 0.0)

    def innovations(self, steps: Floats, hidden: float) -> tuple[Floats, Floats, float]:
        gains = np.sqrt(-np.expm1(-2 * steps))
        return np.exp(-steps)[:, None, None], gains[:, None], 0.0


@dataclass(frozen=True)
class SecondOrder:
    """The damped oscillator that white noise drives: x'' + 2 damping x' + x = noise."""

    damping: float

    def _modes(self, t: Floats) -> tuple[Floats, Floats]:
        """Return exp(-damping t) cos(w t) and exp(-damping t) sin(w t) / w.

        Here w^2 = 1 - damping^2. Where that is negative, they turn hyperbolic.
        """
        zeta = self.damping
        w = np.sqrt(abs((1 - zeta) * (1 + zeta)))
        if zeta < 1:
            decay = np.exp(-zeta * t)
            return decay * np.cos(w * t), decay * np.sin(w * t) / w
        slow = np.exp(-t / (zeta + w))
        return slow * (1 + np.exp(-2 * w * t)) / 2, slow * t * exprel(-2 * w * t)

    def correlation(self, t: Floats) -> Floats:
        cos, sin = self._modes(t)
        return cos + self.damping * sin

    def reach(self, level: float) -> float:
        zeta = self.damping
        rate = zeta if zeta < 1 else 1 / (zeta + np.sqrt(zeta**2 - 1))
        # The correlation is within (1 + u) exp(-u), at u = rate t.
        u = max(-np.log(level), 0.0)
        return (u + np.log(4 + 2 * u)) / rate

    def _transition(self, t: Floats) -> Floats:
        """Return the matrices (..., 2, 2) that carry (value, slope) over times `t`."""
        cos, sin = self._modes(t)
        rows = [[cos + self.damping * sin, sin], [-sin, cos - self.damping * sin]]
        return np.moveaxis(np.array(rows), (0, 1), (-2, -1))

    def _forcing(self, steps: Floats, transition: Floats) -> Floats:
        """Return the covariance (n, 2, 2) that the noise adds over each step."""
        added = np.eye(2) - transition @ transition.swapaxes(1, 2)
        # For short steps that difference loses its digits. There, quadrature of the
        # response to the noise is accurate, and replaces it.
        short = steps * (1 + 2 * self.damping) < 2
        response = self._transition(np.outer(steps[short], _NODES))[..., 1]
        integral = np.einsum("q,nqi,nqj->nij", _WEIGHTS, response, response)
        added[short] = 4 * self.damping * steps[short, None, None] * integral
        return added

    def innovations(self, steps: Floats, hidden: float) -> tuple[Floats, Floats, float]:
        distinct, index = np.unique(steps, return_inverse=True)
        transition = self._transition(distinct)
        (q00, q01), (_, q11) = np.moveaxis(self._forcing(distinct, transition), 0, -1)
        f0, f1 = transition[:, :, 1].T
        # Kalman's update of the slope's variance p is (a p + b) / (c p + d).
        a = q11 * f0**2 - 2 * q01 * f0 * f1 + q00 * f1**2
        update = np.array([a, q00 * q11 - q01**2, f0**2, q00]).T.clip(0).tolist()
        before = np.empty(steps.size)
        last_change = np.flatnonzero(index != index[-1]).max(initial=-1)
        for j in range(steps.size):
            before[j] = previous = hidden
            a, b, c, d = update[index[j]]
            hidden = (a * hidden + b) / (c * hidden + d)
            if j > last_change and abs(hidden - previous) <= 4e-16 * hidden:
                before[j:] = previous  # Even steps have reached their steady state.
                break
        deviation = np.sqrt(before * f0[index] ** 2 + q00[index])
        slope_gain = (before * (f0 * f1)[index] + q01[index]) / deviation
        return transition[index], np.stack([deviation, slope_gain], axis=1), hidden
