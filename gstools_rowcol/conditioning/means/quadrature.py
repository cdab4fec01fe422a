"""Points and weights that stand for a box, a line or a polygon, and their error.

Each rule is refined until its covariances agree with those of one twice as fine.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any

import numpy as np
from scipy.special import roots_legendre

from ...core.extras import require
from ...core.kernel import Kernel
from ...core.memory import require_memory
from ...core.mesh import Floats, Ints
from ...core.progress import portion, steps
from .supports import Supports

Rule = tuple[Floats, Floats]
"""Points (dim, m), and their weights."""

DEFAULT_TOL = 1e-3
_MOST_POINTS = 1000
_FEW_POINTS = 27
_SWIFT_GAIN = 10
"""While a step gains so much, as for a smooth model, few points are worth more."""
_MARGIN = 2.0
"""The finer rule errs too, and a covariance of two means errs on both sides."""
_SHARE_OF_RISE = 0.05
"""Of the variogram within a support, which is all that tells neighbours apart."""
_NEAR_DATA = 8
_SHARE_OF_FAR = 0.1
"""A rule errs at the model's cusp, and far less towards data that lie apart."""
_PROBES = 12
_SCOUTS = 500
"""Points that look for a jump of the model's maps, which two coarse rules may miss."""
_SIZES_IN_AN_OCTAVE = 3
_BYTES_PER_POINT = 600
"""Copies of its coordinates, and its spline weights in the sums for many data."""
_PILOT_SUPPORTS = 9
"""Where each support needs a rule of its own, so many foretell the points of all."""
_WORTH_A_PILOT = 1000


