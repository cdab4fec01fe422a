"""The method, which plans each term of a model apart."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...core.accuracy import CONDITIONED_TOL
from ...core.mesh import Floats, Mesh, is_even
from ...core.progress import steps
from ...core.sampler import JointSampler, Sampler
from ...core.subset import placement
from ...core.threads import blas_threads
from ...methods.at_data.joint import Sites
from ...methods.interpolated.sampler import InterpolatedField, InterpolatedWithData
from ...models.covariance import Covariance
from ..circulant import holds_data
from ..costs import Cost, Estimate
from ..method import SHARE_OF_GAP, Attributes, Method, SamplerRequest, settled_tol
from .grid_candidates import STENCIL_COST
from .terms import likeliest_candidate, plan_term

_SHARE_OF_WARNING = 5.0
"""Over the gain, which overstates what kriging does to errors of changing sign."""
_FINEST_TOL = 1e-5
"""A stencil of a rough model keeps to none finer."""
_FINEST_KRIGED_TOL = 1e-10
_LEAST_COST_OF_A_NODE = 100


def _term_tasks(request: SamplerRequest) -> list[SamplerRequest]:
    """Under the default, a term that a finer tol costs little gets that."""
    return [
        replace(
            request,
            covariance=term,
            tol=min(request.tol, settled_tol(term))
            if request.by_default
            else request.tol,
        )
        for term in request.covariance.terms
    ]


def _points_of(sites: Sites | None, request: SamplerRequest) -> Floats:
    return sites.points if sites else np.empty((request.covariance.dim, 0))


def _field(request: SamplerRequest, sites: Sites | None) -> InterpolatedField:
    share = request.short_lag_error / request.covariance.variance
    data = _points_of(sites, request)
    # A short range needs the finest grid, so it gets the error that the others spare.
    tasks = _term_tasks(request)
    terms = []
    spare = 0.0
    tasks.sort(key=lambda each: -each.covariance.length)
    for each in steps(tasks):
        variance = each.covariance.variance
        allowed = each.error
        allowed += spare if each.tol == request.tol else 0
        own = replace(each, tol=allowed / variance)
        with blas_threads(1):  # Its products are small, and go on our own threads.
            terms.append(plan_term(own, data, share * variance))
        spare = max(spare + request.tol * variance - terms[-1].error, 0)
    return InterpolatedField(terms)


@dataclass(frozen=True, eq=False)
class Interpolated(Method):
    name: str = field(default="InterpolatedEmbedding", kw_only=True)

    def objection(self, covariance: Covariance, mesh: Mesh | None) -> str | None:
        return "it takes models in 3-D at most" if covariance.dim > 3 else None

    def is_sure(
        self, covariance: Covariance, mesh: Mesh | None, tol: float | None
    ) -> bool:
        return False

    def default_tol(self, covariance: Covariance) -> float:
        return settled_tol(covariance)

    def tol_at_short_lags(self, request: SamplerRequest) -> float:
        return request.tol  # Each term tightens only what acts at short lags.

    def tol_before_kriging(self, request: SamplerRequest, sites: Sites) -> float:
        wanted = _SHARE_OF_WARNING * CONDITIONED_TOL / sites.gain
        wanted = min(wanted, SHARE_OF_GAP * sites.gap_variance)
        return min(request.tol, max(wanted, _FINEST_KRIGED_TOL))

    def least_cost(self, request: SamplerRequest) -> float:
        return STENCIL_COST[1] + _LEAST_COST_OF_A_NODE * request.mesh.size

    def estimate(self, request: SamplerRequest, sites: Sites | None) -> Estimate | None:
        placed = placement(request.mesh)
        if placed and is_even(request.mesh) and holds_data(placed, sites):
            return None  # It would be a plain embedding.
        tol = self.tol_before_kriging(request, sites) if sites else request.tol
        cost = Cost()
        is_fine = request.tol >= _FINEST_TOL
        data = _points_of(sites, request)
        share = request.short_lag_error / request.covariance.variance
        for each in _term_tasks(replace(request, tol=tol)):
            candidate = likeliest_candidate(
                each, data, share * each.covariance.variance
            )
            cost = cost + candidate.cost
            is_fine = is_fine and candidate.is_fine
        return Estimate(
            cost, request.tol if is_fine else max(2 * request.tol, _FINEST_TOL)
        )

    def notes(
        self, request: SamplerRequest, sampler: Sampler
    ) -> tuple[Attributes, list[str]]:
        noise = sampler.white_noise if isinstance(sampler, InterpolatedField) else 0.0
        if noise <= 2 * request.short_lag_error:
            return {}, []
        return {}, [
            f"{self.name} left noise of variance {noise:.2g}, which is over 1 % of the "
            "variogram between neighbours. Use generator='RowColumn', or set tol to "
            "accept it."
        ]

    def sampler(self, request: SamplerRequest) -> Sampler:
        return _field(request, None)

    def with_data(
        self, request: SamplerRequest, sites: Sites, most_error: float
    ) -> JointSampler:
        return InterpolatedWithData(_field(request, sites))
