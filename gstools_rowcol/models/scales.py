"""Splits a rough radial covariance into scale levels, which are sampled independently.

The levels are Gaussian layers, w exp(-z h^2). A model that is no mixture of Gaussians
may have a smooth part too, as its coarsest level. The split depends on no mesh, and is
cached.
"""

from functools import lru_cache

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from ..methods.rowcolumn.rough.scales import (
    Scales,
    scales_of_function,
    scales_of_mixture,
)
from ..methods.rowcolumn.scale_mixture import Mixture
from ..methods.rowcolumn.stable_laws import stable_mixture
from .covariance import Covariance
from .randomized import named_law
from .reach import radial_reach

_PROBES = np.geomspace(1e-6, 1e3, 300)
"""The distances, in length scales, at which two correlations are compared."""


@lru_cache(maxsize=32)
def _stable_law(alpha: float, name: str, *parameters: float) -> Mixture:
    """Return E exp(-(z h^2)^(alpha / 2)) as a mixture of Gaussians.

    z has the distribution ``named_law(name, *parameters)``.
    """
    return stable_mixture(alpha, named_law(name, *parameters).points)


def _law_points(term: Covariance) -> Mixture:
    """Return the correlation of a term that `is_mixture` as a fine sum of Gaussians."""
    if term.has_law:
        return term.law.points
    model = term.model
    if isinstance(model, gs.Stable):
        return _stable_law(model.alpha, "constant", 1.0)
    # A truncated power law model is a mixture of stable models, whose length scales
    # follow a power law from len_low to len_up.
    is_exponential = isinstance(model, gs.TPLExponential)
    alpha = 1.0 if is_exponential else getattr(model, "alpha", 2.0)
    if np.isclose(model.len_low_rescaled, 0):  # As GSTools decides.
        return _stable_law(alpha, "pareto", model.hurst)
    low = model.len_low / model.len_scale
    top = (1 + 1 / low) ** 2
    unit = (1 + low) ** -2
    return _stable_law(alpha, "truncpareto", model.hurst, top, 0, unit)


class _UnitCorrelation:
    """A term's correlation at distances in length scales, as a key for the cache.

    Two are equal if their values are, so models that differ only in variance and length
    share their scale levels.
    """

    def __init__(self, term: Covariance) -> None:
        self._term = term
        self._key = (np.round(self(_PROBES), 12) + 0.0).tobytes()

    def __call__(self, h: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._term.at_distances(h * self._term.length) / self._term.variance

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _UnitCorrelation) and self._key == other._key


@lru_cache(maxsize=8)
def _of_shape(shape: _UnitCorrelation, dim: int, tol: float) -> Scales:
    return scales_of_function(shape, radial_reach(shape, [1.0]), dim, tol)


_of_law = lru_cache(maxsize=32)(scales_of_mixture)


def scales_of(term: Covariance, tol: float) -> Scales:
    """Return the scale levels of one radial term, in units of its `length`."""
    if term.is_mixture:
        return _of_law(_law_points(term), tol).times(term.variance)
    return _of_shape(_UnitCorrelation(term), term.dim, tol).times(term.variance)
