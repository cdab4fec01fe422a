"""Meshes that are part of a grid, such as the cells of a masked map."""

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


def _columns(mesh: Mesh) -> Sequence[Floats]:
    return mesh.axes if isinstance(mesh, Grid) else list(mesh.points())


def _flat_index(mesh: Mesh, indices: Sequence[Ints], grid: Grid) -> Ints:
    index = np.ix_(*indices) if isinstance(mesh, Grid) else tuple(indices)
    return np.asarray(np.ravel_multi_index(index, grid.shape))


def product_size(mesh: Mesh) -> int:
    """Return the nodes of `product_grid`."""
    if isinstance(mesh, Grid) and mesh.monotonic:
        return mesh.size
    return math.prod(np.unique(x).size for x in _columns(mesh))


def product_grid(mesh: Mesh) -> tuple[Grid, Ints]:
    """Return the grid of a mesh's sorted coordinates, and each node's flat index."""
    found = [np.unique(x, return_inverse=True) for x in _columns(mesh)]
    grid = Grid(tuple(axis for axis, _ in found))
    return grid, _flat_index(mesh, [index for _, index in found], grid)


def enclosing_axis(x: Floats, most: int) -> tuple[Floats, Ints] | None:
    low = x.min()
    span = np.ptp(x)
    rounding = 8 * np.finfo(float).eps * np.abs(x).max()
    # Among this many scattered points, two already lie too close for any such axis.
    for some in (x[: 4 * math.isqrt(most)], x):
        gaps = np.diff(np.sort(some))
        gap = gaps[gaps > rounding].min(initial=math.inf)
        if span > most * gap:
            return None
    axis = np.linspace(low, x.max(), round(span / gap) + 1)
    index = np.rint((x - low) * ((axis.size - 1) / (span or 1))).astype(np.intp)
    # One huge value, such as a code for no value, must not pass others off as rounding.
    usual = np.median(np.abs(x[x != 0])) if x.any() else 0.0
    fits = np.abs(axis[index] - x).max() <= min(rounding, _MOST_ROUNDING * usual)
    fits = fits and even_step(axis) is not None
    return (axis, index) if fits else None


@dataclass(frozen=True, eq=False)
class Placement:
    """A mesh, as nodes of an even grid."""

    grid: Grid
    index: Ints | None = None
    """The flat index of each node, unless the mesh is that grid."""
    frame: Frame | None = None
    """Where the grid lies, unless it runs along the axes."""


_searched: WeakKeyDictionary[Mesh, Placement | None] = WeakKeyDictionary()
"""Each route asks, and a mesh never changes."""


def placement(mesh: Mesh) -> Placement | None:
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
    """Return an even grid that holds the mesh, and the flat index of each node."""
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
    """Picks nodes from the field of `source`, which lies on `grid`."""

    def __init__(self, source: Sampler, grid: Grid, index: Ints) -> None:
        self.error = source.error
        self._source = source
        self._grid = grid
        self._index = index

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        for batch in steps(runs(len(out), 16 * TASK_NODES // self._grid.size)):
            whole = sampled(self._source, self._grid.shape, noise[batch], workers)
            deliver(out[batch], whole.reshape(len(whole), -1)[:, self._index], add=add)
