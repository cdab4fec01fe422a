"""The nodes of a prediction as targets of the kriging: points, boxes or shapes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..conditioning.covariances.sums.plain import Drift
from ..conditioning.data.supports.shapes import product_rule
from ..conditioning.data.supports.supports import Supports
from ..conditioning.kriging import Kriging
from ..conditioning.variance.at_nodes import nodes_as_targets, points_as_targets
from ..conditioning.variance.equal_boxes import EqualBoxes
from ..conditioning.variance.means import means_as_targets, quadrature_for
from ..conditioning.variance.targets import Targets
from ..core.mesh import Floats, Ints, Mesh
from ..core.progress import first_part, steps
from ..core.threads import runs
from ..fields.processing import Processings
from .averages import Averaging, warn_if_rough
from .supports import NodeSupports, placed

_MEANS_AT_ONCE = 1 << 13
"""Means with a rule of their own. Each may have some hundred points."""
_BOXES_AT_ONCE = 1 << 18
_MOST_POINTS = 20_000
_TOL_OF_TERMS = 3e-3
"""In standard deviations, the aim for the mean of a trend over a support."""


@dataclass(frozen=True, eq=False)
class PlacedTargets:
    """Some targets, with their nodes, and with the known parts of their values."""

    targets: Targets
    nodes: Ints
    known: Floats
    """(variable, 2, m), the field's mean and its trend. Constants have m = 1."""


