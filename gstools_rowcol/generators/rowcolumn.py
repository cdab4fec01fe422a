"""Rows and columns, for the Gaussian model and mixtures of it."""

import gstools as gs
import numpy as np

from ..core.arguments import DEFAULT_TOL, Seed
from ..core.mesh import Mesh
from ..core.noise import Noise
from ..core.pickling import State
from ..core.sampler import Sampler
from ..methods.rowcolumn.gaussian import gaussian_sampler
from ..methods.rowcolumn.layers import RandomizedSampler, layered_sampler
from ..models.decomposition import SMOOTH_MIXTURES, is_one_of, law_of, layers_of, terms
from ..models.inspection import has_formula_of, isometry, whitening
from .base import ExactGenerator
from .request import Draw


class RowColumn(ExactGenerator):
    """Exact Gaussian-model fields, by one banded matrix product for each axis.

    It serves any rotation and anisotropy, on any axes and on scattered points.

    Parameters
    ----------
    model : CovModel
        A Gaussian or randomized model, ``gs.Rational``, or a sum of them.
    seed : int, SeedSequence, numpy Generator or None
    tol : float
        Bound on the covariance error, relative to the variance.
    workers : int, optional
        Threads, BLAS included. The default is every core.
    mixture : {"layered", "randomized"}
        "layered" adds independent fields of many scales, and is Gaussian.
        "randomized" draws one scale for each realization, so that only the
        ensemble has the model's covariance.

    Examples
    --------
    >>> srf = gs.SRF(gs.Gaussian(dim=2, len_scale=5), generator=RowColumn, seed=1)
    >>> srf.structured([range(30), range(20)]).shape
    (30, 20)
    """

    of_position = True

    def __init__(
        self,
        model: gs.CovModel,
        *,
        seed: Seed = None,
        tol: float = DEFAULT_TOL,
        workers: int | None = None,
        mixture: str = "layered",
    ) -> None:
        self._randomized = is_randomized(mixture)
        super().__init__(model, seed=seed, tol=tol, workers=workers)

    def _arguments(self) -> State:
        mixture = "randomized" if self._randomized else "layered"
        return {**super()._arguments(), "mixture": mixture}

    @classmethod
    def objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        if not all(is_one_of(part, SMOOTH_MIXTURES) for part in terms(model)):
            return "it needs a Gaussian, randomized or rational model, or a sum of them"
        return None

    def require_fit(self, model: gs.CovModel, mesh: Mesh | None) -> None:
        super().require_fit(model, mesh)
        if self._randomized and len(terms(model)) > 1:
            raise ValueError(
                f"mixture='randomized' draws one scale, and {model.name} has "
                f"{len(terms(model))} terms. Use mixture='layered'."
            )

    def plan(self, mesh: Mesh, workers: int, shortcuts: bool = True) -> Sampler:
        model, parts = self._model, terms(self._model)
        if self._randomized:
            quantile = law_of(parts[0]).distribution.ppf
            return RandomizedSampler(
                whitening(parts[0]), model.var, quantile, mesh, self._tol
            )
        if has_formula_of(model, gs.Gaussian):
            return gaussian_sampler(
                whitening(model), model.var, mesh, self._tol, shortcuts
            )
        layers = layers_of(parts, self._tol / 2)
        error = self._tol * model.var / 2
        return layered_sampler(isometry(model), layers, mesh, error, shortcuts)

    def annotate(self, sampler: Sampler, noise: Noise, draw: Draw) -> None:
        if isinstance(sampler, RandomizedSampler):
            part, rates = terms(self._model)[0], sampler.rates(noise)
            with np.errstate(divide="ignore"):
                length = part.len_rescaled / np.sqrt(rates) * np.sqrt(np.pi) / 2
            alpha1 = rates * np.sum(whitening(part)[:, 0] ** 2)
            draw.member_coords.update(alpha1=alpha1, len_scale=length)
        if not has_formula_of(self._model, gs.Gaussian):
            draw.attrs["mixture"] = "randomized" if self._randomized else "layered"


def is_randomized(mixture: str) -> bool:
    if mixture not in ("layered", "randomized"):
        raise ValueError(
            f"mixture={mixture!r} is unknown. Use 'layered' or 'randomized'."
        )
    return mixture == "randomized"
