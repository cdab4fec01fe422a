"""Exact and fast random fields for GSTools, as xarray DataArrays.

The names in ``__all__`` are the whole public interface. Submodules are internal.
"""

from .accuracy import AccuracyWarning
from .fields.srf import SRF
from .generators.rowcolumn import RowColumn
from .models.gaussian import RotatedGaussian
from .version import __version__

__all__ = [
    "SRF",
    "AccuracyWarning",
    "RotatedGaussian",
    "RowColumn",
    "__version__",
]
