"""Mixtures of Gaussians as a few layers."""

from collections.abc import Sequence
from functools import lru_cache

from ..methods.rowcolumn.scale_mixture import Mixture, compress, joined
from .covariance import Covariance

_compressed = lru_cache(maxsize=64)(compress)


def layers_of(terms: Sequence[Covariance], tol: float) -> Mixture:
    """Return terms that have a law, as layers in the squared isotropic lag."""
    scaled = []
    for term in terms:
        unit, variance = _compressed(term.law.points, tol), term.variance
        rates = unit.rates / term.length**2
        scaled.append(Mixture(rates, unit.weights * variance, unit.error * variance))
    return joined(scaled)
