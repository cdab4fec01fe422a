"""The cells of a Cartesian, polar or curved grid: what they hold, and their faces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from ..core.mesh import Curved, Floats, Grid, Ints, Mesh, Polar, nearest_on_axis

Index = tuple[Any, ...]


def _span(axis: Floats) -> tuple[float, float]:
    """Return the outer faces of the cells on a sorted axis."""
    halves = np.diff(axis)[[0, -1]] / 2 if axis.size > 1 else np.zeros(2)
    rounding = (1e-12 if axis.size > 1 else 1e-7) * np.abs(axis).max()  # Of float32.
    return axis[0] - halves[0] - rounding, axis[-1] + halves[1] + rounding


def _distinct(axes: Sequence[Floats]) -> tuple[Any, Any, Any]:
    found = (np.unique(x, return_index=True, return_inverse=True) for x in axes)
    values, first, inverse = zip(*found, strict=True)
    return values, first, inverse


def _numbered_cells(mesh: Curved) -> list[Floats]:
    """Return the cell of each node along each dim, unless the mesh is a list of places.

    A dim along which no coordinate changes, such as WRF's time, has one cell.
    """
    grid = np.nan_to_num(mesh.given).reshape(-1, *mesh.logical)
    varies = np.array([[np.diff(x, axis=k).any() for k in range(x.ndim)] for x in grid])
    # Stations or the faces of a mesh, perhaps in layers, are in no order of neighbours.
    listed = varies[:2].any(axis=0).sum() < 2 and 1 not in mesh.logical
    if listed or len(mesh.logical) < 2:
        return []
    moves = zip(mesh.logical, map(any, varies.T), strict=True)
    return [np.arange(float(n)) if move else np.zeros(n) for n, move in moves]


def _locate_on_curved(
    mesh: Curved, points: Floats, *, latlon: bool
) -> tuple[Ints, np.ndarray]:
    nodes = mesh.given
    shape = np.array(mesh.logical)[:, None]
    if latlon:
        sphere = gs.Gaussian(latlon=True)
        nodes, points = (
            np.vstack([sphere.isometrize(x[:2]), x[2:]]) for x in (nodes, points)
        )
    # Each coordinate counts in its usual step, so that none drowns the others.
    grid = nodes.reshape(-1, *mesh.logical)
    steps = [
        np.nanmedian(np.abs(np.diff(grid, axis=k)).reshape(len(grid), -1), 1)
        for k in range(1, grid.ndim)
        if grid.shape[k] > 1
    ]
    unit = np.max(steps, axis=0, initial=1e-300)[:, None]
    unit[: 3 if latlon else 2] = unit[: 3 if latlon else 2].max()
    unit[3 if latlon else 2 :] *= 1e3  # The column comes first, and then the layer.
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
    """Cells are the distinct nodes, sorted along each axis."""

    axes: tuple[Floats, ...]
    first_nodes: tuple[Ints, ...]
    """For each axis, a node of each cell."""
    cell_of_node: tuple[Ints, ...]
    centre: Floats | None = None
    """That of a polar grid."""
    turn: float = 0.0
    """The period of the second axis, if that is an angle."""
    closed: bool = False
    """Whether the angles go all round."""
    curved: Curved | None = None
    """A curvilinear grid, whose `axes` only count its cells."""
    latlon: bool = False

    @classmethod
    def of(cls, mesh: Mesh, *, latlon: bool = False) -> Self | None:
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
        start = distinct[gaps.argmax()]  # A sector begins after its opening.
        axes[1] = turn * (start + (turns - start) % 1)
        closed = gaps.size > 2 and gaps.max() <= 1.5 * np.sort(gaps)[-2]
        return cls(*_distinct(axes), centre, turn, bool(closed))

    @property
    def _hubs(self) -> list[int]:
        """The rings that are one cell: the centre, or a pole."""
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
            axes[1] = np.r_[axes[1], [axes[1][0] + self.turn] * self.closed]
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
        """Return the faces to cross from one cell to each of the others (axis, n)."""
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
        return self._take(values, self.cell_of_node)

    def faces(self) -> Iterator[tuple[Index, Index]]:
        """Yield the two sides of all faces, as indices of (realization, *cells)."""
        for axis in range(len(self.axes)):
            before = (slice(None),) * (axis + 1)
            yield (*before, slice(-1)), (*before, slice(1, None))
        if self.closed:
            yield np.s_[:, :, :1], np.s_[:, :, -1:]

    def unite(self, marked: np.ndarray) -> np.ndarray:
        """Mark all of a centre or a pole, in place, where any of it is marked."""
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
