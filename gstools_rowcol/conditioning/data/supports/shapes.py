"""Quadrature rules for the mean over a line or a polygon.

Both are cut into pieces, which get Gauss-Legendre points, and both have two rules. The
*even rule* spaces its points alike over the whole shape, and is cheap. It can miss the
extent of a small part that lies far from the rest. Then the *rule by parts*, which
follows the shape, takes its place. `orders` holds one number, which sets how fine a
rule is: about the number of points along a line, or across a polygon.
"""

import math
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, Self

import numpy as np
from scipy.special import roots_legendre

from ....core.extras import require
from ....core.kernel import Kernel
from ....core.mesh import Floats, Ints

Rule = tuple[Floats, Floats]
"""Points (dim, m), and their weights."""

_EVEN_SPEED = 0.01
"""On the globe, the share by which a degree may change its length along a segment."""
_LEAST_ASPECT = 0.25
"""Even the narrow side of a polygon gets this share of the cuts along the other."""
_COMPACT_SHARE = 0.3
"""A polygon that fills this share of its bounding box meets many cells of a grid."""


@cache
def gauss_rule(order: int) -> tuple[Floats, Floats]:
    """Return the Gauss-Legendre points and weights on the interval -1/2 to 1/2."""
    nodes, weights = roots_legendre(order)
    return nodes / 2, weights / 2


def product_rule(sides: Floats, orders: Ints) -> Rule:
    """Return Gauss-Legendre offsets (dim, q) from a box's centre, and their weights."""
    nodes, weights = zip(*map(gauss_rule, orders.tolist()), strict=True)
    within = np.reshape(np.meshgrid(*nodes, indexing="ij"), (orders.size, -1))
    return sides[:, None] * within, reduce(np.multiply.outer, weights).ravel()


def area_weights(points: Floats, sizes: Floats, *, on_the_globe: bool) -> Floats:
    """Return weights that sum to 1 along the last axis, in proportion to true areas.

    `sizes` are areas in coordinates. On the globe they are scaled by cos(latitude).
    """
    if on_the_globe:
        sizes = sizes * np.abs(np.cos(np.radians(points[0])))
    return sizes / sizes.sum(axis=-1, keepdims=True)


def _split_by_latitude(ends: Floats) -> tuple[Floats, Ints]:
    """Split segments (2, dim, k) along which a degree of longitude shrinks.

    Return the new segments, and the old one that each is part of.
    """
    lags = ends[1] - ends[0]
    cosines = np.cos(np.radians(np.linspace(ends[0, 0], ends[1, 0], 5)))
    speeds = np.hypot(lags[0], lags[1] * cosines)
    change = np.abs(np.diff(np.log(speeds), axis=0)).sum(axis=0)
    counts = np.ceil(change / _EVEN_SPEED).clip(1).astype(int)
    owners = np.repeat(np.arange(counts.size), counts)
    steps = np.arange(owners.size) - (np.cumsum(counts) - counts)[owners]
    shares = np.array([steps, steps + 1])[:, None] / counts[owners]
    return (1 - shares) * ends[0][:, owners] + shares * ends[1][:, owners], owners


