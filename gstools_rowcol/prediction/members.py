"""Means over blocks of a variable with a normalizer, from conditioned realizations.

A block's estimate is the mean of the estimates at many points within it. Its
spread is that of the means of members. A nugget averages out within a block, but not
over its few points. So the members are drawn without it, and each point gets the
expected value over the nugget: E g(signal + nugget).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..conditioning.cache import KrigingCache
from ..conditioning.data.supports.supports import Supports
from ..conditioning.plan import ConditionedPlan, KrigingPlan
from ..conditioning.variance.equal_boxes import EqualBoxes
from ..conditioning.variance.means import quadrature_for
from ..conditioning.variance.plan import VariancePlan
from ..conditioning.variance.tiles import some_of
from ..core.arguments import check_realizations
from ..core.mesh import Floats, Ints, Mesh, Points
from ..core.progress import first_part, portion, steps
from ..core.threads import runs
from ..planning.plan import Batch
from .averages import warn_if_rough
from .laws import Laws
from .placing import PlacedTargets, Placing
from .plan import PredictionPlan
from .statistics import Statistics
from .subgrid import Subgrid
from .supports import placed

_MEMBERS = 200
"""So many give a deviation to about 5 %."""
_TOL_OF_ONE_MEMBER = 0.14
_LOOSEST_TOL = 1e-2
"""The quadrature's tol falls with the root of the members, as their own noise does."""
_POINTS_AT_ONCE = 1 << 21
_VALUES_AT_ONCE = 1 << 22
_PILOT_BLOCKS = 9
_CHECKED_BLOCKS = 500
_LOOSER_FOR_MEMBERS = 10
"""The members' points may miss the mean of a trend by this many times the usual aim."""
_TOL_OF_ESTIMATES = 4e-3
"""Two rules for an estimate must agree to this share of the deviation at its points."""
_MOST_FOR_AN_ESTIMATE = 5000
_USUAL_POINTS = 100
"""About the points of a block's estimate, in all its rules together."""
_ONLY_MOMENTS = Statistics(np.empty(0), np.empty(0))


def read_members(realizations: int | range | None) -> range:
    """Return the members that the user asked for, or the default ones."""
    members = check_realizations(realizations) or range(_MEMBERS)
    if len(members) < 2:
        raise ValueError(
            f"realizations={realizations!r} gives one member, which has no spread. Ask "
            f"for some hundred, or leave it out for {_MEMBERS}."
        )
    return members


def _means(supports: Supports, points: PlacedTargets, values: Floats) -> Floats:
    """Return the means (r, block) of `values` (r, point), or NaN for a gap."""
    every = np.full((supports.weights.size, len(values)), np.nan)
    every[points.nodes] = values.T
    return supports.average(every).T


@dataclass(frozen=True, eq=False)
class BlockBatch:
    """A batch of the blocks of a prediction, with the points that stand for them."""

    plan: PredictionPlan
    whole: Mesh
    nodes: Ints
    """The blocks' centres in the `whole` mesh."""
    supports: Supports
    points: PlacedTargets
    mesh: Mesh
    """The mesh on which to draw members, which holds the `points`."""
    at_points: Ints
    """The node of that mesh at each of the `points`."""

    @cached_property
    def _terms(self) -> Floats:
        """The drift terms (node, p). A node that is no point takes those of any."""
        terms = self.points.targets.terms
        rows = np.zeros(self.mesh.size, np.intp)
        rows[self.at_points] = np.arange(len(terms))
        return terms[rows]

    def _drift(self, points: Floats, nodes: Ints) -> Floats:
        return self._terms[nodes]

    def kriging_plan(self) -> KrigingPlan:
        """Plan the kriging of members onto the mesh."""
        targets = self.points.targets
        own = self.mesh, self._drift, np.dtype(float), targets.workers
        return KrigingCache().plan(targets.kriging, *own)

    def _members(self, fields: ConditionedPlan, batch: Batch) -> Floats:
        """Return the means of the members, as (variable, member, block).

        The variables are those `by_members`.
        """
        placing = self.plan.placing
        moments = self.plan.laws.moments
        model = placing.kriging.model
        variables = self.plan.by_members
        out = np.empty((len(variables), len(batch.members), self.nodes.size))
        length = _VALUES_AT_ONCE // (batch.mesh.size * model.variable_count)
        for run in steps(runs(len(batch.members), length)):
            own = replace(batch, members=batch.members[run])
            values = moments.values
            if moments.bounded:
                with portion(0, 0):
                    values = moments.bounded.sample(own.seed, own.members, own.workers)
            signals = fields.sample(own, values, self._drift, nugget=False)
            for means, i in zip(out, variables, strict=True):
                back = self.plan.laws.back_transforms[i]
                mean, trend = self.points.known[i]
                signal = signals[:, i].reshape(len(signals), -1).take(self.at_points, 1)
                normal = back.sign * (signal + mean)
                if placing.nugget and (nugget := model.nugget[i, i]):
                    variance = nugget * model.units[i] ** 2
                    at_points = trend + back.expected(normal, variance)
                else:
                    at_points = trend + back.values(normal)
                means[run] = _means(self.supports, self.points, at_points)
        return out

    def statistics(self, fields: ConditionedPlan, batch: Batch) -> tuple[Floats, float]:
        """Return an array (variable, statistic, block), and the variance's error."""
        estimates = _Estimates(self.plan, batch.workers)
        averaging = self.plan.placing.averaging(self.whole, _MOST_FOR_AN_ESTIMATE)
        with first_part(0.25):
            means, _, misses = averaging.means(estimates.over, self.nodes)
        warn_if_rough(_TOL_OF_ESTIMATES * misses.max())
        members = self._members(fields, batch)
        of_members = self.plan.laws.statistics.of_members
        return np.array([*map(of_members, means.T, members)]), estimates.error