@dataclass(frozen=True, eq=False)
class Quadrature:
    kernel: Kernel
    aim: float
    """For the error of a covariance."""
    on_the_globe: bool

    def _weighed(self, points: Floats, sizes: Floats) -> Rule:
        """The last axis of `sizes` runs over the points of one support."""
        if self.on_the_globe:
            sizes = sizes * np.abs(np.cos(np.radians(points[0])))
        return points, sizes / sizes.sum(axis=-1, keepdims=True)

    def _difference(self, rule: Rule, finer: Rule) -> tuple[float, float]:
        """Return the largest between their covariances, and the variogram within."""
        (places, weights), (more, finer_weights) = (
            (self.kernel.places(points), weights) for points, weights in (rule, finer)
        )
        spread = np.linspace(0, weights.size - 1, _PROBES).astype(int)
        probes = places[np.r_[spread, np.argsort(weights, kind="stable")[-2:]]]
        better = self.kernel.matrix(probes, more) @ finer_weights
        misfit = np.abs(self.kernel.matrix(probes, places) @ weights - better).max()
        return float(misfit), float((self.kernel.variances(probes) - better).mean())

    def _scouts(self, rule_of: Callable[[Ints], Rule], orders: Ints) -> Rule | None:
        if self.kernel.is_stationary or orders.max() == 1:
            return None
        while (rule := rule_of(orders))[1].size < _SCOUTS and orders.max() < _SCOUTS:
            orders = np.where(orders > 1, 2 * orders, 1)
        return rule

    def _orders(
        self, rule_of: Callable[[Ints], Rule], first: Ints
    ) -> tuple[Ints, float]:
        """Return the counts along each axis, from `first` on, and their error."""
        orders, last = first, math.inf
        doublings = 1 + np.eye(first.size, dtype=int)[first > 1]
        scouts = self._scouts(rule_of, first)
        while True:
            rule = rule_of(orders)
            finer = rule_of(np.where(first > 1, 2 * orders, 1))
            misfit, rise = self._difference(rule, finer)
            if scouts and scouts[1].size > finer[1].size:
                misfit = max(misfit, self._difference(rule, scouts)[0])
            error, size = _MARGIN * misfit, rule[1].size
            rounding = 1e-12 * self.kernel.variance
            aim = max(min(self.aim, _SHARE_OF_RISE * rise), rounding)
            gaining = size < _FEW_POINTS and last > _SWIFT_GAIN * error > rounding
            if (error <= aim and not gaining) or size >= _MOST_POINTS:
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
            # Under a rough model the error falls as the cube of the count, or slower.
            growth = np.clip((error / aim) ** (1 / 3), 1.15, 2)
            orders = np.where(coarse, np.ceil(growth * orders).astype(int), orders)
            last = error

    def _in_boxes(self, centres: Floats, sides: Floats, orders: Ints) -> Rule:
        """Return points (dim, box, m), and weights that broadcast to (box, m)."""
        nodes, weights = zip(*map(_gauss, orders.tolist()), strict=True)
        within = np.reshape(np.meshgrid(*nodes, indexing="ij"), (orders.size, 1, -1))
        points = centres[..., None] + sides[..., None] * within
        return self._weighed(points, reduce(np.multiply.outer, weights).ravel())

    def _in_a_box(self, centre: Floats, sides: Floats, orders: Ints) -> Rule:
        points, weights = self._in_boxes(centre[:, None], sides[:, None], orders)
        return points[:, 0], weights.ravel()

    def boxes(self, centres: Floats, sides: Floats) -> Supports:
        """Both are (dim, n). Boxes of like size get the rule of the largest."""
        with np.errstate(divide="ignore"):
            classes = np.ceil(_SIZES_IN_AN_OCTAVE * np.log2(sides))
        if not self.kernel.is_stationary:  # No box can stand for another.
            classes = np.arange(sides.shape[1])[None]
            _require_room_by_pilot(
                sides.shape[1], lambda few: self.boxes(centres[:, few], sides[:, few])
            )
        group = np.unique(classes, axis=1, return_inverse=True)[1].ravel()
        order, rules = np.argsort(group, kind="stable"), []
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

    def _along(self, ends: Floats, orders: Ints) -> Rule:
        """Return Gauss's two points on equal lengths of segments (2, dim, k)."""
        lags = ends[1] - ends[0]
        shown = lags.copy()
        if self.on_the_globe:
            shown[1] *= np.cos(np.radians(ends[:, 0].mean(axis=0)))
        lengths, count = np.linalg.norm(shown, axis=0), -(-int(orders[0]) // 2)
        reached = np.cumsum(lengths)
        shares = np.add.outer(np.arange(count) + 0.5, _gauss(2)[0]).ravel() / count
        wanted = shares * reached[-1]
        k = reached.searchsorted(wanted)
        points = ends[1][:, k] - lags[:, k] * (reached[k] - wanted) / lengths[k]
        return points, np.full(2 * count, 0.5 / count)

    def _within(self, polygon: Any, corner: Floats, orders: Ints) -> Rule:
        """Return a point for each piece into which a grid cuts a polygon.

        The centroids of four pieces move apart, to Gauss's points if they are whole.
        """
        shapely, bounds = require("shapely", "gis"), np.reshape(polygon.bounds, (2, 2))
        sides = np.diff(bounds, axis=0)[0]
        lags = (
            np.eye(corner.size, 2)[:, :: -1 if self.on_the_globe else 1] * sides / 100
        )
        ends = self.kernel.places(corner[:, None] + np.c_[0 * corner, lags])
        lengths = np.linalg.norm(ends[1:] - ends[0], axis=1)
        shares = np.maximum(lengths / lengths.max(), 0.25)
        x, y = map(
            np.linspace, *bounds, 2 * np.ceil(orders[0] * shares / 2).astype(int) + 1
        )
        pieces = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel()
        fours = np.add.outer(
            np.arange(x.size - 1) // 2 * y.size, np.arange(y.size - 1) // 2
        )
        touched = shapely.intersects(polygon, pieces)
        pieces, fours = pieces[touched], fours.ravel()[touched]
        cut = ~shapely.contains(polygon, pieces)
        pieces[cut] = shapely.intersection(polygon, pieces[cut])
        areas = shapely.area(pieces)
        centroids = shapely.get_coordinates(shapely.centroid(pieces[areas > 0])).T
        areas, fours = (
            areas[areas > 0],
            np.unique(fours[areas > 0], return_inverse=True)[1],
        )
        for along in centroids:
            middles = (np.bincount(fours, areas * along) / np.bincount(fours, areas))[
                fours
            ]
            along[:] = middles + 2 / math.sqrt(3) * (along - middles)
        points = np.repeat(corner[:, None], centroids.shape[1], axis=1)
        points[:2] = centroids[::-1] if self.on_the_globe else centroids
        return self._weighed(points, areas)

    def _of_shape(self, shape: Any, centre: Floats) -> Supports:
        shapely = require("shapely", "gis")
        if shape.area:
            shapely.prepare(shape := shapely.from_wkb(shape.wkb))  # Not the user's own.
            rule_of = partial(self._within, shape, centre)
        else:
            vertices, part = shapely.get_coordinates(
                shapely.get_parts(shape), include_z=True, return_index=True
            )
            columns = [1, 0] if self.on_the_globe else [*range(centre.size)]
            ends = np.array([vertices[:-1, columns].T, vertices[1:, columns].T])
            used = (part[1:] == part[:-1]) & (ends[0] != ends[1]).any(axis=0)
            if not used.any():
                return Supports.at(centre[:, None])
            rule_of = partial(self._along, ends[..., used])
        orders, error = self._orders(rule_of, np.array([4]))
        points, weights = rule_of(orders)
        return Supports.of(points, weights, np.array([weights.size]), error)

    def shapes(self, shapes: np.ndarray, centres: Floats) -> Supports:
        """Take shapely's points, lines and polygons."""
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
    """Refuse `count` supports by the rules of a few, before the long work on all."""
    if count > _WORTH_A_PILOT:
        with portion(0, 0):
            few = supports_of(np.linspace(0, count - 1, _PILOT_SUPPORTS).astype(int))
        _require_room(count * float(np.median(few.counts)), count)


def kriged_error(error: float, weights: Floats) -> float:
    """Return about that of a conditional covariance, for weights (datum, node)."""
    sizes = np.sort(np.abs(weights), axis=0)
    near, far = sizes[-_NEAR_DATA:].sum(axis=0), sizes[:-_NEAR_DATA].sum(axis=0)
    total = (near + _SHARE_OF_FAR * far).max(initial=1)
    return error * total * (2 + total)


@cache
def _gauss(order: int) -> tuple[Floats, Floats]:
    """Return Gauss and Legendre's rule from -1/2 to 1/2."""
    nodes, weights = roots_legendre(order)
    return nodes / 2, weights / 2
