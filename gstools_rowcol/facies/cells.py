"""The cells of a Cartesian, polar or curved grid: their neighbours, and point lookup.

Facies need cells to assign data to nodes, and to find contacts between neighbours.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from ..core.mesh import Curved, Floats, Grid, Ints, Mesh, Polar, nearest_on_axis

Index = tuple[Any, ...]


def _span(axis: Floats) -> tuple[float, float]:
    """Return the outer faces of the first and last cell on a sorted axis."""
    halves = np.diff(axis)[[0, -1]] / 2 if axis.size > 1 else np.zeros(2)
    # A lone node's cell has no width, so it allows for the rounding of float32.
    rounding = (1e-12 if axis.size > 1 else 1e-7) * np.abs(axis).max()
    return axis[0] - halves[0] - rounding, axis[-1] + halves[1] + rounding


def _distinct(axes: Sequence[Floats]) -> tuple[Any, Any, Any]:
    """Return each axis's distinct values, a node of each, and each node's cell."""
    found = (np.unique(x, return_index=True, return_inverse=True) for x in axes)
    values, first, inverse = zip(*found, strict=True)
    return values, first, inverse


def _numbered_cells(mesh: Curved) -> list[Floats]:
    """Return each node's cell number along each dim, or [] for a mere list of places.

    A dim along which no coordinate changes, such as the time in a WRF file, has one
    cell.
    """
    grid = np.nan_to_num(mesh.given).reshape(-1, *mesh.logical)
    varies = np.array([[np.diff(x, axis=k).any() for k in range(x.ndim)] for x in grid])
    # In a list of stations or mesh faces, even in layers, adjacent entries need not be
    # neighbours in space.
    listed = varies[:2].any(axis=0).sum() < 2 and 1 not in mesh.logical
    if listed or len(mesh.logical) < 2:
        return []
    moves = zip(mesh.logical, map(any, varies.T), strict=True)
    return [np.arange(float(n)) if move else np.zeros(n) for n, move in moves]


def _locate_on_curved(
    mesh: Curved, points: Floats, *, latlon: bool
) -> tuple[Ints, np.ndarray]:
    """Return each point's nearest node (dim, n), and whether it is in that cell."""
    nodes = mesh.given
    shape = np.array(mesh.logical)[:, None]
    if latlon:
        sphere = gs.Gaussian(latlon=True)
        nodes, points = (
            np.vstack([sphere.isometrize(x[:2]), x[2:]]) for x in (nodes, points)
        )
    # Each coordinate is measured in its median step, so that none dominates distances.
    grid = nodes.reshape(-1, *mesh.logical)
    steps = [
        np.nanmedian(np.abs(np.diff(grid, axis=k)).reshape(len(grid), -1), 1)
        for k in range(1, grid.ndim)
        if grid.shape[k] > 1
    ]
    unit = np.max(steps, axis=0, initial=1e-300)[:, None]
    unit[: 3 if latlon else 2] = unit[: 3 if latlon else 2].max()
    # Vertical distances count far less, so the nearest column of cells is found first.
    unit[3 if latlon else 2 :] *= 1e3
    tree = KDTree(np.nan_to_num(nodes / unit, nan=1e100).T)
    nearest = tree.query((points / unit).T)[1]
    index = np.array(np.unravel_index(nearest, mesh.logical))
    reach = 1e-9 * np.abs(points)
    for step in np.eye(len(index), dtype=int)[..., None]:
        around = [
            grid[:, *np.clip(index + way * step, 0, shape - 1)] for way in (-1, 1)
        ]
        reach += np.nan_to_num(np.abs(around - nodes[:, nearest])).max(axis=0) / 2
    return index, np.asarray(
        (np.abs(points - nodes[:, nearest]) <= 1.01 * reach).all(0)
    )


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of a grid: one round each distinct node, sorted along each axis.

    Nodes that coincide, such as those at longitudes 0 and 360, share a cell.
    """

    axes: tuple[Floats, ...]
    """The sorted coordinates of the cells along each axis."""
    first_nodes: tuple[Ints, ...]
    """For each axis, the index of the first node in each cell."""
    cell_of_node: tuple[Ints, ...]
    """For each axis, the index of the cell of each node."""
    centre: Floats | None = None
    """The centre of a polar grid, whose axes are radius and angle. Otherwise None."""
    turn: float = 0.0
    """The period of the second axis if that is an angle or a longitude, else 0."""
    closed: bool = False
    """Whether the angles go all round, so that the last cell borders on the first."""
    curved: Curved | None = None
    """The mesh, if it is curvilinear. Then `axes` hold only the numbers of cells."""
    latlon: bool = False

    @classmethod
    def of(cls, mesh: Mesh, *, latlon: bool = False) -> Self | None:
        """Return the cells of a mesh, or None if its nodes are scattered points."""
        if isinstance(mesh, Polar):
            axes = [mesh.radii, mesh.angles]
            centre = mesh.center
            turn = 2 * np.pi
        elif isinstance(mesh, Curved) and (numbers := _numbered_cells(mesh)):
            return replace(cls(*_distinct(numbers)), curved=mesh, latlon=latlon)
        elif not isinstance(mesh, Grid):
            return None
        elif latlon:
            axes = list(mesh.axes)
            centre = None
            turn = 360.0
        else:
            return cls(*_distinct(mesh.axes))
        turns = np.round(axes[1] / turn % 1, 12) % 1
        distinct = np.unique(turns)
        gaps = np.diff(distinct, prepend=distinct[-1] - 1)
        start = distinct[gaps.argmax()]  # The angles begin after their widest gap.
        axes[1] = turn * (start + (turns - start) % 1)
        closed = gaps.size > 2 and gaps.max() <= 1.5 * np.sort(gaps)[-2]
        return cls(*_distinct(axes), centre, turn, bool(closed))

    @property
    def _hubs(self) -> list[int]:
        """The indices on the first axis where all angles meet: a centre or pole."""
        if not self.turn:
            return []
        rings = self.axes[0]
        on_axis = np.abs(rings) >= 90 if self.centre is None else rings == 0
        return np.flatnonzero(on_axis).tolist()

    def locate(self, points: Floats) -> tuple[Ints, np.ndarray]:
        """Return the nearest cell (axis, n) of each point, and whether it is inside."""
        if self.curved:
            nodes, inside = _locate_on_curved(self.curved, points, latlon=self.latlon)
            return np.array(list(map(np.take, self.cell_of_node, nodes))), inside
        axes = list(self.axes)
        points = points.copy()
        if self.centre is not None:
            x, y = points - self.centre[:, None]
            points = np.array([np.hypot(x, y), np.arctan2(y, x)])
        if self.turn:
            at_hub = np.isin(nearest_on_axis(axes[0], points[0]), self._hubs)
            points[1, at_hub] = axes[1][0]
            if self.closed:
                axes[1] = np.r_[axes[1], axes[1][0] + self.turn]
            start = axes[1][0] if self.closed else _span(axes[1])[0]
            points[1] = start + (points[1] - start) % self.turn
        low, high = np.array([_span(axis) for axis in axes]).T[..., None]
        cells = np.array(list(map(nearest_on_axis, axes, points)))
        sizes = np.array([[axis.size] for axis in self.axes])
        return cells % sizes, ((low <= points) & (points <= high)).all(axis=0)

    def nodes(self, cells: Ints) -> Ints:
        """Return the flat index of a node of each cell (axis, n)."""
        index = tuple(
            first[c] for first, c in zip(self.first_nodes, cells, strict=True)
        )
        return np.asarray(
            np.ravel_multi_index(index, list(map(len, self.cell_of_node)))
        )

    def steps(self, cell: Ints, others: Ints) -> Ints:
        """Count the faces to cross from `cell` to each of `others` (axis, n)."""
        apart = np.abs(others - cell[:, None])
        if self.closed:
            apart[1] = np.minimum(apart[1], self.axes[1].size - apart[1])
        least = apart.sum(axis=0)
        for hub in self._hubs:
            across = np.abs(others[0] - hub) + abs(cell[0] - hub)
            least = np.minimum(least, across + apart[2:].sum(axis=0))
        return least

    def _take(self, values: np.ndarray, indices: tuple[Ints, ...]) -> np.ndarray:
        for axis, index in enumerate(indices, 1):
            if not np.array_equal(index, np.arange(values.shape[axis])):
                values = values.take(index, axis)
        return values

    def from_nodes(self, values: np.ndarray) -> np.ndarray:
        """Turn (realization, *mesh shape) into (realization, *cells)."""
        shaped = values.reshape(len(values), *map(len, self.cell_of_node))
        return self._take(shaped, self.first_nodes)

    def to_nodes(self, values: np.ndarray) -> np.ndarray:
        """Give each node the value of its cell, from (realization, *cells)."""
        return self._take(values, self.cell_of_node)

    def faces(self) -> Iterator[tuple[Index, Index]]:
        """Yield the two sides of all faces, as indices of (realization, *cells)."""
        for axis in range(len(self.axes)):
            before = (slice(None),) * (axis + 1)
            yield (*before, slice(-1)), (*before, slice(1, None))
        if self.closed:
            yield np.s_[:, :, :1], np.s_[:, :, -1:]

    def unite(self, marked: np.ndarray) -> np.ndarray:
        """Mark all angles of a centre or a pole, in place, if any of them is marked."""
        for hub in self._hubs:
            marked[:, hub] = marked[:, hub].any(axis=1, keepdims=True)
        return marked

    def beside(self, marked: np.ndarray) -> np.ndarray:
        """Return the marked cells and their neighbours."""
        out = marked.copy("K")
        for one, other in self.faces():
            out[one] |= marked[other]
            out[other] |= marked[one]
        return self.unite(out)
