"""Rows and columns, for the Gaussian model."""

import gstools as gs

from ..models.inspection import has_formula_of, whitening
from ..sampling.mesh import Mesh
from ..sampling.rowcolumn import gaussian_sampler
from ..sampling.sampler import Sampler
from .base import ExactGenerator


class RowColumn(ExactGenerator):
    """Exact Gaussian-model fields, by one banded matrix product for each axis.

    It serves any rotation and anisotropy, on any axes and on scattered points.

    Parameters
    ----------
    model : gstools.Gaussian or RotatedGaussian
    seed : int, SeedSequence, numpy Generator or None
    tol : float
        Bound on the covariance error, relative to the variance.
    workers : int, optional
        Threads, BLAS included. The default is every core.

    Examples
    --------
    >>> srf = gs.SRF(gs.Gaussian(dim=2, len_scale=5), generator=RowColumn, seed=1)
    >>> srf.structured([range(30), range(20)]).shape
    (30, 20)
    """

    @classmethod
    def _objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        if model.latlon:
            return "it works in the plane, and the model has latlon=True"
        if not has_formula_of(model, gs.Gaussian):
            return "it needs the Gaussian covariance"
        return None

    def _plan(self, mesh: Mesh) -> Sampler:
        return gaussian_sampler(
            whitening(self._model), self._model.var, mesh, self._tol
        )
