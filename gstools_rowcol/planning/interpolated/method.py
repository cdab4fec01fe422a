"""Interpolated embedding, for any stationary model on any mesh in 1-D to 3-D.

Each term of the model is sampled on an even grid of its own, by circulant embedding. A
point x off that grid is kriged from a *stencil*, a fixed pattern of nodes round it:

    f(x) = sum_j w_j(x) f(node_j) + r(x)

The w_j are simple kriging weights. The residual r is drawn independently of the grid,
from a sparse covariance matrix. This module shares the error among the terms, and
`terms` plans each one.
"""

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
"""tol times the gain of kriging may be this many times the error at which a conditioned
field warns. The gain overstates what kriging does to errors of changing sign."""
_FINEST_TOL = 1e-5
"""The stencil of a rough model meets no finer tol than this."""
_FINEST_KRIGED_TOL = 1e-10
"""Kriging tightens the tol no further than this."""
_LEAST_COST_OF_A_NODE = 100
"""In nanoseconds."""


def _term_requests(request: SamplerRequest) -> list[SamplerRequest]:
    """Return one request for each term of the model.

    Under the default tol, a term gets its own default if that is finer, since it costs
    such a term little.
    """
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
    """Plan all terms, from the longest range to the shortest."""
    share = request.short_lag_error / request.covariance.variance
    data = _points_of(sites, request)
    # A short range needs the finest grid, so it gets the error that the others spare.
    term_requests = _term_requests(request)
    terms = []
    spare = 0.0
    term_requests.sort(key=lambda each: -each.covariance.length)
    for each in steps(term_requests):
        variance = each.covariance.variance
        allowed = each.error
        allowed += spare if each.tol == request.tol else 0
        own = replace(each, tol=allowed / variance)
        with blas_threads(1):  # The matrix products are small, and use our own threads.
            terms.append(plan_term(own, data, share * variance))
        spare = max(spare + request.tol * variance - terms[-1].error, 0)
    return InterpolatedField(terms)


@dataclass(frozen=True, eq=False)
class Interpolated(Method):
    """The method of `InterpolatedEmbedding`."""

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
            return None  # Plain circulant embedding does the same.
        tol = self.tol_before_kriging(request, sites) if sites else request.tol
        cost = Cost()
        is_fine = request.tol >= _FINEST_TOL
        data = _points_of(sites, request)
        share = request.short_lag_error / request.covariance.variance
        for each in _term_requests(replace(request, tol=tol)):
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
