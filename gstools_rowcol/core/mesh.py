"""Meshes: the sets of nodes at which a field is sampled.

A `Grid` is the product of 1-D axes, and `Points` is a list of nodes. An axis is *even*
if its steps are equal, to rounding. A *window* is a box cut out of a mesh. A node's
*flat index* is its number in C order.
"""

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
"""The most that rounding is taken to move a node, in steps of its axis."""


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
    """Return how far rounding to float32 may have moved the coordinates `x`.

    Only those that float32 holds exactly can have been rounded to it. The result is
    just under half the float32 spacing at the largest of them, or 0 if they are all
    whole numbers, which are taken as exact.
    """
    with np.errstate(over="ignore"):
        single = np.abs(
            x[np.isfinite(x) & (x.astype(np.float32) == x)], dtype=np.float32
        )
    return 0.499 * float(np.spacing(single.max())) if (single % 1).any() else 0.0


def exact_angles(angles: Floats, turn: float = 2 * np.pi) -> Floats:
    """Return the angles in float64, with the rounding of even float32 angles undone.

    A step that nearly divides the full `turn` is made to divide it exactly.
    """
    step = even_step(angles)
    if angles.dtype == np.float64 or not step:
        return angles.astype(np.float64)
    count = turn / step
    if abs(count - round(count)) < 1e-6 * abs(count):
        step = turn / round(count)
    return float(angles[0]) + step * np.arange(angles.size)


def nearest_on_axis(axis: Floats, x: Floats) -> Ints:
    """Return the index of the node nearest each `x`, on an axis in any order."""
    order = np.argsort(axis, kind="stable")
    middles = (axis[order][1:] + axis[order][:-1]) / 2
    return order[middles.searchsorted(x)]


@dataclass(frozen=True, eq=False)
class Grid:
    """A rectilinear grid: the product of 1-D axes, even or not."""

    given: tuple[Floats, ...]
    """The axes as the user gave them, each in float64 or float32."""
    parent: "Grid | None" = None
    """The grid of which this is a window. The field is planned for that whole grid."""
    box: tuple[slice, ...] = ()
    """The slices that cut this window out of the parent."""

    @property
    def whole(self) -> "Grid":
        """The parent of a window, or else the grid itself."""
        return self.parent or self

    @cached_property
    def least_gaps(self) -> tuple[float, ...]:
        """The least distance between distinct nodes along each axis, or infinity."""
        return tuple(
            abs(step) if step else np.diff(np.unique(x)).min(initial=math.inf)
            for x, step in zip(self.axes, self.steps, strict=True)
        )

    @property
    def monotonic(self) -> bool:
        return all((s > 0).all() or (s < 0).all() for s in map(np.diff, self.axes))

    def in_whole(self, nodes: Ints) -> Ints:
        """Convert the flat indices of nodes in this window to those in the parent."""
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

        An even axis is rebuilt from its ends, so two crops of one axis can disagree
        about a node by that much.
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
    """For a window, the index of each point in the whole mesh."""
    rounding: ClassVar[tuple[float, ...]] = ()
    """Empty, since points stay where they were given. Compare `Grid.rounding`."""

    def in_whole(self, nodes: Ints) -> Ints:
        """Convert the indices of points in this window to those in the whole mesh."""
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
    """The shape of the grid, as numbers of nodes."""


@dataclass(frozen=True, eq=False)
class Globe(Points):
    """A `grid` of latitudes, longitudes and perhaps times, as Cartesian points."""

    grid: Grid


Mesh = Grid | Points


def window(mesh: Mesh, shape: tuple[int, ...], box: tuple[slice, ...]) -> Mesh:
    """Return the part `box` of a mesh whose nodes are laid out in `shape`."""
    if tuple(run.stop - run.start for run in box) == shape:
        return mesh
    if isinstance(mesh, Grid):
        return Grid(tuple(map(np.ndarray.__getitem__, mesh.given, box)), mesh, box)
    runs = np.ix_(*(np.arange(run.start, run.stop) for run in box))
    index = np.ravel_multi_index(runs, shape).ravel()
    return Points(mesh.points(index), index=index)


def subwindow(mesh: Mesh, box: tuple[slice, ...]) -> Mesh:
    """Return the part `box` of a mesh or of a window, as a window of the whole mesh."""
    part = window(mesh, mesh.shape, box)
    if part is mesh or not is_window(mesh):
        return part
    if not isinstance(mesh, Grid):
        return Points(part.points(), index=mesh.in_whole(np.r_[box[0]]))
    both = zip(mesh.box, box, strict=True)
    moved = tuple(slice(a.start + b.start, a.start + b.stop) for a, b in both)
    return window(mesh.whole, mesh.whole.shape, moved)


def is_even(mesh: Mesh) -> bool:
    """Tell whether the mesh is a grid with equal steps along each axis."""
    return isinstance(mesh, Grid) and None not in mesh.steps


def is_window(mesh: Mesh) -> bool:
    """Tell whether the mesh was cut out of a larger one."""
    return bool(mesh.box) if isinstance(mesh, Grid) else mesh.index is not None


def bounding_box(mesh: Mesh) -> Floats:
    """Return the least and the greatest coordinate along each axis, as (dim, 2)."""
    return np.array([[np.nanmin(x), np.nanmax(x)] for x in mesh.given], float)


def outermost_nodes(mesh: Mesh) -> Ints:
    """Return the flat indices of a grid's corners, or of each axis's extreme points."""
    if isinstance(mesh, Grid):
        ends = np.ix_(*([x.argmin(), x.argmax()] for x in mesh.axes))
        return np.ravel(np.ravel_multi_index(ends, mesh.shape))
    return np.r_[np.nanargmin(mesh.given, 1), np.nanargmax(mesh.given, 1)]


def ascending(mesh: Mesh) -> tuple[Mesh, tuple[slice, ...]]:
    """Reverse the descending axes of a grid. Return it, and slices that undo that."""
    if not isinstance(mesh, Grid) or all(x[0] <= x[-1] for x in mesh.given):
        return mesh, ()
    order = tuple(slice(None, None, 1 if x[0] <= x[-1] else -1) for x in mesh.given)
    return Grid(tuple(map(np.ndarray.__getitem__, mesh.given, order))), order


def approximate_origin(mesh: Mesh, length: float) -> list[int]:
    """Return whole numbers that tell about where a mesh lies, whatever its rounding.

    They select the noise, so that shifted copies of a mesh get different fields. Each
    is the least coordinate along an axis, in 64ths of the extent. `length` stands in
    for an extent of 0. The list is empty for a mesh at the origin.
    """
    cells = []
    for x in mesh.given if mesh.size else ():
        low = float(x.min())
        extent = float(x.max()) - float(x.min())
        unit = (extent if extent > 1e-9 * length else length) / 64
        # The irrational offset keeps round coordinates away from the jumps of floor.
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
