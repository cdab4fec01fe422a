"""Which model classes have a form that a sampler can use, and what that form is.

The forms are a mixture of Gaussians, cor(h) = E exp(-z h^2), a product of Markov
processes along the axes, and a band-limited spectrum.
"""

import gstools as gs

from ..core.mesh import Floats
from ..methods.waves.plane_waves import Band
from . import randomized
from .any_distribution import RandomizedGaussian
from .ornstein_uhlenbeck import DampedOscillator, OrnsteinUhlenbeck
from .randomized import Law, named_law
from .step_spectrum import StepSpectrum

_RANDOMIZED = (
    randomized.RandomizedUniform,
    randomized.RandomizedSimpson,
    randomized.RandomizedExponential,
    RandomizedGaussian,
)
SMOOTH_MIXTURES = {gs.Gaussian, gs.Rational, *_RANDOMIZED}
"""Mixtures of Gaussians that are sampled as smooth: no fine detail is drawn for each
mesh separately."""
WITH_A_LAW = {*SMOOTH_MIXTURES, gs.Exponential, gs.Matern, gs.Integral}
"""Mixtures whose z has a distribution in ``scipy.stats``, which `law_of` gives."""
MIXTURES = {*WITH_A_LAW, gs.Stable, gs.TPLGaussian, gs.TPLExponential, gs.TPLStable}
"""All the models that are known to be mixtures of Gaussians."""
SEPARABLE = {OrnsteinUhlenbeck, DampedOscillator}


def law_of(model: gs.CovModel) -> Law:
    """Return the distribution of z in cor(h) = E exp(-z h^2).

    The model's class must be among those `WITH_A_LAW`.
    """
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
    # Gaussian is left, and Matern above nu = 20, which is Gaussian in GSTools.
    return named_law("constant", 0.25 if isinstance(model, gs.Matern) else 1.0)


def bands_of(model: gs.JBessel | StepSpectrum, whitening: Floats) -> list[Band]:
    """Return the spectral bands whose sum is a band-limited model.

    `whitening` is the matrix W for which the correlation is cor(|W x|).
    """
    if isinstance(model, gs.JBessel):
        return [Band(whitening, model.var, model.nu)]
    steps = zip(model.wavenumbers, model.weights, strict=True)
    shell = model.dim / 2 - 1
    return [Band(c * whitening, p * model.var, shell) for c, p in steps if p]