@dataclass(frozen=True, eq=False)
class Polyline:
    """The segments of a line, which may have several parts."""

    ends: Floats
    """(2, dim, segment), the start and the end of each segment."""
    lengths: Floats
    parts: Ints
    """The part that each segment belongs to."""

    @classmethod
    def of(cls, shape: Any, dim: int, *, on_the_globe: bool) -> Self:
        shapely = require("shapely", "gis")
        vertices, part = shapely.get_coordinates(
            shapely.get_parts(shape), include_z=True, return_index=True
        )
        columns = [1, 0] if on_the_globe else [*range(dim)]
        ends = np.array([vertices[:-1, columns].T, vertices[1:, columns].T])
        used = (part[1:] == part[:-1]) & (ends[0] != ends[1]).any(axis=0)
        ends = ends[..., used]
        parts = part[1:][used]
        if on_the_globe:
            ends, owners = _split_by_latitude(ends)
            parts = parts[owners]
        lags = ends[1] - ends[0]
        if on_the_globe:
            lags[1] *= np.cos(np.radians(ends[:, 0].mean(axis=0)))
        return cls(ends, np.linalg.norm(lags, axis=0), parts)

    @property
    def is_compact(self) -> bool:
        """Whether the line is one segment, so that the even rule cannot miss a part."""
        return self.lengths.size == 1

    def _points_at(self, shares: Floats) -> Floats:
        """Return the points that lie at these shares of the line's whole length."""
        reached = np.cumsum(self.lengths)
        wanted = shares.ravel() * reached[-1]
        k = reached.searchsorted(wanted)
        first, last = self.ends[..., k]
        return last - (last - first) * (reached[k] - wanted) / self.lengths[k]

    def even_rule(self, orders: Ints) -> Rule:
        """Cut the line into equal pieces, and put two Gauss points on each."""
        count = -(-int(orders[0]) // 2)
        shares = np.add.outer(np.arange(count) + 0.5, gauss_rule(2)[0]) / count
        return self._points_at(shares), np.full(2 * count, 0.5 / count)

    def rule_by_parts(self, orders: Ints) -> Rule:
        """Return the even rule, with further cuts wherever a part of the line ends."""
        reached = np.cumsum(self.lengths) / self.lengths.sum()
        joints = reached[:-1][np.diff(self.parts) != 0]
        cuts = np.union1d(np.linspace(0, 1, -(-int(orders[0]) // 2) + 1), joints)
        sizes = np.diff(cuts)
        starts = cuts[:-1][sizes > 1e-12]
        sizes = sizes[sizes > 1e-12]
        shares = starts[:, None] + np.outer(sizes, 0.5 + gauss_rule(2)[0])
        return self._points_at(shares), np.repeat(sizes / sizes.sum() / 2, 2)


@dataclass(frozen=True, eq=False)
class Polygon:
    """A polygon, which may have holes and several parts."""

    shape: Any
    centre: Floats
    """A point (dim,) that gives the polygon's other coordinates, such as its level."""
    steps: Floats
    """(2,), a hundredth of the width and of the height, in isotropic coordinates."""
    on_the_globe: bool

    @classmethod
    def of(
        cls, shape: Any, centre: Floats, kernel: Kernel, *, on_the_globe: bool
    ) -> Self:
        shapely = require("shapely", "gis")
        # Preparing changes a geometry in place, so it gets a copy of the user's.
        shapely.prepare(shape := shapely.from_wkb(shape.wkb))
        sides = np.diff(np.reshape(shape.bounds, (2, 2)), axis=0)[0]
        lags = np.eye(centre.size, 2)[:, :: -1 if on_the_globe else 1] * sides / 100
        ends = kernel.places(centre[:, None] + np.c_[0 * centre, lags])
        steps = np.linalg.norm(ends[1:] - ends[0], axis=1)
        return cls(shape, centre, steps, on_the_globe)

    @property
    def is_compact(self) -> bool:
        """Whether the even rule cannot miss a part, as the polygon fills its box."""
        return bool(self.shape.area >= _COMPACT_SHARE * self.shape.envelope.area)

    def _from_fours(self, pieces: np.ndarray, fours: Ints) -> Rule:
        """Return a rule with one point for each piece, weighted by the piece's area.

        `fours` gives the block of 2 x 2 pieces that each is in. The centroids of a
        block move apart by 2 / sqrt(3), which makes them Gauss points if no piece is
        clipped.
        """
        shapely = require("shapely", "gis")
        areas = shapely.area(pieces)
        centroids = shapely.get_coordinates(shapely.centroid(pieces[areas > 0])).T
        fours = np.unique(fours[areas > 0], return_inverse=True)[1]
        areas = areas[areas > 0]
        for along in centroids:
            middles = np.bincount(fours, areas * along) / np.bincount(fours, areas)
            along[:] = middles[fours] + 2 / math.sqrt(3) * (along - middles[fours])
        points = np.repeat(self.centre[:, None], centroids.shape[1], axis=1)
        points[:2] = centroids[::-1] if self.on_the_globe else centroids
        return points, area_weights(points, areas, on_the_globe=self.on_the_globe)

    def even_rule(self, orders: Ints) -> Rule:
        """Return the rule whose pieces are cut by a grid over the bounding box."""
        shapely = require("shapely", "gis")
        low, high = np.reshape(self.shape.bounds, (2, 2))
        shares = np.maximum(self.steps / self.steps.max(), _LEAST_ASPECT)
        counts = 2 * np.ceil(orders[0] * shares / 2).astype(int)
        x, y = map(np.linspace, low, high, counts + 1)
        pieces = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel()
        fours = np.add.outer(
            np.arange(x.size - 1) // 2 * y.size, np.arange(y.size - 1) // 2
        )
        touched = shapely.intersects(self.shape, pieces)
        pieces = pieces[touched]
        cut = ~shapely.contains(self.shape, pieces)
        pieces[cut] = shapely.intersection(self.shape, pieces[cut])
        return self._from_fours(pieces, fours.ravel()[touched])

    def rule_by_parts(self, orders: Ints) -> Rule:
        """Return a rule whose pieces follow the shape of the polygon.

        The polygon is halved into blocks, the largest first, until there are enough.
        Each block is then cut into the quarters of its own bounding box.
        """
        shapely = require("shapely", "gis")
        blocks = np.array([self.shape], object)
        scales = self.steps / np.diff(np.reshape(self.shape.bounds, (2, 2)), axis=0)
        while True:
            areas = shapely.area(blocks)
            bounds = shapely.bounds(blocks)
            # Blocks count by their area, so that slivers cannot make up the number.
            if areas.sum() ** 2 >= (orders[0] / 2) ** 2 * (areas @ areas):
                break
            lengths = scales * (bounds[:, 2:] - bounds[:, :2])
            coarseness = areas * lengths.max(axis=1)
            coarse = coarseness > 0.4 * coarseness.max()
            halves = _halves(blocks[coarse], bounds[coarse], lengths[coarse].argmax(1))
            blocks = np.r_[blocks[~coarse], halves[shapely.area(halves) > 0]]
        west, south, east, north = bounds.T
        x = np.array([west, (west + east) / 2, east])[:, None]
        y = np.array([south, (south + north) / 2, north])
        quarters = shapely.intersection(
            blocks, shapely.box(x[:-1], y[:-1], x[1:], y[1:])
        )
        return self._from_fours(quarters.ravel(), np.tile(np.arange(blocks.size), 4))


def _halves(blocks: np.ndarray, bounds: Floats, axes: Ints) -> np.ndarray:
    """Cut each block across the middle of its `bounds`, along one of its `axes`."""
    shapely = require("shapely", "gis")
    each = np.arange(len(bounds))
    middles = (bounds[each, axes] + bounds[each, axes + 2]) / 2
    lower = bounds.copy()
    upper = bounds.copy()
    lower[each, axes + 2] = upper[each, axes] = middles
    boxes = shapely.box(*np.vstack([lower, upper]).T)
    halves = shapely.intersection(np.tile(blocks, 2), boxes)
    # A part that only touches the cut leaves a line, which would widen the bounds.
    mixed = shapely.get_type_id(halves) == shapely.GeometryType.GEOMETRYCOLLECTION
    for k in np.flatnonzero(mixed):
        parts = shapely.get_parts(halves[k])
        halves[k] = shapely.union_all(parts[shapely.area(parts) > 0])
    return halves
