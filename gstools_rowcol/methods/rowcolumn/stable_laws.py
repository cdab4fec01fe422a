"""The stable (powered exponential) correlation as a scale mixture of Gaussians.

    exp(-h^alpha) = E exp(-z h^2)

where z has the one-sided stable distribution of index alpha / 2. That has no simple
density, so it is built by quadrature, as weighted points in log z.
"""

import numpy as np
from scipy.special import roots_sh_legendre

from ...core.mesh import Floats
from .scale_mixture import Mixture, joined

_ORDER = 8
"""The points of each Gauss rule."""
_NODES, _WEIGHTS = roots_sh_legendre(_ORDER)
_LOG_REACH = 90.0
"""The finished distribution is clipped to this bound on ``|log z|``."""

_LogLaw = tuple[Floats, Floats]
"""A distribution of z, as values of log z and their weights."""


def _panels(low: float, high: float, width: float) -> _LogLaw:
    """Return the points and weights of a composite Gauss-Legendre rule."""
    edges = np.linspace(low, high, int((high - low) / width) + 2)
    step = edges[1] - edges[0]
    return (edges[:-1, None] + step * _NODES).ravel(), np.tile(
        step * _WEIGHTS, edges.size - 1
    )


def _thinned(logs: Floats, weights: Floats, reach: float) -> _LogLaw:
    """Return a distribution with fewer points, clipped to ``|log z| <= reach``.

    The points in each unit interval of log z are replaced by the Gauss rule that has
    their moments, by Golub and Welsch's method.
    """
    live = weights > 1e-22
    logs = np.clip(logs[live], -reach, reach)
    weights = weights[live]
    lows, unit = np.unique(np.floor(logs), return_inverse=True)
    x = logs - lows[unit]
    mass = np.bincount(unit, weights)
    # Lanczos' recurrence, for all intervals at once.
    jacobi = np.zeros((lows.size, _ORDER + 1, _ORDER + 1))
    before = np.zeros(x.size)
    vector = np.sqrt(weights / mass[unit])
    for k in range(_ORDER):
        jacobi[:, k, k] = np.bincount(unit, x * vector**2)
        rest = (x - jacobi[unit, k, k]) * vector - jacobi[unit, k, k - 1] * before
        norm = np.sqrt(np.bincount(unit, rest**2))
        norm[norm < 1e-7] = 0  # The interval holds no more distinct points.
        jacobi[:, k + 1, k] = norm
        before = vector
        vector = rest / np.where(norm > 0, norm, np.inf)[unit]
    nodes, vectors = np.linalg.eigh(jacobi[:, :-1, :-1])
    return (lows[:, None] + nodes).ravel(), (mass[:, None] * vectors[:, 0] ** 2).ravel()


def _product(first: _LogLaw, second: _LogLaw) -> _LogLaw:
    """Return the distribution of the product of two independent variables."""
    (a, p), (b, q) = (_thinned(*law, 2 * _LOG_REACH) for law in (first, second))
    return _thinned(np.add.outer(a, b).ravel(), np.outer(p, q).ravel(), _LOG_REACH)


def _stable(a: float) -> _LogLaw:
    """Return the distribution of z with E exp(-z s) = exp(-s^a).

    By Kanter's representation, with u uniform on (0, pi) and e exponential,

        z^a = sin(a u)^a sin((1 - a) u)^(1 - a) / (sin(u) e^(1 - a))
    """
    log_rest, du = _panels(-34, np.log(np.pi), min(0.5, a))
    rest = np.exp(log_rest)
    u = np.pi - rest
    of_u = a * np.log(np.sin(a * u)) + (1 - a) * np.log(np.sin((1 - a) * u))
    of_u -= np.log(np.sin(np.minimum(u, rest)))
    log_e, de = _panels(-34, 3.7, min(0.7, a / (1 - a)))
    of_e = (a - 1) / a * log_e, de * np.exp(log_e - np.exp(log_e))
    return _product((of_u / a, du * rest / np.pi), of_e)


def stable_mixture(alpha: float, rates: Mixture) -> Mixture:
    """Return ``sum(weights * exp(-(rates * h^2)^(alpha / 2)))`` as Gaussians.

    The argument `rates` holds both the rates and their weights.
    """
    if alpha > 2 - 1e-12:
        return rates
    logs, weights = _product(_stable(alpha / 2), (np.log(rates.rates), rates.weights))
    return joined([Mixture(np.exp(logs), weights)])
