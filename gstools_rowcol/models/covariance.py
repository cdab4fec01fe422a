"""A model's covariance as GSTools means it, where its own methods fall short."""

from collections.abc import Callable
from functools import partial, reduce

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from .inspection import has_formula_of, isometry, unwarped, warps_space

Covariance = Callable[[Floats], Floats]


def _sum_of_terms(model: gs.SumModel, r: Floats) -> Floats:
    return reduce(np.add, (part.var * part.correlation(r) for part in model), 0.0 * r)


def radial_covariance(model: gs.CovModel) -> Covariance:
    """Return ``model.covariance``.

    A GSTools sum weighs its terms equally if its variance is under 1e-8, as that of a
    permeability in m^2 is.
    """
    if isinstance(model, gs.SumModel) and has_formula_of(unwarped(model), gs.SumModel):
        return partial(_sum_of_terms, model)
    return model.covariance


def _of_lags(radial: Covariance, matrix: Floats, lags: Floats) -> Floats:
    return radial(np.linalg.norm(matrix @ np.reshape(lags, (len(matrix), -1)), axis=0))


def spatial_covariance(model: gs.CovModel) -> Covariance:
    """Return ``model.cov_spatial`` of a planar model, mended in the same way."""
    if has_formula_of(model, gs.SumModel) or warps_space(model):
        return partial(_of_lags, radial_covariance(model), isometry(model))
    return model.cov_spatial
