"""The places where a field is sampled."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Values = Floats | float
"""One number, or an array that broadcasts."""
Mask = NDArray[np.bool_] | np.bool_

MOST_ROUNDING = 0.05
"""In steps of an axis. A node that lies further off is no victim of rounding."""


def even_step(axis: Floats) -> float | None:
    """Return the signed step of an axis that is even to rounding, else None."""
    if axis.size == 1:
        return 0.0
    first = float(axis[0])
    last = float(axis[-1])
    step = (last - first) / (axis.size - 1)
    misses = np.arange(axis.size) * step + first - axis
    rounding = 4 * float(np.finfo(axis.dtype).eps) * max(abs(first), abs(last))
    # Far from the origin, rounding can be as coarse as real unevenness.
    allowed = min(rounding, MOST_ROUNDING * abs(step))
    return step if step != 0 and np.abs(misses, out=misses).max() <= allowed else None


def float32_rounding(x: Floats) -> float:
    """Return how far float32 may have moved those coordinates that it can hold.

    That is just under half its last place. Whole numbers are taken as exact.
    """
    with np.errstate(over="ignore"):
        single = np.abs(
            x[np.isfinite(x) & (x.astype(np.float32) == x)], dtype=np.float32
        )
    return 0.499 * float(np.spacing(single.max())) if (single % 1).any() else 0.0


def exact_angles(angles: Floats, turn: float = 2 * np.pi) -> Floats:
    """Return float64 angles, with the rounding of even float32 ones undone."""
    step = even_step(angles)
    if angles.dtype == np.float64 or not step:
        return angles.astype(np.float64)
    count = turn / step
    if abs(count - round(count)) < 1e-6 * abs(count):
        step = turn / round(count)
    return float(angles[0]) + step * np.arange(angles.size)


def nearest_on_axis(axis: Floats, x: Floats) -> Ints:
    order = np.argsort(axis, kind="stable")
    middles = (axis[order][1:] + axis[order][:-1]) / 2
    return order[middles.searchsorted(x)]


@dataclass(frozen=True, eq=False)
class Grid:
    """The product of 1-D axes, each float64 or, as a user gave it, float32."""

    given: tuple[Floats, ...]
    parent: "Grid | None" = None
    """The grid that this one is part of. Its field is planned as for that grid."""
    box: tuple[slice, ...] = ()
    """Its nodes in the parent."""

    @property
    def whole(self) -> "Grid":
        return self.parent or self

    @cached_property
    def least_gaps(self) -> tuple[float, ...]:
        return tuple(
            abs(step) if step else np.diff(np.unique(x)).min(initial=math.inf)
            for x, step in zip(self.axes, self.steps, strict=True)
        )

    @property
    def monotonic(self) -> bool:
        return all((s > 0).all() or (s < 0).all() for s in map(np.diff, self.axes))

    def in_whole(self, nodes: Ints) -> Ints:
        """Return the flat indices that nodes have in the whole grid."""
        if not self.box:
            return nodes
        local = zip(np.unravel_index(nodes, self.shape), self.box, strict=True)
        index = tuple(i + run.start for i, run in local)
        return np.asarray(np.ravel_multi_index(index, self.whole.shape))

    @cached_property
    def steps(self) -> tuple[float | None, ...]:
        """The step of each axis: None if it is uneven, 0 if it has one node."""
        return tuple(even_step(axis) for axis in self.given)

    @cached_property
    def axes(self) -> tuple[Floats, ...]:
        """The axes in float64, with the rounding of even float32 axes undone."""
        if self.box:
            return tuple(map(np.ndarray.__getitem__, self.whole.axes, self.box))
        return tuple(
            np.linspace(float(axis[0]), float(axis[-1]), axis.size)
            if axis.dtype != np.float64 and step is not None
            else np.asarray(axis, dtype=np.float64)
            for axis, step in zip(self.given, self.steps, strict=True)
        )

    @cached_property
    def rounding(self) -> tuple[float, ...]:
        """How far, along each axis, a float32 node may lie from the one that was meant.

        An even axis is rebuilt from its ends, so two crops of it differ by that much.
        """
        along = zip(self.given, self.axes, self.least_gaps, strict=True)
        return tuple(
            float(np.abs(labels - axis).max())
            + min(2 * float32_rounding(labels), MOST_ROUNDING * gap)
            if labels.dtype == np.float32
            else 0.0
            for labels, axis, gap in along
        )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.given)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def points(self, nodes: slice | Ints = slice(None)) -> Floats:
        """Return nodes, numbered in C order, as an array (dim, n)."""
        if isinstance(nodes, slice):
            nodes = np.arange(*nodes.indices(self.size))
        index = np.unravel_index(nodes, self.shape)
        return np.array([axis[i] for axis, i in zip(self.axes, index, strict=True)])


@dataclass(frozen=True, eq=False)
class Points:
    """Scattered points, held as a float64 array (dim, n)."""

    given: Floats
    index: Ints | None = field(default=None, kw_only=True)
    """Their places among the points that they are part of."""
    rounding: ClassVar[tuple[float, ...]] = ()
    """Points stay just where they were given, so they have none of a grid's."""

    def in_whole(self, nodes: Ints) -> Ints:
        return nodes if self.index is None else self.index[nodes]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.given.shape[1:]

    @property
    def size(self) -> int:
        return self.given.shape[1]

    def points(self, nodes: slice | Ints = slice(None)) -> Floats:
        """Return some of the points, as an array (dim, n)."""
        return self.given[:, nodes]


