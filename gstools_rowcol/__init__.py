"""Exact and fast random fields for GSTools, as xarray DataArrays.

The names in ``__all__`` are the whole public interface. Submodules are internal.
"""

from .accuracy import AccuracyWarning
from .coefficients import spectral_coefficients
from .fields.cond_srf import CondSRF
from .fields.indicator import SequentialIndicator
from .fields.srf import SRF
from .generators.bessel import BesselExpansion
from .generators.circulant import CirculantEmbedding
from .generators.recursion import OURecursion
from .generators.rowcolumn import RowColumn
from .models.any_distribution import RandomizedGaussian
from .models.damped_cosine import DampedCosine
from .models.gaussian import RotatedGaussian
from .models.ornstein_uhlenbeck import DampedOscillator, OrnsteinUhlenbeck
from .models.randomized import (
    RandomizedExponential,
    RandomizedSimpson,
    RandomizedUniform,
)
from .models.spherical import Spherical
from .models.step_spectrum import StepSpectrum
from .version import __version__

__all__ = [
    "SRF",
    "AccuracyWarning",
    "BesselExpansion",
    "CirculantEmbedding",
    "CondSRF",
    "DampedCosine",
    "DampedOscillator",
    "OURecursion",
    "OrnsteinUhlenbeck",
    "RandomizedExponential",
    "RandomizedGaussian",
    "RandomizedSimpson",
    "RandomizedUniform",
    "RotatedGaussian",
    "RowColumn",
    "SequentialIndicator",
    "Spherical",
    "StepSpectrum",
    "__version__",
    "spectral_coefficients",
]
