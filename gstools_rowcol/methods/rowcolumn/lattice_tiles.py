"""The division of a grid into tiles, so that a tile's arrays fit in the cache.

Those arrays are the lattice noise under the tile, and the result of each pass of
`lattice_on_grid`. Tiles that are too small repeat much noise along their edges.
"""

import math
import operator
from collections.abc import Sequence

import numpy as np

from ...core.machine import available_cores
from ...core.mesh import Floats, Grid
from ...core.sampler import TASK_NODES
from ...core.threads import runs
from .lattice import Lattice

# Rough costs in nanoseconds. Only their ratios matter, and only to speed.
NORMAL_COST = 8.0  # To draw one normal.
_VALUE_COST = 2.5  # For each value that a pass gives.
_ROW_COST = 500.0
_TILE_COST = 200_000.0


def _typical_step(axis: Floats) -> float:
    return float(np.median(np.abs(np.diff(axis)))) if axis.size > 1 else 0.0


class Tiling:
    """The tiles of a grid: runs of nodes along each axis, and one run from each.

    The grid is halved, each time along the axis that leaves the least cost for each
    node, until a tile is small enough.
    """

    def __init__(self, lattice: Lattice, grid: Grid) -> None:
        self._lattice = lattice
        steps = [
            _typical_step(axis) if step is None else abs(step)
            for axis, step in zip(grid.axes, grid.steps, strict=True)
        ]
        self._cells_per_node = (np.abs(lattice.transform) * steps).tolist()
        shape = list(grid.shape)
        most_nodes = min(max(grid.size / (2 * available_cores()), TASK_NODES), 1 << 21)
        while max(shape) > 1 and (
            self._held_values(shape) > TASK_NODES or math.prod(shape) > most_nodes
        ):
            shape = min(self._halved(shape), key=self._cost_per_node)
        self.runs = [
            runs(axis.size, shape[number])
            if grid.steps[number] is not None
            else self._cut(number, axis, shape[number], steps[number])
            for number, axis in enumerate(grid.axes)
        ]
        self.batch = int(TASK_NODES / max(self._array_sizes(shape)))
        """The number of realizations that fit in one task."""
        tiles = math.prod(map(len, self.runs))
        mean_shape = [
            n / len(cut) for n, cut in zip(grid.shape, self.runs, strict=True)
        ]
        self.cost = tiles * self._cost(mean_shape)
        """The rough time of one realization, in nanoseconds."""

    def _array_sizes(self, shape: Sequence[float]) -> list[float]:
        """Return the size of a tile's noise, and its size after each pass."""
        cells = [
            taps + sum(map(operator.mul, row, shape)) - sum(row)
            for row, taps in zip(self._cells_per_node, self._lattice.taps, strict=True)
        ]
        return [
            math.prod(shape[:k]) * math.prod(cells[k:]) for k in range(len(shape) + 1)
        ]

    def _held_values(self, shape: Sequence[int]) -> float:
        """Return the size of the largest array, given that later passes go by rows."""
        noise, first_pass, *passes = self._array_sizes(shape)
        matrix = max(shape) * self._lattice.taps[0] / 2
        return max(noise, first_pass, matrix, max(passes, default=0) / shape[0] * 8)

    def _cost(self, shape: Sequence[float]) -> float:
        """Return the rough time of one tile of this shape, in nanoseconds."""
        noise, *passes = self._array_sizes(shape)
        rows = sum(shape[:-1]) * _ROW_COST + math.prod(shape[:-1]) * 30
        return _TILE_COST + NORMAL_COST * noise + _VALUE_COST * sum(passes) + rows

    def _cost_per_node(self, shape: Sequence[int]) -> float:
        return self._cost(shape) / math.prod(shape)

    @staticmethod
    def _halved(shape: list[int]) -> list[list[int]]:
        """Return the shapes that have one side cut to the next lower power of two."""
        return [
            [*shape[:k], 1 << ((count - 1).bit_length() - 1), *shape[k + 1 :]]
            for k, count in enumerate(shape)
            if count > 1
        ]

    def _cut(self, number: int, axis: Floats, count: int, step: float) -> list[slice]:
        """Cut an axis into runs of `count` nodes, or fewer where it has wide gaps."""
        cell = 1 / np.abs(self._lattice.transform[:, number]).max()
        reach = max(1.5 * (count - 1) * step, self._lattice.taps[0] * cell)
        travelled = np.concatenate([[0], np.cumsum(np.abs(np.diff(axis)))])
        cut = []
        start = 0
        while start < axis.size:
            within = int(travelled.searchsorted(travelled[start] + reach, "right"))
            cut.append(slice(start, min(start + count, within)))
            start = cut[-1].stop
        return cut
