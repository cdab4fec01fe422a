"""Means over blocks of a variable with a normalizer, from conditioned realizations.

A block's estimate is the mean of the estimates at its points, which is exact. Its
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
from .laws import Laws
from .placing import PlacedTargets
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


@dataclass(frozen=True, eq=False)
class Blocks:
    """A batch of the blocks of a prediction, with the points that stand for them."""

    plan: PredictionPlan
    nodes: Ints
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

    def _means(self, values: Floats) -> Floats:
        """Return the means (r, block) of `values` (r, point), or NaN for a gap."""
        every = np.full((self.supports.weights.size, len(values)), np.nan)
        every[self.points.nodes] = values.T
        return self.supports.average(every).T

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
                    means[run] = self._means(trend + back.expected(normal, variance))
                else:
                    means[run] = self._means(trend + back.values(normal))
        return out

    def statistics(self, fields: ConditionedPlan, batch: Batch) -> tuple[Floats, float]:
        """Return an array (variable, statistic, block), and the variance's error."""
        laws = self.plan.laws
        size = max(self.plan.placing.size, self.at_points.size)
        variances = laws.moments.plan
        variances = VariancePlan.of(variances.data.kriging, size, variances.tol)
        moments = replace(laws.moments, plan=variances)
        of_points = Laws.of(moments, _ONLY_MOMENTS, laws.back_transforms, size)
        with first_part(0.15):
            at_points, error = of_points.at(self.points, batch.mesh)
        estimates = self._means(at_points[self.plan.by_members, 0])
        members = self._members(fields, batch)
        return np.array([*map(laws.statistics.of_members, estimates, members)]), error


def blocks_of(plan: PredictionPlan, batch: Batch) -> Iterator[Blocks]:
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
            yield Blocks(plan, some, supports, points, found[0], found[1][points.nodes])
        else:
            own = Points(points.targets.centres), np.arange(points.nodes.size)
            yield Blocks(plan, some, supports, points, *own)
