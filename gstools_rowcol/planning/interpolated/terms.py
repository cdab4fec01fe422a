"""The plan of one term of an interpolated embedding: its grid, stencil and points.

The stencil is the pattern of nodes from which each point off the grid is kriged. Its
error is known only once it is designed, so a few grids may be tried. A term whose range
holds few other points needs no grid, and takes a sparse covariance matrix.

Isotropic coordinates are those in which the term has no rotation or anisotropy.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.memory import require_memory
from ...core.mesh import Floats, Ints
from ...core.progress import portion
from ...core.subset import placement
from ...methods.interpolated.beside import BesideGrid
from ...methods.interpolated.sampler import GridlessTerm, GridTerm, Term
from ...methods.interpolated.stencil import Aims, Stencil
from ..circulant import on_even_grid
from ..method import SamplerRequest
from .grid_candidates import (
    NEAR_SHARE,
    ROUNDING,
    SHARE_OF_ROOT,
    Forecast,
    GridCandidate,
    GridCandidates,
    grid_tol,
)
from .grids import InterpolatedPoints, Spacing

_SHARE_OF_STENCIL = 0.85
"""The share of the term's error that the stencil may take."""
_FAR_OVER_NEAR = 40
"""The largest ratio of the error at long lags to the error between neighbours."""
_MOST_TRIALS = 6
_WORTH_A_TRIAL = 0.7
"""Once a grid is accurate enough, another is tried only at this share of its cost or
less."""


@dataclass(frozen=True, eq=False)
class _PointsInCells:
    """The distinct points at which a term is wanted, located in the cells of a grid."""

    spacing: Spacing
    nodes: Ints
    """(dim, n), the node whose cell holds each point."""
    offsets: Floats
    """(n, k), the isotropic lag from that node to the point."""
    places: Floats
    """(n, k), the isotropic coordinates of the points."""
    is_beside: np.ndarray
    """Whether each point lies off its node by more than rounding."""
    inverse: Ints
    """For each of the targets' points, its index among the distinct ones."""
    stencil: Stencil | None = None
    """None until it is designed, and if all points lie on nodes."""


def _places(steps: Floats, numbers: Floats) -> Floats:
    """Return ``(steps @ numbers).T``, the isotropic places (n, k) of node numbers."""
    # BLAS would round differently from build to build, and ties are many.
    return sum(map(np.outer, numbers, steps.T), np.zeros((1, 1)))


def _locate(spacing: Spacing) -> _PointsInCells:
    targets = spacing.targets
    cells = spacing.cells
    live = spacing.targets.live
    points, inverse = targets.distinct
    numbers = ((points - spacing.origin[:, None]) / spacing.steps[:, None])[live]
    nodes = np.zeros(points.shape, np.int64)
    nodes[live] = cells.nodes_near(numbers)
    rounding = 8 * np.finfo(float).eps * np.abs(targets.box).max(axis=1) / spacing.steps
    within = numbers - nodes[live]
    is_beside = (np.abs(within) > rounding[live, None]).any(axis=0)
    offsets = _places(cells.steps, within)
    places = _places(cells.steps, numbers)
    return _PointsInCells(spacing, nodes, offsets, places, is_beside, inverse)


def _require_room(candidate: GridCandidate) -> None:
    require_memory(
        candidate.size,
        f"The interpolated embedding of {candidate.targets.term.name}",
        "Use a smaller mesh or a looser tol, or rc.SRF with generator='auto'.",
    )


def _design(
    request: SamplerRequest, data: Floats, aims: Aims
) -> _PointsInCells | InterpolatedPoints:
    """Try grids until a stencil meets its aim, and no other grid is much cheaper.

    Return the points in the best grid, with their stencil, or the bare
    `InterpolatedPoints` if it is cheapest to have no grid.
    """
    grid_candidates = GridCandidates(
        request.covariance, request.mesh, data, aims.error / request.covariance.variance
    )
    forecast = grid_candidates.guess()
    tried = list[tuple[float, GridCandidate, _PointsInCells]]()
    for _ in range(_MOST_TRIALS):
        candidate = grid_candidates.cheapest(forecast)
        serving = [each.cost.total for error, each, _ in tried if error <= aims.error]
        if serving and candidate.cost.total > _WORTH_A_TRIAL * min(serving):
            break
        if any(candidate.spacing is each.spacing for _, each, _ in tried):
            break
        _require_room(candidate)
        if not (spacing := candidate.spacing):
            return candidate.targets
        located = _locate(spacing)
        cells = spacing.cells
        targets = candidate.targets
        if not located.is_beside.any():
            return located
        offsets = located.offsets[located.is_beside]
        stencil = Stencil.design(
            targets.kernel, cells, offsets, aims, spacing.most_steps
        )
        # The error falls about as the square of the cells' size.
        shrink = max(0.95 * math.sqrt(aims.error / (stencil.error or aims.error)), 0.3)
        forecast = Forecast(
            cells.size * (1 if stencil.error <= aims.error else shrink),
            len(stencil.nodes),
            stencil.radius / cells.lengths.max(),
        )
        error = max(stencil.error, aims.error)
        tried.append(
            (
                error,
                grid_candidates.on(spacing, forecast),
                replace(located, stencil=stencil),
            )
        )
    return min(tried, key=lambda trial: (trial[0], trial[1].cost.total))[2]


