"""The choice of generator="auto": the cheapest route that is accurate enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.mesh import Globe, Grid, Mesh, Polar, is_even
from ..methods.at_data.joint import Sites
from ..models.covariance import Covariance
from .bessel import Bessel
from .circulant import CirculantMethod
from .costs import Estimate
from .dense import Dense
from .interpolated.method import Interpolated
from .method import Method, SamplerRequest, settled_tol
from .recursion import RecursionMethod
from .rowcolumn import RowsAndColumns
from .zonal import Zonal

METHODS = (
    Zonal(),
    RecursionMethod(),
    RowsAndColumns(),
    CirculantMethod(),
    Bessel(),
    Dense(),
    Interpolated(),
)
"""In the order in which errors recommend them."""
ZONAL, RECURSION, ROWS, EMBEDDING, BESSEL, DENSE, INTERPOLATED = METHODS

_FOR_GRIDS = ZONAL, RECURSION, BESSEL, EMBEDDING
_HANDICAPS = {
    ZONAL: 0.8,
    RECURSION: 0.8,
    BESSEL: 0.8,
    EMBEDDING: 1.0,
    DENSE: 1.1,
    ROWS: 1.5,
    INTERPOLATED: 1.6,
}
"""Where costs are close, these favour the more exact routes, and those of longer
standing, whose seeds users hold."""
_UNFELT = 3e7
"""Nanoseconds that count for nothing beside the handicaps."""
_PRICE_OF_EXACTNESS = 6e8
"""The nanoseconds that 1e-8 is worth, by a route that is made for the mesh."""
_SLOWDOWN_ALLOWED_FOR_ROWS = 40
"""The factor in time that one smooth field on every mesh is worth."""
_MOST_EXTRA_COST_OF_ROWS = 3e9
_RESOLVED_STEPS = 3.999
"""From four steps in a length scale on, a seed promises one field of position."""


@dataclass(frozen=True, eq=False)
class Route:
    method: Method
    estimate: Estimate
    score: float
    is_accurate: bool


def likeliest(covariance: Covariance) -> Method | None:
    """Guess the route before any mesh is known."""
    guesses = [
        (ZONAL, bool(covariance.variance)),
        (ROWS, covariance.is_smooth),
        (RECURSION, covariance.is_separable),
        (EMBEDDING, True),
        (ROWS, True),
    ]
    suiting = (
        m for m, likely in guesses if likely and not m.objection(covariance, None)
    )
    return next(suiting, None)


def _resolves(mesh: Mesh, covariance: Covariance) -> bool:
    """Tell whether each length scale spans some steps. Only an even grid may fail."""
    if not (isinstance(mesh, Grid) and is_even(mesh)):
        return True
    return all(
        term.len_scale >= _RESOLVED_STEPS * abs(step or 0) * math.hypot(*column)
        for term in covariance.terms
        for step, column in zip(mesh.steps, term.isometry.T.tolist(), strict=True)
    )


def is_bound_for_rows(request: SamplerRequest, *, split: bool) -> bool:
    """Tell whether rows and columns serve, whatever any other route may cost."""
    covariance = request.covariance
    mesh = request.mesh
    if not covariance.variance or (split and ROWS.splits(covariance, mesh)):
        return True
    gaussian = all(term.is_gaussian for term in covariance.terms)
    return (
        gaussian and not isinstance(mesh, Polar | Globe) and _resolves(mesh, covariance)
    )


def _score(
    method: Method, cost: float, request: SamplerRequest, sites: Sites | None
) -> float:
    covariance = request.covariance
    score = _UNFELT + cost
    if covariance.is_smooth and method is ROWS:
        return score  # It is as exact as any, and gives one field on every mesh.
    is_at_home = isinstance(request.mesh, Grid | Polar | Globe) and method in _FOR_GRIDS
    if is_at_home and not covariance.is_smooth:
        score = _UNFELT + max(cost - _PRICE_OF_EXACTNESS, 0)
    loses_position = covariance.is_smooth and method not in (ZONAL, BESSEL)
    if loses_position and (sites or _resolves(request.mesh, covariance)):
        score = min(
            _SLOWDOWN_ALLOWED_FOR_ROWS * score, score + _MOST_EXTRA_COST_OF_ROWS
        )
    return _HANDICAPS[method] * score


def best_route(
    request: SamplerRequest, sites: Sites | None, methods: Sequence[Method]
) -> Route | None:
    """Return the cheapest that is accurate enough, or else that can serve at all."""
    covariance = request.covariance
    found = list[Route]()
    wanted = request.tol
    if request.by_default:
        wanted = settled_tol(covariance)
    for method in sorted(methods, key=_HANDICAPS.__getitem__):
        best = min((r.score for r in found if r.is_accurate), default=np.inf)
        # An estimate takes time too, so none is made of a route that cannot win.
        can_win = _score(method, method.least_cost(request), request, sites) < best
        if not can_win or method.objection(covariance, request.mesh):
            continue
        own = (
            replace(request, tol=method.default_tol(covariance))
            if request.by_default
            else request
        )
        if estimate := method.estimate(own, sites):
            score = _score(method, estimate.cost.total, request, sites)
            found.append(Route(method, estimate, score, estimate.error <= wanted))
    return min(found, key=lambda r: (not r.is_accurate, r.score), default=None)