class _Estimates:
    """The estimates at points within blocks, and the error of their variances."""

    def __init__(self, plan: PredictionPlan, workers: int) -> None:
        self._plan = plan
        self._workers = workers
        laws = plan.laws
        size = plan.placing.size * _USUAL_POINTS
        variances = VariancePlan.of(plan.placing.kriging, size, plan.placing.tol)
        moments = replace(laws.moments, plan=variances)
        self._laws = Laws.of(moments, _ONLY_MOMENTS, laws.back_transforms, size)
        self.error = 0.0

    def over(self, supports: Supports, nodes: Ints) -> tuple[Floats, Floats]:
        """The `Integrand` of the estimates of the variables `by_members`."""
        points = self._plan.placing.within(supports, nodes, self._workers)
        at_points, error = self._laws.at(points, Points(supports.points))
        self.error = max(self.error, error)
        estimates, deviations = (
            _means(supports, points, at_points[self._plan.by_members, k]).T
            for k in (0, 1)
        )
        return estimates, _TOL_OF_ESTIMATES * deviations


def _order_for_terms(placing: Placing, mesh: Mesh, nodes: Ints) -> int:
    """Return how many points along an axis resolve the mean, trend and drift."""

    def loosely(supports: Supports, nodes: Ints) -> tuple[Floats, Floats]:
        means, allowed = placing.terms_over(supports, nodes)
        return means, _LOOSER_FOR_MEMBERS * allowed

    averaging = placing.averaging(mesh, _MOST_FOR_AN_ESTIMATE)
    orders = averaging.means(loosely, nodes[some_of(nodes.size, _CHECKED_BLOCKS)])[1]
    return int(np.quantile(orders, 0.9, method="higher"))


def blocks_of(plan: PredictionPlan, batch: Batch) -> Iterator[BlockBatch]:
    """Yield the blocks of a whole mesh, in batches that fit in memory."""
    mesh = batch.mesh
    placing = plan.placing
    tol = min(_TOL_OF_ONE_MEMBER / len(batch.members) ** 0.5, _LOOSEST_TOL)
    nodes = placing.with_a_model(mesh, plan.points_and_means(mesh)[1])
    if not nodes.size:
        return
    pilots = nodes[some_of(nodes.size, _PILOT_BLOCKS)]
    options = []
    for operator in placing.kriging.kept_structures.operators:
        quadrature = quadrature_for(operator, tol)
        with portion(0, 0):
            counts = placing.supports.discretized(quadrature, mesh, pilots).counts
        options.append((counts.mean(), quadrature))
    count, quadrature = max(options, key=lambda option: option[0])
    if not placing.is_smooth:
        order = _order_for_terms(placing, mesh, nodes)
        if order**placing.supports.dim > count:
            quadrature = replace(quadrature, order=order)
            count = order**placing.supports.dim
    subgrid = None
    sides = placing.supports.common_sides
    if sides is not None and EqualBoxes.suit(placing.kriging):
        pilot = placing.supports.discretized(quadrature, mesh, pilots[:1])
        subgrid = Subgrid.of(mesh, sides, pilot)
    count = subgrid.orders.prod() if subgrid else count
    for run in steps(runs(nodes.size, int(_POINTS_AT_ONCE / count))):
        some = nodes[run]
        if subgrid:
            supports = placed(subgrid.rule, mesh.points(some))
        else:
            with first_part(0.05):
                supports = placing.supports.discretized(quadrature, mesh, some)
        points = placing.within(supports, some, batch.workers)
        if not points.nodes.size:
            continue
        if found := subgrid and subgrid.round(some):
            yield BlockBatch(
                plan, mesh, some, supports, points, found[0], found[1][points.nodes]
            )
        else:
            own = Points(points.targets.centres), np.arange(points.nodes.size)
            yield BlockBatch(plan, mesh, some, supports, points, *own)
