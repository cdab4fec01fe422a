"""B-spline interpolation of a smooth field, from a lattice to scattered points.

The lattice is an even auxiliary grid with the step h, and the field is

    f(x) = sum_n c_n prod_k B(x_k / h - n_k)

with the centred B-spline B of an odd degree. A point thus reads degree + 1 coefficients
along each axis, its *taps*. The coefficients c are made only for those tiles of the
lattice that hold points.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Protocol, Self

import numpy as np
from scipy.interpolate import BSpline

from ..core.mesh import Floats, Ints
from ..core.noise import Noise, point_keys
from ..core.sampler import TASK_NODES
from ..core.threads import run_tasks, runs
from ..kernels.bumps import Places
from ..kernels.patches import spline_sums

DEGREES = (3, 5, 7, 9, 11, 13)
"""The degrees of spline to choose from. A higher one allows a coarser lattice."""
_POINTS_IN_A_TASK = 1 << 15


@cache
def polynomials(degree: int) -> Floats:
    """Return the matrix (power, tap) of a B-spline's polynomial pieces.

    For a point at a `fraction` of its cell, the powers of ``fraction - 1/2`` times this
    matrix are the weights of the taps.
    """
    spline = BSpline.basis_element(np.arange(degree + 2))
    middles = degree + 0.5 - np.arange(degree + 1)
    return np.array([spline(middles, k) / math.factorial(k) for k in range(degree + 1)])


def spline_places(scaled: Floats, degree: int, low: Ints | int = 0) -> Places:
    """Locate points, whose `scaled` coordinates are in lattice steps, for a spline.

    Return the first tap of each, counted from `low`, and its ``fraction - 1/2``.
    """
    cells = np.floor(scaled, order="C")
    first = cells.astype(np.int64) - (low + degree // 2)
    return Places(first, np.subtract(scaled, cells, order="C") - 0.5)


def response(degree: int, frequency: Floats) -> Floats:
    """Return a B-spline's frequency response, at frequencies in radians per step.

    If the coefficients are a wave, so are the spline's values at the lattice points,
    and this is the ratio of the values to the coefficients.
    """
    at_nodes = (-0.5) ** np.arange(degree + 1) @ polynomials(degree)
    offsets = np.arange(degree + 1) - degree // 2
    return np.cos(np.multiply.outer(frequency, offsets)) @ at_nodes


def covariance_loss(degree: int, frequency: Floats) -> Floats:
    """Bound the relative covariance error of interpolating a wave in 1-D.

    The wave's `frequency` is in radians per lattice step.
    """
    kept = np.sinc(frequency / (2 * np.pi)) ** (degree + 1) / response(
        degree, frequency
    )
    aliased = np.abs(1 - kept)
    return 4 * aliased * (1 + aliased)


class Coefficients(Protocol):
    """The spline coefficients of a field, on a lattice without bounds."""

    @property
    def step(self) -> float: ...

    @property
    def degree(self) -> int: ...

    @property
    def side(self) -> int:
        """The side of a tile, in lattice points, that `on_box` computes best."""

    @property
    def halo(self) -> int:
        """The extra lattice points along each axis that `on_box` works on."""

    def on_box(self, noise: Noise, low: Ints, shape: Ints) -> Floats:
        """Return the coefficients (realization, *shape) of the box from `low` on."""


@dataclass(frozen=True, eq=False)
class Tiles:
    """Points, grouped by the tile of a lattice that holds them."""

    order: Ints
    """The indices of the points, tile by tile."""
    starts: Ints
    """Where each tile begins in `order`."""
    lows: Ints
    """(dim, tile), the lowest cell along each axis that holds a point."""
    shapes: Ints
    """(dim, tile), the shape of the box of cells, from `lows` on, that holds them
    all."""

    @classmethod
    def of(cls, cells: Ints, side: int) -> Self:
        """Group points by their `cells` (dim, n), in tiles of `side` cells a side."""
        tiles = (cells - cells.min(axis=1, keepdims=True)) // side
        key: np.ndarray
        if np.prod(counts := tiles.max(axis=1) + 1, dtype=float) < 1 << 16:
            key = np.ravel_multi_index(tuple(tiles), counts).astype(np.uint16)
        else:
            key = point_keys(tiles)
        order = np.argsort(key, kind="stable")  # Linear time for 16-bit keys.
        starts = np.flatnonzero(np.r_[True, key[order[1:]] != key[order[:-1]]])
        cells = cells.take(order, axis=1)
        lows = np.minimum.reduceat(cells, starts, axis=1)
        return cls(
            order, starts, lows, np.maximum.reduceat(cells, starts, axis=1) - lows + 1
        )


def cells_of(places: Floats, step: float) -> Ints:
    return np.floor(places / step).astype(np.int64)


@dataclass(frozen=True, eq=False)
class _PointsInBox:
    """Points that share one box of coefficients."""

    points: Ints
    low: Ints
    shape: Ints


class SplineSampler:
    """Samples the spline with the coefficients of `source`, at `places` (dim, n).

    `error` is the whole covariance error, as the caller has worked it out.
    """

    def __init__(self, source: Coefficients, places: Floats, error: float) -> None:
        self.error = error
        self._source = source
        self._places = places
        self._point_groups = list(self._cut())

    def _cut(self) -> Iterator[_PointsInBox]:
        """Yield the points tile by tile. A crowded tile gives several runs."""
        degree = self._source.degree
        cells = cells_of(self._places, self._source.step)
        tiles = Tiles.of(cells, self._source.side)
        groups = np.split(tiles.order, tiles.starts[1:])
        boxes = zip(groups, tiles.lows.T, tiles.shapes.T, strict=True)
        for points, low, shape in boxes:
            shape = shape + degree
            nodes = np.ravel_multi_index(
                tuple(cells.take(points, axis=1) - low[:, None]), shape
            )
            by_node = np.argsort(nodes)  # Neighbours then find the cache warm.
            most = max(_POINTS_IN_A_TASK, self._work(shape) // 4)
            for run in runs(points.size, most):
                yield _PointsInBox(points[by_node[run]], low - degree // 2, shape)

    def _work(self, shape: Ints) -> int:
        """Return how many lattice points the source works on for such a box."""
        return math.prod(shape + self._source.halo)

    def _places_of(self, piece: _PointsInBox) -> Places:
        scaled = self._places.take(piece.points, axis=1) / self._source.step
        return spline_places(scaled, self._source.degree, piece.low[:, None])

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        flat = out.reshape(len(out), -1)
        source = self._source

        def sample_piece(task: tuple[_PointsInBox, slice]) -> None:
            piece, members = task
            own = noise[members]
            box = np.empty((len(own), *piece.shape))
            for few in runs(len(own), TASK_NODES // self._work(piece.shape)):
                box[few] = source.on_box(own[few], piece.low, piece.shape)
            values = spline_sums(
                box, self._places_of(piece), polynomials(source.degree)
            )
            if add:
                values += flat[members, piece.points]
            flat[members, piece.points] = values

        tasks = [
            (piece, members)
            for piece in self._point_groups
            for members in runs(len(out), 12 * TASK_NODES // math.prod(piece.shape))
        ]
        run_tasks(sample_piece, tasks, workers)
