"""Models as sums of the parts that samplers know: Gaussian layers and bands."""

import gstools as gs
import numpy as np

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
from .separable import Separable
from .step_spectrum import StepSpectrum

_RANDOMIZED = (
    RandomizedUniform,
    RandomizedSimpson,
    RandomizedExponential,
    RandomizedGaussian,
)
SMOOTH_MIXTURES = (gs.Gaussian, gs.Rational, *_RANDOMIZED)
WITH_A_LAW = (*SMOOTH_MIXTURES, gs.Exponential, gs.Matern, gs.Integral)
MIXTURES = (*WITH_A_LAW, gs.Stable, gs.TPLGaussian, gs.TPLExponential, gs.TPLStable)
SEPARABLE = (OrnsteinUhlenbeck, DampedOscillator)


def terms(model: gs.CovModel) -> list[gs.CovModel]:
    """Return the terms of a sum, or the model alone, less those of no variance."""
    # A sum uses its own geometry, even if that of a term was changed alone.
    splits = has_formula_of(model, gs.SumModel) and all(
        np.array_equal(part.anis, model.anis)
        and np.array_equal(part.angles, model.angles)
        for part in model
    )
    parts = model if splits or has_formula_of(model, Nested) else [model]
    return [part for part in parts if part.var > 0]


def is_one_of(model: gs.CovModel, kinds: tuple[type, ...]) -> bool:
    return any(has_formula_of(model, kind) for kind in kinds)


def require_radial_use(model: gs.CovModel) -> None:
    if isinstance(model, Separable):
        model.require_1d()
    if isinstance(model, Nested):
        model.refuse_radial_use()


def law_of(model: gs.CovModel) -> Law:
    """Return the law of z for which one `WITH_A_LAW` has cor(h) = E exp(-z h^2)."""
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


def bands_of(model: gs.CovModel) -> list[Band]:
    """Return the bands that make up a band-limited model, and none for any other."""
    if has_formula_of(model, gs.JBessel):
        return [Band(whitening(model), model.var, model.nu)]
    if has_formula_of(model, StepSpectrum):
        steps = zip(model.wavenumbers, model.weights, strict=True)
        shell = model.dim / 2 - 1
        return [Band(c * whitening(model), p * model.var, shell) for c, p in steps if p]
    return []
