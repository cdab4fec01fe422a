"""Exact and fast random fields for GSTools, as xarray DataArrays.

The names in ``__all__`` are the whole public interface. Submodules are internal.
"""

from .coefficients import spectral_coefficients
from .cond_srf import CondSRF
from .core import old_pickles as _old_pickles
from .core.accuracy import AccuracyWarning
from .core.config import show_config
from .facies.indicator import SequentialIndicator
from .generators.exact import (
    BesselExpansion,
    CirculantEmbedding,
    DenseFactor,
    InterpolatedEmbedding,
    OURecursion,
    RowColumn,
    ZonalExpansion,
)
from .models.advected import Advected
from .models.any_distribution import RandomizedGaussian
from .models.coregionalization import Coregionalization
from .models.damped_cosine import DampedCosine
from .models.gaussian import RotatedGaussian
from .models.nested import Nested
from .models.nonstationary import Nonstationary
from .models.ornstein_uhlenbeck import DampedOscillator, OrnsteinUhlenbeck
from .models.randomized import (
    RandomizedExponential,
    RandomizedSimpson,
    RandomizedUniform,
)
from .models.spherical import Spherical
from .models.step_spectrum import StepSpectrum
from .multivariate.multi_srf import MultiSRF
from .srf import SRF
from .survey.angles import gslib_angles
from .survey.declustering import declustering_weights
from .survey.normal_score import NormalScore
from .version import __version__

__all__ = [
    "SRF",
    "AccuracyWarning",
    "Advected",
    "BesselExpansion",
    "CirculantEmbedding",
    "CondSRF",
    "Coregionalization",
    "DampedCosine",
    "DampedOscillator",
    "DenseFactor",
    "InterpolatedEmbedding",
    "MultiSRF",
    "Nested",
    "Nonstationary",
    "NormalScore",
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
    "ZonalExpansion",
    "__version__",
    "declustering_weights",
    "gslib_angles",
    "show_config",
    "spectral_coefficients",
]

_old_pickles.register_old_modules()
