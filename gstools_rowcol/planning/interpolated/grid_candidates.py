"""What each grid would cost a term, and the cheapest that is fine enough."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import tee

import numpy as np

from ...core.mesh import Floats, Mesh
from ...core.subset import placement
from ...methods.sparse.root import degree_needed
from ...methods.sparse.steered_root import MOST_DENSE
from ...models.covariance import Covariance
from ..costs import Cost
from ..embedding_cost import Padder
from .grids import (
    Spacing,
    Targets,
    free_spacings,
    free_targets,
    refinements,
    turned_targets,
)

ROUNDING = 1e-13
_SHARE_OF_GRID = 1 / 300
"""Of the error. The stencil's weights magnify that of the grid, and so does kriging."""
_MOST_GRID_ERROR = 1e-6
SHARE_OF_ROOT = 0.1
NEAR_SHARE = 0.3
"""Of the error, at which the residuals of two points count as independent."""

# Guesses at a stencil, from trials. A plan measures its own.
_KINK_ERROR = 0.12
"""That of a finite range, over the covariance one cell short of the range."""
_CREASE_ERROR = 0.015
"""That of a separable model, over its second difference across a cell."""
_TRIAL_SIZES = np.geomspace(1, 1e-6, 241)
_LARGEST_CELLS = {1: 0.5, 2: 0.4, 3: 0.3}
"""In length scales, for any other model."""
_NODES = {1: 12, 2: 64, 3: 180}
_NODES_AT_A_FINE_TOL = {1: 12, 2: 80, 3: 340}
_FINE_TOL = 1.5e-4
_RADIUS = 2.6
_MARGIN = 4
"""In longest edges, from a point to the last node of its stencil."""

STENCIL_COST = {1: 1e7, 2: 3e7, 3: 1.5e8}
_WEIGHT_COST = Cost(plan=14, member=1.4)
_SOLVE_COST = Cost(plan=0.06)
"""For a point, times the square of the nodes."""
_POINT_COST = Cost(plan=1500, member=60)
_PAIR_COST = Cost(plan=200, member=25)
_FEW_NEIGHBOURS = 4
"""With more, the root of a whole covariance needs steering."""
_STEERING_COST = Cost(plan=2e4, member=1000)
_STEERED_PAIR_COST = Cost(plan=300, member=40)
_STEP_COST = Cost(plan=5, member=2.5)
_PAIR_COST_FOR_A_NODE = 3.0
_SLOW_FORMULA = 12
"""A model that is not radial has no table, and takes so many times as long."""
_MOST_COST = 3e10
"""No finer grid is tried for the sake of accuracy, once it takes half a minute."""
_BYTES_PER_WEIGHT = 24
_BYTES_PER_PAIR = 60


def grid_tol(tol: float) -> float:
    return float(np.clip(_SHARE_OF_GRID * tol, ROUNDING, _MOST_GRID_ERROR))


@dataclass(frozen=True)
class Forecast:
    """What a stencil will be like: a guess at first, and then as the last one was."""

    most_size: float
    """That of the cells, up to which it is accurate enough."""
    nodes: int
    radius: float
    """In longest edges. Within it, residuals correlate."""


@dataclass(frozen=True, eq=False)
class GridCandidate:
    targets: Targets
    spacing: Spacing | None
    """None if so few points correlate that they need no grid."""
    cost: Cost
    size: float
    """In bytes."""
    is_fine: bool = True
    """Whether it is expected to keep to the tol."""


class GridCandidates:
    """Those for one term, on a mesh and at the `data`."""

    def __init__(self, term: Covariance, mesh: Mesh, data: Floats, tol: float) -> None:
        self._term = term
        self._mesh = mesh
        self._data = data
        self._tol = tol
        placed = placement(mesh)
        self._first = (
            Targets(term, data, placed, placed.frame) if placed else self._free
        )
        self._families: dict[Targets, Iterator[Spacing]] = {}
        self._padders: dict[Targets, Padder] = {}
        self._grid_costs: dict[Spacing, tuple[Cost, float]] = {}

    @cached_property
    def _free(self) -> Targets:
        return free_targets(self._term, self._mesh, self._data)

    @cached_property
    def _turned(self) -> Targets | None:
        return turned_targets(self._free)

    def _spacings(self, targets: Targets) -> Iterator[Spacing]:
        """Each trial walks them again, and they keep what they have worked out."""
        fresh = refinements(targets) if targets.placed else free_spacings(targets)
        self._families[targets], again = tee(self._families.get(targets, fresh))
        return again

    def guess(self) -> Forecast:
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
        if spacing not in self._grid_costs:
            targets = spacing.targets
            cells = spacing.cells
            counts = np.ptp(targets.box, axis=1) / spacing.steps + 1
            if targets.points.size:
                widths = np.linalg.norm(np.linalg.pinv(cells.steps), axis=1)
                margins = _MARGIN * cells.lengths.max() * widths
                counts[targets.live] += 2 * np.minimum(margins, spacing.most_steps)
            basis = targets.frame.basis if targets.frame else np.eye(len(counts))
            padder = self._padders.setdefault(
                targets, Padder(self._term, grid_tol(self._tol))
            )
            self._grid_costs[spacing] = padder.cost(
                basis * spacing.steps, np.ceil(counts)
            )
        return self._grid_costs[spacing]

    def on(self, spacing: Spacing, forecast: Forecast) -> GridCandidate:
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

    def _cheapest_of(self, targets: Targets, forecast: Forecast) -> GridCandidate:
        """Return the cheapest that is fine enough, or else the finest within means."""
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
        targets = self._free
        pairs = targets.pairs(targets.reach(NEAR_SHARE * self._tol))
        count = targets.points.shape[1]
        cost = count * _POINT_COST + pairs * _PAIR_COST
        if pairs > _FEW_NEIGHBOURS * count:
            cost += count * _STEERING_COST + pairs * _STEERED_PAIR_COST
        if count > MOST_DENSE and self._term.leaves_the_origin_flat:
            # No sparse factor steers such a matrix, and its root takes a high degree.
            degree = degree_needed(1 + pairs / count, SHARE_OF_ROOT * self._tol)
            cost += (pairs * degree) * _STEP_COST
        is_fine = cost.total < _MOST_COST
        return GridCandidate(targets, None, cost, _BYTES_PER_PAIR * pairs, is_fine)

    def cheapest(self, forecast: Forecast) -> GridCandidate:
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
