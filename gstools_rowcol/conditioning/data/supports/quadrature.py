"""Quadrature for block kriging: weighted points for a box, a line or a polygon.

    mean of f over a support = sum_i w_i f(x_i), approximately

A *rule* is such a set of points x and weights w, and its *orders* set the number of
points along each axis. Boxes get Gauss-Legendre rules. Each rule is refined until its
covariances agree with those of one twice as fine.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ....core.kernel import Kernel
from ....core.memory import require_memory
from ....core.mesh import Floats, Ints
from ....core.progress import portion, steps
from .shapes import Polygon, Polyline, Rule, area_weights, product_rule
from .supports import Supports

DEFAULT_TOL = 1e-3
"""The error allowed in a covariance, over the variance, unless the user sets `tol`."""
_MOST_POINTS = 1000
"""A rule is refined no further once it has this many points."""
_FEW_POINTS = 27
_SWIFT_GAIN = 10
"""A rule of under `_FEW_POINTS` points is refined even beyond the aim.

That goes on while each step divides the error by this much, as under a smooth model.
"""
_MARGIN = 2.0
"""The error of a rule is taken as this many times its difference from a finer one.

The finer rule errs too, and a covariance of two means has the errors of both.
"""
_SHARE_OF_VARIOGRAM = 0.05
"""The error must also stay under this share of the variogram within the support.

That variogram is all that tells neighbouring supports apart.
"""
_NEAR_DATA = 8
_SHARE_OF_FAR = 0.1
"""In `kriged_error`, all but the `_NEAR_DATA` largest weights count by this share.

A rule errs at the model's cusp, and far less in covariances with distant data.
"""
_PROBES = 12
"""Two rules are compared by their covariances with about this many of the points."""
_SCOUTS = 500
"""The points of a fine rule that looks for jumps in the maps of a model.