@dataclass(frozen=True, eq=False)
class Placing:
    """Turns the nodes of a mesh, or of any window of it, into targets."""

    kriging: Kriging
    supports: NodeSupports
    size: int
    """The number of nodes in the whole mesh."""
    processing: Processings
    drift: Drift
    """With `supports`, it must take points off the nodes too."""
    is_drift_smooth: bool
    """Whether the drift is a polynomial, or is given as one value for each node."""
    nugget: bool
    """Whether the nugget is part of the field at a point."""
    tol: float

    def points(self, mesh: Mesh, nodes: Ints, workers: int) -> PlacedTargets:
        """Return some `nodes` as points."""
        targets, nodes = nodes_as_targets(
            self.kriging, mesh, nodes, self.drift, workers, nugget=self.nugget
        )
        return PlacedTargets(targets, nodes, self.processing.known_on(mesh, nodes))

    def within(self, supports: Supports, nodes: Ints, workers: int) -> PlacedTargets:
        """Return the points of some `supports` as targets, with their own numbers.

        `nodes` are the supports' indices in the whole mesh. A point stands for those
        round it, so it shares no nugget with a datum that it happens to meet.
        """
        terms = self.drift(supports.points, nodes.repeat(supports.counts))
        targets, kept = points_as_targets(
            self.kriging, supports.points, terms, workers, nugget=self.nugget
        )
        return PlacedTargets(targets, kept, self.processing.known_at(targets.centres))

    def means(self, mesh: Mesh, nodes: Ints, workers: int) -> Iterator[PlacedTargets]:
        """Yield some `nodes` as means over their supports, in batches."""
        if not nodes.size:
            return
        if boxes := self._equal_boxes:
            yield from self._as_equal_boxes(boxes, mesh, nodes, workers)
            return
        nodes = self.with_a_model(mesh, nodes)
        operators = self.kriging.kept_structures.operators
        quadratures = [quadrature_for(each, self.tol) for each in operators]
        for run in steps(runs(nodes.size, _MEANS_AT_ONCE)):
            with first_part(0.5):
                supports = [
                    self.supports.discretized(each, mesh, nodes[run])
                    for each in steps(quadratures)
                ]
            terms, known = self._averages(mesh, nodes[run], supports[0])
            targets = means_as_targets(self.kriging, supports, terms, workers)
            is_known = np.isfinite(terms).all(axis=1)
            which = np.flatnonzero(is_known & np.isfinite(targets.prior).all(axis=0))
            yield PlacedTargets(
                targets.take(which), nodes[run][which], known[..., which]
            )

    def with_a_model(self, mesh: Mesh, nodes: Ints) -> Ints:
        """Return those of the `nodes` at which any maps of the model have a value."""
        points = mesh.points(nodes)
        kernels = (each.kernel for each in self.kriging.kept_structures.operators)
        variances = [each.variances(each.places(points)) for each in kernels]
        return nodes[np.isfinite(variances).all(axis=0)]

    @cached_property
    def _equal_boxes(self) -> EqualBoxes | None:
        sides = self.supports.common_sides
        if sides is None or not EqualBoxes.suit(self.kriging):
            return None
        return EqualBoxes.of(self.kriging, sides, self.size, self.tol)

    def averaging(self, mesh: Mesh, most_points: int = _MOST_POINTS) -> Averaging:
        quadrature = quadrature_for(self.kriging.kept_structures.leading, self.tol)
        return Averaging(self.supports, quadrature, mesh, most_points)

    @property
    def is_smooth(self) -> bool:
        """Whether any rule of two points along each axis averages the known terms."""
        return self.is_drift_smooth and self.processing.is_constant

    @cached_property
    def _scales(self) -> Floats:
        """The sizes by which to judge errors in the drift terms and the known parts."""
        model = self.kriging.model
        deviations = (model.units * model.sill**0.5).repeat(2)
        terms = self.kriging.data.drift
        sizes = np.maximum(terms.std(axis=0), 1e-6 * np.abs(terms).max(axis=0))
        return np.r_[sizes, deviations]

    def terms_over(self, supports: Supports, nodes: Ints) -> tuple[Floats, Floats]:
        """The `Integrand` of the drift terms, and then of each mean and trend."""
        count = supports.weights.size
        terms = self.drift(supports.points, nodes.repeat(supports.counts))
        known = self.processing.known_at(supports.points).reshape(
            -1, 1 if self.processing.is_constant else count
        )
        columns = np.hstack([terms, np.broadcast_to(known.T, (count, len(known)))])
        return supports.average(columns), _TOL_OF_TERMS * self._scales

    def _averages(
        self, mesh: Mesh, nodes: Ints, own: Supports | None
    ) -> tuple[Floats, Floats]:
        """Return the drift terms (m, p), and the `known` parts, of some means.

        Their `own` supports, if given, serve where those terms are smooth.
        """
        if own and self.is_smooth:
            means = self.terms_over(own, mesh.in_whole(nodes))[0]
        else:
            means, _, misses = self.averaging(mesh).means(self.terms_over, nodes)
            warn_if_rough(_TOL_OF_TERMS * misses.max())
        terms, known = np.hsplit(means, [self.kriging.data.drift.shape[1]])
        return terms, known.T.reshape(-1, 2, nodes.size)

    def _as_equal_boxes(
        self, boxes: EqualBoxes, mesh: Mesh, nodes: Ints, workers: int
    ) -> Iterator[PlacedTargets]:
        # Two points along each axis are exact for a cubic, and one for a constant.
        at_data = self.kriging.data.drift
        order = 1 if (at_data == at_data[:1]).all() else 2
        rule = product_rule(boxes.sides, np.where(boxes.sides > 0, order, 1))
        parts = []
        for run in runs(nodes.size, _BOXES_AT_ONCE):
            own = placed(rule, mesh.points(nodes[run])) if self.is_smooth else None
            parts.append(self._averages(mesh, nodes[run], own))
        terms = np.vstack([part[0] for part in parts])
        which = np.flatnonzero(np.isfinite(terms).all(axis=1))
        known = np.concatenate([part[1] for part in parts], axis=2)[..., which]
        if which.size:
            with first_part(0.1):
                targets = boxes.targets(mesh, nodes[which], terms[which], workers)
            yield PlacedTargets(targets, nodes[which], known)
