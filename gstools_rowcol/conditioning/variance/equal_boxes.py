"""Boxes of one size as the targets of a kriging, which is block kriging.

The covariance of a box with a datum is a mean over the points of a quadrature rule.
Near the datum that takes a *fine* rule of many points, since the covariance has a cusp
there. Elsewhere a *coarse* rule of a few points serves. So every pair gets the coarse
rule, and the few near pairs get a correction, which is kept as a sparse matrix.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from ...core.kernel import Kernel
from ...core.memory import require_memory
from ...core.mesh import Floats, Ints, Mesh
from ...core.threads import run_tasks, runs
from ...methods.at_data.candidate_nodes import rays
from ...methods.sparse.points import quick_tree
from ..covariances.observation_operator import ObservationOperator
from ..data.supports.shapes import Rule, product_rule
from ..kriging import MODEST_GAP, Kriging
from .at_nodes import grid_for_sums
from .footprints import EqualFootprints
from .means import mean_covariance, quadrature_for, scaled_by_sills
from .targets import Targets
from .tiles import some_of

_NEAR = (1.5, 2.0)
"""The correction fades out between so many half-diagonals from a box's centre.

A jump would be magnified wherever it passed between two close data.
"""
_FAR_TOLS = 2.0
"""The coarse rule may err by so many times `tol`, since far data have small weights."""
_AMPLE_GAP = 0.1
"""Below this `gap_variance` the dual weights grow, so the coarse rule must err less."""
_FAR_LAGS = 1500
"""The lags at which the two rules are compared. So many meet a kink at the range."""
_CHEAP_PAIRS = 2e8
"""If the fine rule has no more pairs of points with the data, it serves for all."""
_ENTRIES_AT_ONCE = 1 << 17
_DATA_AT_ONCE = 512
_BYTES_PER_PAIR = 48


def _means(kernel: Kernel, lags: Floats, rule: Rule) -> Floats:
    """Return the covariance of a rule with a point at each of the `lags` (n, k)."""
    offsets, weights = rule
    return kernel.matrix(lags, offsets.T @ kernel.unit_steps) @ weights


def _coarse_rule(
    kernel: Kernel, sides: Floats, fine: Rule, least_lag: float, aim: float
) -> Rule:
    """Return a rule that is within `aim` of the `fine` one, from `least_lag` on."""
    longest = np.array(max(4 * kernel.length, 3 * least_lag))
    lags = rays(_FAR_LAGS, kernel.unit_steps.shape[1], np.array(least_lag), longest)
    wanted = _means(kernel, lags, fine)

    def misses(orders: Ints) -> Floats:
        return np.abs(_means(kernel, lags, product_rule(sides, orders)) - wanted)

    orders: Ints = np.ones(sides.size, int)
    while 2 * orders.prod() <= fine[1].size:
        if misses(orders).max() <= aim:
            return product_rule(sides, orders)
        options = orders + np.eye(sides.size, dtype=int)[sides > 0]
        orders = min(options, key=lambda each: np.square(misses(each)).sum())
    return fine


@dataclass(frozen=True, eq=False)
class _Rules:
    """The two rules of a box under one structure, as offsets from its centre."""

    fine: Rule
    coarse: Rule
    half_diagonal: float
    """In the kernel's isotropic coordinates."""

    def corrections(
        self, operator: ObservationOperator, centres: Floats, workers: int
    ) -> csr_array:
        """Return what the fine rule adds to the covariances (box, datum)."""
        kernel = operator.kernel
        places = kernel.places(centres)
        boxes = quick_tree(places.T)
        sources = operator.places
        start, end = np.multiply(_NEAR, self.half_diagonal)
        some = sources[some_of(len(sources), _DATA_AT_ONCE // 8)]
        pairs = len(sources) * boxes.query_ball_point(some, end, return_length=True)
        require_memory(
            _BYTES_PER_PAIR * pairs.mean(),
            f"Kriging {len(places):,} boxes that overlap so much",
            "Ask for fewer boxes, as on a coarser grid.",
        )
        offsets = np.hstack([self.fine[0], self.coarse[0]])
        difference = offsets, np.r_[self.fine[1], -self.coarse[1]]
        batches = runs(len(sources), _DATA_AT_ONCE)
        parts: list[csr_array | None] = [None] * len(batches)

        def work(number: int) -> None:
            own = sources[batches[number]]
            near = quick_tree(own.T).sparse_distance_matrix(
                boxes, end, output_type="ndarray"
            )
            values = ((end - near["v"]) / (end - start)).clip(0, 1)
            for run in runs(near.size, _ENTRIES_AT_ONCE // offsets.shape[1]):
                lags = own[near["i"][run]] - places[near["j"][run]]
                values[run] *= _means(kernel, lags, difference)
            entries = values, (near["i"], near["j"])
            parts[number] = csr_array(entries, (len(own), len(places)))

        run_tasks(work, range(len(batches)), workers)
        return (operator.supports.matrix @ vstack(parts, "csr")).T.tocsr()


@dataclass(frozen=True, eq=False)
class EqualBoxes:
    """Boxes of one size, under a model that is the same everywhere in the plane."""

    kriging: Kriging
    sides: Floats
    rules: Sequence[_Rules]
    """For each structure."""
    prior: Floats
    """(variable, 1), the variance of the mean over a box. A nugget averages out."""
    error: float

    @staticmethod
    def suit(kriging: Kriging) -> bool:
        """Tell whether a box has the same covariances wherever it lies."""
        return not any(x.warp or x.local_terms for x in kriging.model.shapes)

    @classmethod
    def of(cls, kriging: Kriging, sides: Floats, count: int, tol: float) -> Self:
        """Find the rules for `count` boxes with these `sides` (dim,)."""
        corners = np.array([*itertools.product((-0.5, 0.5), repeat=sides.size)]) * sides
        gap = kriging.system.gap_variance
        rules = []
        variances = []
        errors = []
        for operator in kriging.kept_structures.tabled().operators:
            kernel = operator.kernel
            box = quadrature_for(operator, tol).boxes(kernel.origin, sides[:, None])
            fine: Rule = box.points - kernel.origin, box.weights
            coarse = fine
            half = float(np.linalg.norm(corners @ kernel.unit_steps, axis=1).max())
            pairs = count * box.weights.size * operator.supports.weights.size
            if pairs > _CHEAP_PAIRS and gap > MODEST_GAP:
                aim = (
                    _FAR_TOLS * tol * kernel.variance * min(gap / _AMPLE_GAP, 1) ** 0.5
                )
                coarse = _coarse_rule(kernel, sides, fine, _NEAR[0] * half, aim)
            rules.append(_Rules(fine, coarse, half))
            variances.append([mean_covariance(kernel, box.points, box.weights)])
            errors.append(box.error)
        return cls(kriging, sides, rules, *scaled_by_sills(kriging, variances, errors))

    def targets(self, mesh: Mesh, nodes: Ints, terms: Floats, workers: int) -> Targets:
        """Return the boxes about some `nodes`, with their averaged drift `terms`."""
        structures = self.kriging.kept_structures.tabled()
        model = structures.model
        centres = mesh.points(nodes)
        grid = grid_for_sums(mesh, nodes)
        footprints = [EqualFootprints(centres, *x.coarse, *grid) for x in self.rules]
        parts = [
            (rules.corrections(operator, centres, workers)[:, sites], sills)
            for rules, operator, sites, sills in zip(
                self.rules,
                structures.operators,
                structures.sites,
                model.sills,
                strict=True,
            )
            if rules.coarse is not rules.fine and structures.variables.size
        ]
        sparse = [
            csr_array(sum(x * sills[i, structures.variables] for x, sills in parts))
            for i in range(model.variable_count if parts else 0)
        ]
        prior = self.prior.repeat(nodes.size, axis=1)
        own = centres, footprints, terms, prior, workers, sparse
        return Targets(self.kriging, *own, error=self.error)
