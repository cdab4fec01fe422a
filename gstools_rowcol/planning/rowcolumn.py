"""Rows and columns, for any radial model on any mesh."""

import gstools as gs
import numpy as np

from ..core.accuracy import CHEAP_TOL, LOOSEST_TOL
from ..core.arguments import Seed
from ..core.mesh import Floats, Mesh, Points
from ..core.noise import Noise
from ..core.pickling import State
from ..core.sampler import Sampler
from ..generators.base import ExactGenerator, settled_tol
from ..generators.request import Draw
from ..methods.rowcolumn.layers import RandomizedSampler
from ..models.decomposition import (
    bands_of,
    is_nested,
    is_separable,
    law_of,
    terms,
)
from ..models.inspection import (
    has_formula_of,
    is_radial,
    whitening,
)
from ..models.memo import is_library_model
from ..models.scales import is_mixture
from .radial_terms import (
    is_rough,
    is_smooth,
    smooth_sampler,
    splits_rough,
    term_by_term,
)


class RowColumn(ExactGenerator):
    """Fields of any radial model on any mesh, from lattices of noise.

    A seed gives one field of position: two meshes differ only in detail that is finer
    than their spacing, and for Gaussian and randomized models not at all. Band-limited
    models are the exception, and show one field only on meshes of about one size.

    Parameters
    ----------
    model : CovModel
        Any function of distance, with any rotation and anisotropy, or a sum of them.
    seed : int, SeedSequence, numpy Generator or None
    tol : float, optional
        Bound on the covariance error, relative to the variance. The default is 1e-8
        for smooth mixtures, 1e-4 for rough ones, and 1e-3 for other models.
    workers : int, optional
        Threads, BLAS included. The default is the cores that BLAS and OpenMP may use.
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
        tol: float | None = None,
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
        if is_smooth(model):
            return None
        if not (
            is_radial(model)
            or is_nested(model)
            or (model.dim == 1 and is_separable(model))
        ):
            return "it needs a function of distance alone"
        return "it takes rough models in 4-D at most" if model.dim > 4 else None

    @classmethod
    def is_sure(cls, model: gs.CovModel, mesh: Mesh | None, tol: float | None) -> bool:
        parts = [part for part in terms(model) if not is_mixture(part)]
        if any(map(bands_of, parts)) or (parts and model.dim > 3):
            return False
        return not parts or (
            all(map(is_library_model, parts)) and (tol or 1) >= LOOSEST_TOL
        )

    @classmethod
    def default_tol(cls, model: gs.CovModel) -> float:
        return settled_tol(model) if is_rough(model) else CHEAP_TOL

    @classmethod
    def splits(cls, model: gs.CovModel, mesh: Mesh) -> bool:
        """Tell whether a window of the mesh can be drawn alone."""
        return not cls.objection(model, mesh) and (
            is_smooth(model) or splits_rough(mesh)
        )

    def require_fit(self, model: gs.CovModel, mesh: Mesh | None) -> None:
        super().require_fit(model, mesh)
        if self._randomized and (len(terms(model)) > 1 or not is_smooth(model)):
            raise ValueError(
                f"mixture='randomized' draws one scale, and {model.name} is no single "
                "Gaussian, randomized or rational model. Use mixture='layered'."
            )

    def plan(self, mesh: Mesh, workers: int) -> Sampler:
        model = self._model
        if self._randomized:
            (part,) = terms(model)
            quantile = law_of(part).distribution.ppf
            return RandomizedSampler(
                whitening(part), model.var, quantile, mesh, self.tol
            )
        if is_smooth(model):
            return smooth_sampler(model, mesh, self.tol, True)
        return term_by_term(model, mesh, self.tol)[0]

    def plan_beside(self, mesh: Mesh, points: Floats) -> list[Sampler]:
        """Plan one field on a mesh and at points. Empty if they must be one mesh."""
        model = self._model
        if is_smooth(model):
            return [
                smooth_sampler(model, m, self.tol, False)
                for m in (mesh, Points(points))
            ]
        return term_by_term(model, mesh, self.tol, points) if splits_rough(mesh) else []

    def annotate(self, sampler: Sampler, noise: Noise, draw: Draw, warn: bool) -> None:
        if isinstance(sampler, RandomizedSampler):
            part, rates = terms(self._model)[0], sampler.rates(noise)
            with np.errstate(divide="ignore"):
                length = part.len_rescaled / np.sqrt(rates) * np.sqrt(np.pi) / 2
            alpha1 = rates * np.sum(whitening(part)[:, 0] ** 2)
            draw.member_coords.update(alpha1=alpha1, len_scale=length)
        if is_smooth(self._model) and not has_formula_of(self._model, gs.Gaussian):
            draw.attrs["mixture"] = "randomized" if self._randomized else "layered"


def is_randomized(mixture: str) -> bool:
    if mixture not in ("layered", "randomized"):
        raise ValueError(
            f"mixture={mixture!r} is unknown. Use 'layered' or 'randomized'."
        )
    return mixture == "randomized"
