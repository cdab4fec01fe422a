"""Probabilities of two standard normals X and Y with correlation rho.

The bivariate normal distribution function comes from Owen's T function:

    P(X <= h, Y <= k) = (Phi(h) + Phi(k)) / 2 - c
                        - T(h, (k - rho h) / (h s)) - T(k, (h - rho k) / (k s))

where s = sqrt(1 - rho^2), and c is 1/2 if h and k differ in sign, and otherwise 0.
"""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, owens_t

from ...core.mesh import Floats, Values

Interval = tuple[Values, Values]
_FAR = 9.0
"""Stands for infinity: the normal tail beyond it holds about 1e-19."""


def _cdf(h: Values, k: Values, rho: Values) -> Floats:
    """Return P(X <= h, Y <= k), by Owen's formula."""
    h, k = (np.where(np.abs(x) < 1e-20, 1e-20, np.clip(x, -_FAR, _FAR)) for x in (h, k))
    s = np.sqrt(np.maximum((1 - rho) * (1 + rho), 1e-200))
    sides = owens_t(h, (k - rho * h) / (h * s)) + owens_t(k, (h - rho * k) / (k * s))
    return (ndtr(h) + ndtr(k)) / 2 - sides - (h * k < 0) / 2


def rectangle(first: Interval, second: Interval, rho: Values) -> Floats:
    """Return the probability that X lies in `first` and Y in `second`."""
    a, b = first
    c, d = second
    return _cdf(b, d, rho) - _cdf(a, d, rho) - _cdf(b, c, rho) + _cdf(a, c, rho)


def second_threshold(first: Interval, share: Values, rho: float) -> Floats:
    """Return t with P(Y <= t | X in `first`) = `share`."""

    def excess(t: Floats, a: Floats, b: Floats, mass: Floats) -> Floats:
        return _cdf(b, t, rho) - _cdf(a, t, rho) - mass

    columns = np.broadcast_arrays(*first, share)
    cases, index = np.unique(np.reshape(columns, (3, -1)), axis=1, return_inverse=True)
    a, b, shares = cases
    given = a, b, shares * (ndtr(b) - ndtr(a))
    found = find_root(excess, (-_FAR, _FAR), args=given, tolerances={"xatol": 1e-10})
    # Without a root the share is 0 or 1 to rounding, or the interval is empty.
    inside = found.success & (shares > 0) & (shares < 1)
    roots = np.where(inside, found.x, np.where(shares < 0.5, -np.inf, np.inf))
    return roots[index].reshape(columns[0].shape)