def _on_grid(
    request: SamplerRequest, located: _PointsInCells, aims: Aims, root_error: float
) -> GridTerm:
    """Build a term's sampler: embed a grid that holds the mesh and every stencil.

    `root_error` is the error allowed in the root of the residuals' covariance matrix.
    """
    spacing = located.spacing
    stencil = located.stencil
    beside = located.is_beside
    targets = spacing.targets
    dim = request.covariance.dim
    placed = targets.placed
    needed = [located.nodes]
    around = np.zeros((dim, len(stencil.nodes) if stencil else 0), np.int64)
    if stencil:
        around[targets.live] = stencil.nodes.T
        centres = located.nodes[:, beside]
        needed.append((centres.min(axis=1) + around.min(axis=1))[:, None])
        needed.append((centres.max(axis=1) + around.max(axis=1))[:, None])
    if placed:
        last = (np.array(placed.grid.shape) - 1) * spacing.parts
        needed.append(np.array([0 * last, last]).T)
    low = np.hstack(needed).min(axis=1)
    high = np.hstack(needed).max(axis=1)
    grid = spacing.grid(low, high)
    with portion(0, 0.5):
        finer = replace(
            request, tol=aims.floor / request.covariance.variance, by_default=False
        )
        source = on_even_grid(finer, grid, targets.frame)

    strides = np.array([math.prod(grid.shape[k + 1 :]) for k in range(dim)])
    flat = strides @ (located.nodes - low[:, None])
    on_nodes = flat[~beside]
    window = None
    points = None
    index = np.argsort(np.argsort(beside, kind="stable"))[located.inverse]
    if placed and placed.index is None:
        window = tuple(map(slice, -low, last - low + 1, spacing.parts))
    elif placed and placed.index is not None:
        own = np.array(np.unravel_index(placed.index.ravel(), placed.grid.shape))
        own = strides @ (own * spacing.parts[:, None] - low[:, None])
        on_nodes = np.r_[own, on_nodes]
        index = np.r_[np.arange(own.size), own.size + index]
    if stencil:
        where = flat[beside], strides @ around, located.offsets[beside]
        with portion(0.5, 1):
            points = BesideGrid(
                stencil, *where, located.places[beside], root_error, request.workers
            )
    return GridTerm(
        source,
        grid.shape,
        window,
        on_nodes,
        points,
        index,
        mesh_is_on_nodes=bool(placed),
    )


def _aims(request: SamplerRequest, near_error: float, *, on_nodes: bool) -> Aims:
    """Return the absolute errors that the stencil and the grid should keep to.

    `near_error` is allowed between neighbouring nodes of the mesh. If the mesh lies
    `on_nodes` of the grid, that limits the grid's error alone, and not the stencil's.
    """
    variance = request.covariance.variance
    of_points = math.inf if on_nodes else near_error
    error = min(request.error, _FAR_OVER_NEAR * of_points)
    floor = max(
        min(grid_tol(error / variance) * variance, near_error), ROUNDING * variance
    )
    near = max(min(NEAR_SHARE * error, of_points), 3 * floor)
    return Aims(max(_SHARE_OF_STENCIL * error, 2 * near), near, floor)


def likeliest_candidate(
    request: SamplerRequest, data: Floats, near_error: float
) -> GridCandidate:
    """Guess which grid `plan_term` will take, without designing a stencil.

    `near_error` is the covariance error allowed between neighbouring nodes.
    """
    term = request.covariance
    on_nodes = bool(placement(request.mesh))
    both = (_aims(request, near_error, on_nodes=x) for x in (on_nodes, False))
    for aims in dict.fromkeys(both):
        grid_candidates = GridCandidates(
            term, request.mesh, data, aims.error / term.variance
        )
        if (
            candidate := grid_candidates.cheapest(grid_candidates.guess())
        ).targets.placed:
            break
    return candidate


def plan_term(request: SamplerRequest, data: Floats, near_error: float) -> Term:
    """Return the sampler of one term, on the mesh and at the `data` (dim, n).

    `near_error` is the covariance error allowed between neighbouring nodes. If the best
    grid does not hold the mesh on its nodes, it is designed again to stricter aims.
    """
    variance = request.covariance.variance
    on_nodes = bool(placement(request.mesh))
    aims, strict = (_aims(request, near_error, on_nodes=x) for x in (on_nodes, False))
    with portion(0, 0.2):
        design = _design(request, data, aims)
        is_placed = isinstance(design, _PointsInCells) and design.spacing.targets.placed
        if aims != strict and not is_placed:
            aims = strict
            design = _design(request, data, strict)
    near = aims.near
    root_error = max(min(SHARE_OF_ROOT * aims.error, near), aims.floor)
    with portion(0.2, 1):
        if isinstance(design, _PointsInCells):
            return _on_grid(request, design, aims, root_error)
        points, index = design.distinct
        places = _places(design.unit_steps, points - design.box[:, :1])
        reach = design.reach(near / variance)
        return GridlessTerm(
            design.kernel, places, index, reach, near, root_error, request.workers
        )