@dataclass(frozen=True, eq=False)
class Polar(Points):
    """The points of a polar grid, ring by ring."""

    radii: Floats
    angles: Floats
    center: Floats

    @classmethod
    def about(cls, center: Floats, radii: Floats, angles: Floats) -> Self:
        # Angles a whole turn apart are one place, and must share their nugget.
        turns = np.round((angles - angles[0]) / (2 * np.pi), 12) % 1
        _, first, same = np.unique(
            np.round(turns, 12), return_index=True, return_inverse=True
        )
        directions = np.array([np.cos(angles), np.sin(angles)])[:, None, first[same]]
        points = center[:, None, None] + radii[:, None] * directions
        return cls(points.reshape(2, -1), radii, angles, center)


@dataclass(frozen=True, eq=False)
class Curved(Points):
    """The nodes of a curvilinear grid, in C order."""

    logical: tuple[int, ...]
    """Its shape."""


@dataclass(frozen=True, eq=False)
class Globe(Points):
    """The nodes of a grid of latitudes, longitudes and perhaps times, in space."""

    grid: Grid


Mesh = Grid | Points


def window(mesh: Mesh, shape: tuple[int, ...], box: tuple[slice, ...]) -> Mesh:
    """Return a box of a mesh whose nodes are laid out in `shape`."""
    if tuple(run.stop - run.start for run in box) == shape:
        return mesh
    if isinstance(mesh, Grid):
        return Grid(tuple(map(np.ndarray.__getitem__, mesh.given, box)), mesh, box)
    runs = np.ix_(*(np.arange(run.start, run.stop) for run in box))
    index = np.ravel_multi_index(runs, shape).ravel()
    return Points(mesh.points(index), index=index)


def is_even(mesh: Mesh) -> bool:
    return isinstance(mesh, Grid) and None not in mesh.steps


def is_window(mesh: Mesh) -> bool:
    return bool(mesh.box) if isinstance(mesh, Grid) else mesh.index is not None


def bounding_box(mesh: Mesh) -> Floats:
    """Return the least and the greatest coordinate along each axis, as (dim, 2)."""
    return np.array([[np.nanmin(x), np.nanmax(x)] for x in mesh.given], float)


def outermost_nodes(mesh: Mesh) -> Ints:
    """Return the corners of a grid, or the points at either end of each axis."""
    if isinstance(mesh, Grid):
        ends = np.ix_(*([x.argmin(), x.argmax()] for x in mesh.axes))
        return np.ravel(np.ravel_multi_index(ends, mesh.shape))
    return np.r_[np.nanargmin(mesh.given, 1), np.nanargmax(mesh.given, 1)]


def ascending(mesh: Mesh) -> tuple[Mesh, tuple[slice, ...]]:
    """Return a grid with its descending axes turned, and the index that turns back."""
    if not isinstance(mesh, Grid) or all(x[0] <= x[-1] for x in mesh.given):
        return mesh, ()
    order = tuple(slice(None, None, 1 if x[0] <= x[-1] else -1) for x in mesh.given)
    return Grid(tuple(map(np.ndarray.__getitem__, mesh.given, order))), order


def rough_origin(mesh: Mesh, length: float) -> list[int]:
    """Return whole numbers that tell where a mesh lies, whatever its rounding.

    `length` serves as the extent along an axis that has none. At the origin there are
    no numbers.
    """
    cells = []
    for x in mesh.given if mesh.size else ():
        low = float(x.min())
        extent = float(x.max()) - float(x.min())
        unit = (extent if extent > 1e-9 * length else length) / 64
        # The odd offset keeps round coordinates away from the boundaries.
        cells.append(math.floor(low / unit + 1 / math.pi) % 2**62)
    return cells if any(cells) else []


def same_mesh(first: Mesh, second: Mesh) -> bool:
    """Tell whether two meshes hold exactly the same coordinates."""
    if type(first) is not type(second) or len(first.given) != len(second.given):
        return False
    return first is second or all(
        a.dtype == b.dtype
        and (np.array_equal(a, b) or np.array_equal(a, b, equal_nan=True))
        for a, b in zip(first.given, second.given, strict=True)
    )