Two coarse rules may both miss such a jump, and so agree.
"""
_CHECKING_POINTS = 200
"""The fewest points with which a shape's `rule_by_parts` checks its `even_rule`."""
_SIZES_IN_AN_OCTAVE = 3
"""Boxes are grouped by their sides, with this many groups for each doubling."""
_BYTES_PER_POINT = 600
"""For copies of a point's coordinates, and its spline weights in the lattice sums."""
_PILOT_SUPPORTS = 9
"""Where each support needs its own rule, this many foretell the points of all."""
_WORTH_A_PILOT = 1000
"""Up to this many supports, no such forecast is made."""


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Finds rules for supports that are fine enough for one covariance `kernel`."""

    kernel: Kernel
    aim: float
    """The error allowed in a covariance, in the units of the variance."""
    on_the_globe: bool
    most_points: int = _MOST_POINTS
    order: int | None = None
    """If given, every rule has this order along each axis, whatever its error."""

    def _difference(self, rule: Rule, finer: Rule) -> tuple[float, float]:
        """Compare two rules by the covariances of their means with some of the points.

        Return the largest difference, and the mean variogram within the support.
        """
        (places, weights), (more, finer_weights) = (
            (self.kernel.places(points), weights) for points, weights in (rule, finer)
        )
        spread = np.linspace(0, weights.size - 1, _PROBES).astype(int)
        probes = places[np.r_[spread, np.argsort(weights, kind="stable")[-2:]]]
        better = self.kernel.matrix(probes, more) @ finer_weights
        misfit = np.abs(self.kernel.matrix(probes, places) @ weights - better).max()
        return float(misfit), float((self.kernel.variances(probes) - better).mean())

    def _scouts(self, rule_of: Callable[[Ints], Rule], orders: Ints) -> Rule | None:
        """Return a fine rule to look for jumps in the model's maps, if it has maps."""
        if self.kernel.is_stationary or orders.max() == 1:
            return None
        while (rule := rule_of(orders))[1].size < _SCOUTS and orders.max() < _SCOUTS:
            orders = np.where(orders > 1, 2 * orders, 1)
        return rule

    def _orders(
        self, rule_of: Callable[[Ints], Rule], first: Ints
    ) -> tuple[Ints, float]:
        """Refine a rule from the orders `first`, and return its last orders and error.

        `rule_of` gives the rule for any orders. An axis that starts at 1 has no extent
        and stays so. Each step refines the axes whose doubling changes the most.
        """
        if self.order:
            return np.where(first > 1, self.order, 1), 0.0
        orders = first
        last = math.inf
        doublings = 1 + np.eye(first.size, dtype=int)[first > 1]
        scouts = self._scouts(rule_of, first)
        while True:
            rule = rule_of(orders)
            finer = rule_of(np.where(first > 1, 2 * orders, 1))
            misfit, variogram = self._difference(rule, finer)
            if scouts and scouts[1].size > finer[1].size:
                misfit = max(misfit, self._difference(rule, scouts)[0])
            error = _MARGIN * misfit
            size = rule[1].size
            rounding = 1e-12 * self.kernel.variance
            aim = max(min(self.aim, _SHARE_OF_VARIOGRAM * variogram), rounding)
            gaining = size < _FEW_POINTS and last > _SWIFT_GAIN * error > rounding
            if (error <= aim and not gaining) or size >= self.most_points:
                return orders, error
            changes = [
                self._difference(rule, rule_of(orders * each))[0]
                if len(doublings) > 1
                else 1
                for each in doublings
            ]
            coarse = (doublings > 1)[np.array(changes) >= 0.6 * max(changes)].any(
                axis=0
            )
            # Under a rough model the error falls as 1 / order^3, or more slowly.
            growth = np.clip((error / aim) ** (1 / 3), 1.15, 2)
            orders = np.where(coarse, np.ceil(growth * orders).astype(int), orders)
            last = error

    def _in_boxes(self, centres: Floats, sides: Floats, orders: Ints) -> Rule:
        """Return one Gauss-Legendre rule, placed in each of some boxes.

        The points are (dim, box, m), and the weights broadcast to (box, m).
        """
        within, sizes = product_rule(np.ones(orders.size), orders)
        points = centres[..., None] + sides[..., None] * within[:, None]
        return points, area_weights(points, sizes, on_the_globe=self.on_the_globe)

    def _in_a_box(self, centre: Floats, sides: Floats, orders: Ints) -> Rule:
        points, weights = self._in_boxes(centre[:, None], sides[:, None], orders)
        return points[:, 0], weights.ravel()

    def boxes(self, centres: Floats, sides: Floats) -> Supports:
        """Return the supports of boxes with these `centres` and `sides`, both (dim, n).

        Boxes of similar size share the orders that the largest of them needs.
        """
        with np.errstate(divide="ignore"):
            classes = np.ceil(_SIZES_IN_AN_OCTAVE * np.log2(sides))
        if not (self.kernel.is_stationary or self.order):  # Each needs its own rule.
            classes = np.arange(sides.shape[1])[None]
            _require_room_by_pilot(
                sides.shape[1], lambda few: self.boxes(centres[:, few], sides[:, few])
            )
        group = np.unique(classes, axis=1, return_inverse=True)[1].ravel()
        order = np.argsort(group, kind="stable")
        rules = []
        for boxes in steps(np.split(order, np.cumsum(np.bincount(group))[:-1])):
            # On the globe, a box is widest nearest the equator.
            centre = centres[:, boxes[np.abs(centres[0, boxes]).argmin()]]
            largest = sides[:, boxes].max(axis=1)
            rule_of = partial(self._in_a_box, centre, largest)
            rules.append((boxes, *self._orders(rule_of, np.where(largest > 0, 2, 1))))
        count = sum(boxes.size * int(orders.prod()) for boxes, orders, _ in rules)
        _require_room(count, group.size)
        parts = []
        for boxes, orders, error in rules:
            points, weights = self._in_boxes(centres[:, boxes], sides[:, boxes], orders)
            weights = np.broadcast_to(weights, points.shape[1:]).ravel()
            counts = np.full(boxes.size, orders.prod())
            parts.append(
                Supports.of(points.reshape(len(points), -1), weights, counts, error)
            )
        return Supports.joined(parts).take(np.argsort(order))

    def _converged(self, rule_of: Callable[[Ints], Rule]) -> tuple[Rule, float]:
        """Return a fine enough rule for a line or a polygon, and its error."""
        orders, error = self._orders(rule_of, np.array([4]))
        return rule_of(orders), error

    def _of_shape(self, geometry: Any, centre: Floats) -> Supports:
        """Return the support of one of shapely's points, lines or polygons."""
        shape: Polyline | Polygon
        if geometry.area:
            shape = Polygon.of(
                geometry, centre, self.kernel, on_the_globe=self.on_the_globe
            )
        else:
            shape = Polyline.of(geometry, centre.size, on_the_globe=self.on_the_globe)
            if not shape.lengths.size:
                return Supports.at(centre[:, None])
        # A seed's values depend on the points, so the even rule is kept wherever it is
        # accurate enough.
        by_parts = self.order and not shape.is_compact
        rule, error = self._converged(
            shape.rule_by_parts if by_parts else shape.even_rule
        )
        if not (shape.is_compact or by_parts):
            size = max(2 * rule[1].size, _CHECKING_POINTS)
            order = math.isqrt(size) if geometry.area else size
            misfit = self._difference(rule, shape.rule_by_parts(np.array([order])))[0]
            if misfit > max(error, self.aim):
                rule, error = self._converged(shape.rule_by_parts)
            else:
                error = max(error, misfit)
        return Supports.of(*rule, np.array([rule[1].size]), error)

    def shapes(self, shapes: np.ndarray, centres: Floats) -> Supports:
        """Return the supports of shapely's points, lines and polygons."""
        _require_room_by_pilot(
            len(shapes), lambda few: self.shapes(shapes[few], centres[:, few])
        )
        both = [*zip(shapes, centres.T, strict=True)]
        own = replace(self, kernel=replace(self.kernel, tables_from=0))
        return Supports.joined([own._of_shape(*each) for each in steps(both)])


def _require_room(points: float, supports: int) -> None:
    require_memory(
        _BYTES_PER_POINT * points,
        f"Averaging {supports:,} supports over {points:,.0f} points",
        "Pass a looser tol, or give the smallest supports as points.",
    )


def _require_room_by_pilot(count: int, supports_of: Callable[[Ints], Supports]) -> None:
    """Refuse `count` supports if their points are unlikely to fit in memory.

    The estimate comes from the rules of a few, before the long work on all of them.
    """
    if count > _WORTH_A_PILOT:
        with portion(0, 0):
            few = supports_of(np.linspace(0, count - 1, _PILOT_SUPPORTS).astype(int))
        _require_room(count * float(np.median(few.counts)), count)


def kriged_error(error: float, weights: Floats) -> float:
    """Estimate the error that a quadrature `error` leaves in a conditional covariance.

    With t the largest sum of the absolute kriging `weights` (datum, node) at a node, it
    is error * t * (2 + t). Only the largest few weights count fully in t.
    """
    if not error:
        return 0.0
    sizes = np.sort(np.abs(weights), axis=0)
    near = sizes[-_NEAR_DATA:].sum(axis=0)
    far = sizes[:-_NEAR_DATA].sum(axis=0)
    total = (near + _SHARE_OF_FAR * far).max(initial=1)
    return error * total * (2 + total)
