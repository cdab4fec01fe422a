"""The cost of each grid for one term of an interpolated embedding, and the cheapest.

Points off the grid are kriged from a stencil of nodes, and get residuals that correlate
between near pairs. A finer grid costs more to embed, but is more accurate and leaves
fewer such pairs. The grids come from `grids`. Costs are in nanoseconds, and dicts of
constants are keyed by the dimension.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import tee

import numpy as np

from ...core.mesh import Floats, Mesh
from ...core.subset import placement
from ...methods.sparse.preconditioned_root import MOST_DENSE
from ...methods.sparse.root import degree_needed
from ...models.covariance import Covariance
from ..costs import Cost
from ..embedding_cost import EmbeddingEstimator
from .grids import (
    InterpolatedPoints,
    Spacing,
    free_spacings,
    free_targets,
    refinements,
    turned_targets,
)

ROUNDING = 1e-13
"""The least error that is asked of a grid, as a share of the variance."""
_SHARE_OF_GRID = 1 / 300
"""The share of the error that the grid's own field may take. It is small, since the
stencil's weights magnify that error, and so does the kriging of the data."""
_MOST_GRID_ERROR = 1e-6
SHARE_OF_ROOT = 0.1
"""The share of the error for the root of the residuals' covariance matrix."""
NEAR_SHARE = 0.3
"""Two residuals count as independent if their covariance is under this share of the
error."""

# Guesses at a stencil, from trials. A plan measures its own.
_KINK_ERROR = 0.12
"""A stencil's error under a finite range, over the covariance one cell short of it."""
_CREASE_ERROR = 0.015
"""A stencil's error for a separable model, over the model's second difference across a
cell."""
_TRIAL_SIZES = np.geomspace(1, 1e-6, 241)
"""The sizes of cells, in length scales, at which those two errors are evaluated."""
_LARGEST_CELLS = {1: 0.5, 2: 0.4, 3: 0.3}
"""The largest size of a cell in length scales, which decides for any other model."""
_NODES = {1: 12, 2: 64, 3: 180}
_NODES_AT_A_FINE_TOL = {1: 12, 2: 80, 3: 340}
_FINE_TOL = 1.5e-4
"""A stencil has about `_NODES` nodes, or `_NODES_AT_A_FINE_TOL` below this tol."""
_RADIUS = 2.6
"""The distance within which residuals correlate, in longest edges of a cell."""
_MARGIN = 4
"""The distance from a point to the farthest node of its stencil, in the same unit."""

STENCIL_COST = {1: 1e7, 2: 3e7, 3: 1.5e8}
"""The time to design a stencil."""
_WEIGHT_COST = Cost(plan=14, member=1.4)
"""For each point and each node of its stencil."""
_SOLVE_COST = Cost(plan=0.06)
"""For each point, times the square of the number of nodes in the stencil."""
_POINT_COST = Cost(plan=1500, member=60)
_PAIR_COST = Cost(plan=200, member=25)
_FEW_NEIGHBOURS = 4
"""With more pairs than this for each point, the root of a term without a grid needs
preconditioning by a sparse inverse Cholesky factor."""
_PRECONDITIONING_COST = Cost(plan=2e4, member=1000)
_PRECONDITIONED_PAIR_COST = Cost(plan=300, member=40)
_STEP_COST = Cost(plan=5, member=2.5)
"""For each pair and each degree of the polynomial that gives the root."""
_PAIR_COST_FOR_A_NODE = 3.0
"""To form the covariance of two residuals, for each node of the stencil."""
_SLOW_FORMULA = 12
"""The slowdown for a model that is not radial, and so has no look-up table."""
_MOST_COST = 3e10
"""No finer grid is tried for the sake of accuracy, once it takes half a minute."""
_BYTES_PER_WEIGHT = 24
_BYTES_PER_PAIR = 60


def grid_tol(tol: float) -> float:
    """Return the tol for the embedding of the grid, given the tol of the whole term."""
    return float(np.clip(_SHARE_OF_GRID * tol, ROUNDING, _MOST_GRID_ERROR))


@dataclass(frozen=True)
class Forecast:
    """What a stencil is expected to be: a guess at first, then from the last trial."""

    most_size: float
    """The largest size of the cells at which the stencil is accurate enough."""
    nodes: int
    radius: float
    """The distance within which residuals correlate, in longest edges of a cell."""


@dataclass(frozen=True, eq=False)
class GridCandidate:
    """One grid for a term, or no grid at all, with its estimated time and memory."""

    targets: InterpolatedPoints
    spacing: Spacing | None
    """None if so few points correlate that they need no grid."""
    cost: Cost
    size: float
    """The memory, in bytes."""
    is_fine: bool = True
    """Whether the candidate is expected to meet the tol."""


