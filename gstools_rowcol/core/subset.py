"""Meshes whose nodes are part of a grid, such as the cells of a masked map.

This module finds the grid. A method for grids can then sample all of it, and
`SubsetSampler` picks the nodes of the mesh.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from .mesh import Floats, Grid, Ints, Mesh, Points, even_step, is_even
from .noise import Noise
from .progress import steps
from .sampler import TASK_NODES, Sampler, deliver, sampled
from .threads import runs
from .tilted_grid import Frame, tilted_grid

_MOST_ROUNDING = 1e-8
"""The most that a point may miss its node, over the median size of a coordinate."""


def _columns(mesh: Mesh) -> Sequence[Floats]:
    """Return the coordinates for each axis: a grid's axes, or those of all points."""
    return mesh.axes if isinstance(mesh, Grid) else list(mesh.points())


def _flat_index(mesh: Mesh, indices: Sequence[Ints], grid: Grid) -> Ints:
    """Return the flat index in `grid` of each node, from its index along each axis."""
    index = np.ix_(*indices) if isinstance(mesh, Grid) else tuple(indices)
    return np.asarray(np.ravel_multi_index(index, grid.shape))


def product_size(mesh: Mesh) -> int:
    """Return the number of nodes of `product_grid`, without building it."""
    if isinstance(mesh, Grid) and mesh.monotonic:
        return mesh.size
    return math.prod(np.unique(x).size for x in _columns(mesh))


def product_grid(mesh: Mesh) -> tuple[Grid, Ints]:
    """Return the smallest grid, even or not, that holds the mesh.

    Its axes are the sorted, distinct coordinates of the mesh. The second result is the
    flat index of each node of the mesh in that grid.
    """
    found = [np.unique(x, return_inverse=True) for x in _columns(mesh)]
    grid = Grid(tuple(axis for axis, _ in found))
    return grid, _flat_index(mesh, [index for _, index in found], grid)


def enclosing_axis(x: Floats, most: int) -> tuple[Floats, Ints] | None:
    """Return an even axis that holds all the coordinates `x`, and the index of each.

    Its step is their least gap. Return None if they miss it, or if it would take over
    `most` steps.
    """
    low = x.min()
    span = np.ptp(x)
    rounding = 8 * np.finfo(float).eps * np.abs(x).max()
    # A sample is tried first. If the points are scattered, two of even so few lie too
    # close for any such axis.
    for some in (x[: 4 * math.isqrt(most)], x):
        gaps = np.diff(np.sort(some))
        gap = gaps[gaps > rounding].min(initial=math.inf)
        if span > most * gap:
            return None
    axis = np.linspace(low, x.max(), round(span / gap) + 1)
    index = np.rint((x - low) * ((axis.size - 1) / (span or 1))).astype(np.intp)
    # One huge coordinate, such as a code for a missing value, inflates `rounding`.
    # The median keeps it from hiding real misses of the others.
    usual = np.median(np.abs(x[x != 0])) if x.any() else 0.0
    fits = np.abs(axis[index] - x).max() <= min(rounding, _MOST_ROUNDING * usual)
    fits = fits and even_step(axis) is not None
    return (axis, index) if fits else None


@dataclass(frozen=True, eq=False)
class Placement:
    """An even grid that holds a mesh, and where the nodes of the mesh lie in it."""

    grid: Grid
    index: Ints | None = None
    """The flat index of each node, unless the mesh is that grid."""
    frame: Frame | None = None
    """The origin and the steps of a tilted grid. None if it runs along the axes."""


_searched: WeakKeyDictionary[Mesh, Placement | None] = WeakKeyDictionary()
"""The results of `_search`. Several methods ask for each, and a mesh never changes."""


def placement(mesh: Mesh) -> Placement | None:
    """Return an even grid, perhaps tilted, that holds the mesh, or None."""
    if isinstance(mesh, Grid) and is_even(mesh):
        return Placement(mesh)
    if mesh not in _searched:
        _searched[mesh] = _search(mesh)
    return _searched[mesh]


def _search(mesh: Mesh) -> Placement | None:
    if enclosing := enclosing_grid(mesh):
        return Placement(*enclosing)
    tilted = isinstance(mesh, Points) and tilted_grid(mesh.given, 8 * mesh.size)
    return Placement(*tilted) if tilted else None


def enclosing_grid(mesh: Mesh) -> tuple[Grid, Ints] | None:
    """Return an even grid along the axes that holds the mesh, and each node's index.

    The index is flat. Return None if there is no such grid within 30 times the size of
    the mesh, or 2^20 nodes if that is more.
    """
    most = max(30 * mesh.size, 1 << 20)
    axes = []
    indices = []
    for x in _columns(mesh):
        found = enclosing_axis(x, most)
        if found is None:
            return None
        axes.append(found[0])
        indices.append(found[1])
    grid = Grid(tuple(axes))
    return (grid, _flat_index(mesh, indices, grid)) if grid.size <= most else None


class SubsetSampler:
    """Samples `source` on the whole `grid`, and picks the nodes of flat `index`."""

    def __init__(self, source: Sampler, grid: Grid, index: Ints) -> None:
        self.error = source.error
        self._source = source
        self._grid = grid
        self._index = index

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        for batch in steps(runs(len(out), 16 * TASK_NODES // self._grid.size)):
            whole = sampled(self._source, self._grid.shape, noise[batch], workers)
            deliver(out[batch], whole.reshape(len(whole), -1)[:, self._index], add=add)
