"""Rows and columns, for any radial model (a function of distance) on any mesh.

A field of the Gaussian model is a moving average of white noise w on a lattice, an even
auxiliary grid. With u the position in the lattice's coordinates,

    f(u) = sum over lattice points n of w_n exp(-c |u - n|^2)

A mixture of Gaussians is a sum of such fields, its layers. Other rough models add a
*smooth part*, for what the layers leave, and band-limited ones are sums of plane waves.
`radial_terms` builds the samplers, and `rowcolumn_cost` estimates their time.
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..core.accuracy import CHEAP_TOL, CONDITIONED_TOL, LOOSEST_TOL
from ..core.mesh import Floats, Mesh, Points
from ..core.noise import Noise
from ..core.sampler import JointSampler, Sampler, Splittable
from ..methods.at_data.joint import FieldOfPosition, Sites, Together
from ..methods.rowcolumn.layers import RandomizedSampler, drawn_rates
from ..models.covariance import Covariance
from .costs import Estimate
from .method import SHARE_OF_GAP, Attributes, Method, SamplerRequest, settled_tol
from .radial_terms import (
    can_split_rough_field,
    smooth_covariance,
    smooth_sampler,
    term_by_term,
)
from .rowcolumn_cost import rows_cost

_MOST_TIGHTENING_OF_A_SMOOTH_PART = 1 / 4
"""The kriging variance tightens the tol of a model with a smooth part by at most this
factor. Such a part errs at the model's range, and not at short lags."""
_SHARE_OF_WARNING = 0.7
"""The error, once kriging has magnified it, is kept to this share of the error at which
a conditioned field warns."""
_FINEST_SMOOTH_PART_TOL = 1e-4
"""About the least error that a model with a smooth part reaches."""
_FINEST_ROUGH_TOL = 1e-11
"""Kriging tightens the tol of a rough model no further than this."""


@dataclass(frozen=True, eq=False)
class RowsAndColumns(Method):
    """The method of `RowColumn`. A seed gives one field on every mesh."""

    randomized: bool = False
    """Whether each realization of a mixture draws one scale, and is not a sum of
    all."""
    name: str = field(default="RowColumn", kw_only=True)
    of_position = True

    def objection(self, covariance: Covariance, mesh: Mesh | None) -> str | None:
        if covariance.is_smooth:
            return None
        line = covariance.dim == 1 and covariance.is_separable
        if not (covariance.is_radial or covariance.is_nested or line):
            return "it needs a function of distance alone"
        return "it takes rough models in 4-D at most" if covariance.dim > 4 else None

    def is_sure(
        self, covariance: Covariance, mesh: Mesh | None, tol: float | None
    ) -> bool:
        non_mixtures = [term for term in covariance.terms if not term.is_mixture]
        known = all(term.is_from_a_library and not term.bands for term in non_mixtures)
        return not non_mixtures or (
            known and covariance.dim <= 3 and (tol or 1) >= LOOSEST_TOL
        )

    def default_tol(self, covariance: Covariance) -> float:
        return settled_tol(covariance) if covariance.is_rough else CHEAP_TOL

    def can_split(self, covariance: Covariance, mesh: Mesh) -> bool:
        even = not covariance.warp and can_split_rough_field(mesh)
        return not self.objection(covariance, mesh) and (covariance.is_smooth or even)

    def require_options(self, covariance: Covariance, mesh: Mesh | None) -> None:
        single = covariance.is_smooth and len(covariance.terms) <= 1
        if self.randomized and not single and not self.objection(covariance, mesh):
            raise ValueError(
                f"mixture='randomized' draws one scale, and {covariance.name} is no "
                "single Gaussian, randomized or rational model. Use mixture='layered'."
            )

    def estimate(self, request: SamplerRequest, sites: Sites | None) -> Estimate | None:
        covariance = request.covariance
        data = sites.points.shape[1] if sites else 0
        tol = self.tol_before_kriging(request, sites) if sites else request.tol
        has_smooth_part = any(not (t.is_mixture or t.bands) for t in covariance.terms)
        error = (
            max(request.tol, _FINEST_SMOOTH_PART_TOL)
            if has_smooth_part
            else request.tol
        )
        return Estimate(rows_cost(covariance, request.mesh, data, tol), error)

    def tol_at_short_lags(self, request: SamplerRequest) -> float:
        return request.tol  # Another tol would give another field.

    def sampler(self, request: SamplerRequest) -> Sampler:
        covariance = request.covariance
        tol = request.tol
        if self.randomized:
            (term,) = covariance.terms
            quantile = term.law.distribution.ppf
            drawn = partial(
                RandomizedSampler, term.whitening, term.variance, quantile, tol=tol
            )
            return Splittable(drawn, request.mesh)
        if covariance.is_smooth:
            return Splittable(
                partial(smooth_sampler, covariance, tol=tol, shortcuts=True),
                request.mesh,
            )
        return term_by_term(request, request.mesh)[0]

    def with_data(
        self, request: SamplerRequest, sites: Sites, most_error: float
    ) -> JointSampler:
        covariance = request.covariance
        points = sites.points
        tol = request.tol
        if covariance.is_smooth:
            on = partial(smooth_sampler, covariance, tol=tol, shortcuts=False)
            reached = partial(smooth_covariance, covariance, points, tol)
            return FieldOfPosition(
                Splittable(on, request.mesh), on(Points(points)), sites, reached
            )
        if can_split_rough_field(request.mesh):
            on_grid, at_data = term_by_term(request, request.mesh, points)
            return FieldOfPosition(on_grid, at_data, sites)
        return Together(
            term_by_term(request, sites.after(request.mesh))[0], points.shape[1]
        )

    def tol_before_kriging(self, request: SamplerRequest, sites: Sites) -> float:
        covariance = request.covariance
        tol = request.tol
        if not covariance.is_rough:
            return super().tol_before_kriging(request, sites)
        least = 0 if covariance.is_mixture else _MOST_TIGHTENING_OF_A_SMOOTH_PART * tol
        wanted = max(SHARE_OF_GAP * sites.gap_variance, least)
        wanted = min(wanted, _SHARE_OF_WARNING * CONDITIONED_TOL / sites.gain)
        # In whole halvings, so that similar data get the same scale levels.
        halvings = max(math.ceil(math.log2(tol / wanted)), 0)
        return max(tol / 2**halvings, min(tol, _FINEST_ROUGH_TOL))

    def notes(
        self, request: SamplerRequest, sampler: Sampler
    ) -> tuple[Attributes, list[str]]:
        if request.covariance.is_gaussian or not request.covariance.is_smooth:
            return {}, []
        return {"mixture": "randomized" if self.randomized else "layered"}, []

    @property
    def draws_scales(self) -> bool:
        return self.randomized

    def member_coords(self, covariance: Covariance, noise: Noise) -> dict[str, Floats]:
        """Return each member's `alpha1` and `len_scale`, from the scale that it drew.

        They describe the Gaussian model that the member follows. `alpha1` is the
        coefficient of x^2 in its exponent.
        """
        if not covariance.terms:
            return {}
        (term,) = covariance.terms
        rates = drawn_rates(term.law.distribution.ppf, noise)
        with np.errstate(divide="ignore"):
            length = term.length / np.sqrt(rates) * np.sqrt(np.pi) / 2
        alpha1 = rates * np.sum(term.whitening[:, 0] ** 2)
        return {"alpha1": alpha1, "len_scale": length}