class GridCandidates:
    """Prices the grids that could serve one term, on a mesh and at the `data`."""

    def __init__(self, term: Covariance, mesh: Mesh, data: Floats, tol: float) -> None:
        self._term = term
        self._mesh = mesh
        self._data = data
        self._tol = tol
        placed = placement(mesh)
        self._first = (
            InterpolatedPoints(term, data, placed, placed.frame)
            if placed
            else self._free
        )
        self._families: dict[InterpolatedPoints, Iterator[Spacing]] = {}
        self._padders: dict[InterpolatedPoints, EmbeddingEstimator] = {}
        self._grid_costs: dict[Spacing, tuple[Cost, float]] = {}

    @cached_property
    def _free(self) -> InterpolatedPoints:
        return free_targets(self._term, self._mesh, self._data)

    @cached_property
    def _turned(self) -> InterpolatedPoints | None:
        return turned_targets(self._free)

    def _spacings(self, targets: InterpolatedPoints) -> Iterator[Spacing]:
        """Return the grids for some targets, from coarse to fine.

        Each trial gets the same `Spacing` objects, so their cached values are reused.
        """
        fresh = refinements(targets) if targets.placed else free_spacings(targets)
        self._families[targets], again = tee(self._families.get(targets, fresh))
        return again

    def guess(self) -> Forecast:
        """Return a first forecast from the model alone, before any trial."""
        term = self._term
        dim = int(self._first.live.sum())
        sizes = term.length * _TRIAL_SIZES
        most = term.length * _LARGEST_CELLS[dim]
        errors = np.zeros(1)
        if term.is_separable and term.dim > 1:
            along = np.outer(np.linalg.inv(term.isometry)[:, 0], sizes)
            once = term.at_lags(along)
            twice = term.at_lags(2 * along)
            errors = _CREASE_ERROR * np.abs(3 * term.variance - 4 * once + twice) / 2
        elif term.is_radial and term.reach(0.0) < min(
            self._first.longest, 1.02 * term.length
        ):
            errors = _KINK_ERROR * np.abs(term.at_distances(term.length - sizes))
        most = min(most, sizes[np.argmax(errors <= self._tol * term.variance)])
        nodes = _NODES_AT_A_FINE_TOL if self._tol < _FINE_TOL else _NODES
        return Forecast(most, nodes[dim], _RADIUS)

    def _of_grid(self, spacing: Spacing) -> tuple[Cost, float]:
        """Return the time and the bytes to embed a grid, with room for the stencils."""
        if spacing not in self._grid_costs:
            targets = spacing.targets
            cells = spacing.cells
            counts = np.ptp(targets.box, axis=1) / spacing.steps + 1
            if targets.points.size:
                widths = np.linalg.norm(np.linalg.pinv(cells.steps), axis=1)
                margins = _MARGIN * cells.lengths.max() * widths
                counts[targets.live] += 2 * np.minimum(margins, spacing.most_steps)
            basis = targets.frame.basis if targets.frame else np.eye(len(counts))
            estimator = self._padders.setdefault(
                targets, EmbeddingEstimator(self._term, grid_tol(self._tol))
            )
            self._grid_costs[spacing] = estimator.cost(
                basis * spacing.steps, np.ceil(counts)
            )
        return self._grid_costs[spacing]

    def on(self, spacing: Spacing, forecast: Forecast) -> GridCandidate:
        """Return the candidate for one grid, priced for its FFT and its points."""
        targets = spacing.targets
        cost, size = self._of_grid(spacing)
        if count := targets.points.shape[1]:
            nodes = forecast.nodes
            edges = spacing.cells.lengths
            pairs = targets.pairs(forecast.radius * edges.max())
            forming = STENCIL_COST[edges.size] + pairs * nodes * _PAIR_COST_FOR_A_NODE
            cost += Cost(plan=forming * (1 if self._term.is_radial else _SLOW_FORMULA))
            cost += count * (nodes * (_WEIGHT_COST + nodes * _SOLVE_COST) + _POINT_COST)
            cost += pairs * _PAIR_COST
            size += _BYTES_PER_WEIGHT * count * nodes + _BYTES_PER_PAIR * pairs
        return GridCandidate(targets, spacing, cost, size)

    def _cheapest_of(
        self, targets: InterpolatedPoints, forecast: Forecast
    ) -> GridCandidate:
        """Return the cheapest grid that is fine enough, else the finest affordable."""
        best = last = None
        for spacing in self._spacings(targets):
            bar = best.cost.total if best else _MOST_COST
            if last and self._of_grid(spacing)[0].total > bar:
                break
            last = spacing
            if spacing.cells.size <= forecast.most_size or not targets.points.size:
                candidate = self.on(spacing, forecast)
                best = candidate if not best or candidate.cost.total < bar else best
        assert last is not None
        return best or replace(self.on(last, forecast), is_fine=False)

    def _without_a_grid(self) -> GridCandidate:
        """Return the candidate that samples all points from one sparse matrix."""
        targets = self._free
        pairs = targets.pairs(targets.reach(NEAR_SHARE * self._tol))
        count = targets.points.shape[1]
        cost = count * _POINT_COST + pairs * _PAIR_COST
        if pairs > _FEW_NEIGHBOURS * count:
            cost += count * _PRECONDITIONING_COST + pairs * _PRECONDITIONED_PAIR_COST
        if count > MOST_DENSE and self._term.leaves_the_origin_flat:
            # No sparse factor preconditions such a nearly singular matrix, so its root
            # takes a polynomial of high degree.
            degree = degree_needed(1 + pairs / count, SHARE_OF_ROOT * self._tol)
            cost += (pairs * degree) * _STEP_COST
        is_fine = cost.total < _MOST_COST
        return GridCandidate(targets, None, cost, _BYTES_PER_PAIR * pairs, is_fine)

    def cheapest(self, forecast: Forecast) -> GridCandidate:
        """Return the cheapest candidate, preferring those that are accurate enough.

        Grids that refine the mesh come first. Free grids, and no grid at all, are
        considered only if those are dear or too coarse.
        """
        candidates = [self._cheapest_of(self._first, forecast)]
        least = (self._mesh.size * (_POINT_COST + _PAIR_COST)).total
        is_dear = candidates[0].cost.total > least + STENCIL_COST[self._term.dim]
        if is_dear or not candidates[0].is_fine:
            candidates.append(self._cheapest_of(self._free, forecast))
            if self._turned:
                candidates.append(self._cheapest_of(self._turned, forecast))
            if math.isfinite(self._free.reach(self._tol)):
                candidates.append(self._without_a_grid())
        return min(
            candidates,
            key=lambda candidate: (not candidate.is_fine, candidate.cost.total),
        )
