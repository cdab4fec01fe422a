"""Models as sums of the parts that samplers know: Gaussian layers and bands."""

from functools import lru_cache

import gstools as gs
import numpy as np

from ..methods.rowcolumn.scale_mixture import Mixture, compress, joined
from ..methods.waves.plane_waves import Band
from .any_distribution import RandomizedGaussian
from .inspection import has_formula_of, whitening
from .nested import Nested
from .ornstein_uhlenbeck import DampedOscillator, OrnsteinUhlenbeck
from .randomized import (
    Law,
    RandomizedExponential,
    RandomizedSimpson,
    RandomizedUniform,
    named_law,
)
from .step_spectrum import StepSpectrum

_RANDOMIZED = (
    RandomizedUniform,
    RandomizedSimpson,
    RandomizedExponential,
    RandomizedGaussian,
)
SMOOTH_MIXTURES = (gs.Gaussian, gs.Rational, *_RANDOMIZED)
MIXTURES = (*SMOOTH_MIXTURES, gs.Exponential, gs.Matern, gs.Integral)


def terms(model: gs.CovModel) -> list[gs.CovModel]:
    """Return the terms of a sum, or the model alone, less those of no variance."""
    # A sum uses its own geometry, even if that of a term was changed alone.
    splits = has_formula_of(model, gs.SumModel) and all(
        np.array_equal(part.anis, model.anis)
        and np.array_equal(part.angles, model.angles)
        for part in model
    )
    parts = model if splits or is_nested(model) else [model]
    return [part for part in parts if part.var > 0]


def is_nested(model: gs.CovModel) -> bool:
    """Tell whether each of the `terms` must be taken in its own geometry."""
    return has_formula_of(model, Nested)


def structures(model: gs.CovModel) -> list[gs.CovModel]:
    """Return models that have one geometry each, and that sum to `model`."""
    return terms(model) if is_nested(model) else [model]


def is_one_of(model: gs.CovModel, kinds: tuple[type, ...]) -> bool:
    return any(has_formula_of(model, kind) for kind in kinds)


def is_separable(model: gs.CovModel) -> bool:
    return is_one_of(model, (OrnsteinUhlenbeck, DampedOscillator))


def law_of(model: gs.CovModel) -> Law:
    """Return the law of z for which one of `MIXTURES` has cor(h) = E exp(-z h^2)."""
    if isinstance(model, _RANDOMIZED):
        return model.law()
    if isinstance(model, gs.Rational):
        return named_law("gamma", model.alpha, 0, 1 / model.alpha)
    if isinstance(model, gs.Integral):
        return named_law("pareto", model.nu / 2)
    if isinstance(model, gs.Exponential):
        return named_law("invgamma", 0.5, 0, 0.25)
    if isinstance(model, gs.Matern) and model.nu <= 20:
        return named_law("invgamma", model.nu, 0, model.nu / 4)
    # Above nu = 20, GSTools' Matern is its Gaussian limit.
    return named_law("constant", 0.25 if isinstance(model, gs.Matern) else 1.0)


_compressed = lru_cache(maxsize=64)(compress)


def layers_of(parts: list[gs.CovModel], tol: float) -> Mixture:
    """Return the covariance of mixtures, as layers in the squared isotropic lag."""
    scaled = []
    for part in parts:
        unit = _compressed(law_of(part).points, tol)
        rates = unit.rates / part.len_rescaled**2
        scaled.append(Mixture(rates, unit.weights * part.var, unit.error * part.var))
    return joined(scaled)


def bands_of(model: gs.CovModel) -> list[Band]:
    """Return the bands that make up a band-limited model, and none for any other."""
    if has_formula_of(model, gs.JBessel):
        return [Band(whitening(model), model.var, model.nu)]
    if has_formula_of(model, StepSpectrum):
        steps = zip(model.wavenumbers, model.weights, strict=True)
        shell = model.dim / 2 - 1
        return [Band(c * whitening(model), p * model.var, shell) for c, p in steps if p]
    return []
