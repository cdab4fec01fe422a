"""The choice of generator="auto": the cheapest method that is accurate enough.

Each method estimates its time in nanoseconds and its error. The time is turned into a
score, which also rewards exactness, and a *field of position*: one that a seed fixes at
every place, so that all meshes show the same field. Rows and columns give such a field.
The lowest score wins.
"""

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
"""All methods, in the order in which error messages recommend them."""
ZONAL, RECURSION, ROWS, EMBEDDING, BESSEL, DENSE, INTERPOLATED = METHODS

_FOR_GRIDS = ZONAL, RECURSION, BESSEL, EMBEDDING
"""The methods that are exact on the kind of grid that they are made for."""
_HANDICAPS = {
    ZONAL: 0.8,
    RECURSION: 0.8,
    BESSEL: 0.8,
    EMBEDDING: 1.0,
    DENSE: 1.1,
    ROWS: 1.5,
    INTERPOLATED: 1.6,
}
"""Factors on the scores. Where costs are close, they favour the more exact methods, and
the older ones, whose seeds users rely on."""
_BASE_COST = 3e7
"""Nanoseconds added to every cost, so that the handicaps decide among quick methods."""
_PRICE_OF_EXACTNESS = 6e8
"""The nanoseconds that an error of 1e-8 is worth. For a model that is not smooth, they
are taken off the cost of the methods `_FOR_GRIDS`."""
_SLOWDOWN_ALLOWED_FOR_ROWS = 40
"""For a smooth model, rows and columns may be this many times slower and still win,
since they give a field of position."""
_MOST_EXTRA_COST_OF_ROWS = 3e9
"""The most nanoseconds that this preference for rows and columns may cost."""
_RESOLVED_STEPS = 3.999
"""With four or more grid steps in a length scale, a seed promises a field of position.
The value is just under 4, to allow for rounding."""


@dataclass(frozen=True, eq=False)
class Route:
    """A method that could serve a request, with its estimate and its score."""

    method: Method
    estimate: Estimate
    score: float
    is_accurate: bool


def likeliest(covariance: Covariance) -> Method | None:
    """Guess which method "auto" will take, before any mesh is known."""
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
    """Tell whether each length scale spans four steps or more along every axis.

    Any mesh other than an even grid passes.
    """
    if not (isinstance(mesh, Grid) and is_even(mesh)):
        return True
    return all(
        term.len_scale >= _RESOLVED_STEPS * abs(step or 0) * math.hypot(*column)
        for term in covariance.terms
        for step, column in zip(mesh.steps, term.isometry.T.tolist(), strict=True)
    )


def is_bound_for_rows(request: SamplerRequest, *, split: bool) -> bool:
    """Tell whether "auto" must take rows and columns, whatever other methods cost.

    It must for a model of no variance, for chunks in space, and for a Gaussian model
    that the mesh resolves, except on polar and lat-lon grids.
    """
    covariance = request.covariance
    mesh = request.mesh
    if not covariance.variance or (split and ROWS.can_split(covariance, mesh)):
        return True
    gaussian = all(term.is_gaussian for term in covariance.terms)
    return (
        gaussian and not isinstance(mesh, Polar | Globe) and _resolves(mesh, covariance)
    )


def _score(
    method: Method, cost: float, request: SamplerRequest, sites: Sites | None
) -> float:
    """Return a method's cost, adjusted for all that counts beside time. Low is good."""
    covariance = request.covariance
    score = _BASE_COST + cost
    if covariance.is_smooth and method is ROWS:
        return score  # As exact as any other method, and a field of position too.
    is_made_for_the_mesh = (
        isinstance(request.mesh, Grid | Polar | Globe) and method in _FOR_GRIDS
    )
    if is_made_for_the_mesh and not covariance.is_smooth:
        score = _BASE_COST + max(cost - _PRICE_OF_EXACTNESS, 0)
    loses_position = covariance.is_smooth and method not in (ZONAL, BESSEL)
    if loses_position and (sites or _resolves(request.mesh, covariance)):
        score = min(
            _SLOWDOWN_ALLOWED_FOR_ROWS * score, score + _MOST_EXTRA_COST_OF_ROWS
        )
    return _HANDICAPS[method] * score


def best_route(
    request: SamplerRequest, sites: Sites | None, methods: Sequence[Method]
) -> Route | None:
    """Return the route of lowest score among those expected to be accurate enough.

    If none is, return the best of the others, or None if no method can serve.
    """
    covariance = request.covariance
    found = list[Route]()
    wanted = request.tol
    if request.by_default:
        wanted = settled_tol(covariance)
    for method in sorted(methods, key=_HANDICAPS.__getitem__):
        best = min((r.score for r in found if r.is_accurate), default=np.inf)
        # An estimate takes time too, so skip any method that cannot win.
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
