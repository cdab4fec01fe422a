"""Lattice bumps summed on a grid, tile by tile, in one pass for each axis."""

import itertools
import math
from functools import reduce

import numpy as np

from ...core.mesh import Floats, Grid
from ...core.noise import Noise
from ...core.sampler import TASK_NODES
from ...core.threads import run_tasks, runs
from ...kernels.bumps import Places, locate
from ...kernels.spread import spread
from .lattice import Lattice
from .lattice_tiles import Tiling

_LONGEST_KEPT_AXIS = 1 << 15  # Beyond it the places would outweigh the field.
_NO_SHIFT = Places(np.zeros((), np.int64), np.zeros(()))

Strip = dict[int, Places]
"""A run of nodes on one axis: their places along that lattice axis and later ones."""


def _shifts(earlier: list[Strip], axis: int) -> Places:
    """Return how far the nodes of the earlier axes shear each row along `axis`."""
    if not earlier:
        return _NO_SHIFT
    parts = zip(*(strip[axis] for strip in earlier), strict=True)
    return Places(*(reduce(np.add.outer, part) for part in parts))


class GridSampler:
    """The field of a lattice on a grid with any steps."""

    def __init__(self, lattice: Lattice, grid: Grid, tiling: Tiling) -> None:
        self.error = lattice.error
        self._lattice, self._grid, self._tiling = lattice, grid, tiling
        self._kept_strips: dict[tuple[int, int], Strip] = {}

    def sample(self, out: Floats, noise: Noise, workers: int, add: bool) -> None:
        def sample_tile(box: tuple[slice, ...]) -> None:
            members, *nodes = box
            strips = [self._strip(axis, run) for axis, run in enumerate(nodes)]
            self._sample_tile(out[box], strips, noise[members], add)

        batches = runs(len(out), self._tiling.batch)
        tasks = list(itertools.product(batches, *self._tiling.runs))
        run_tasks(sample_tile, tasks, workers)

    def _strip(self, axis: int, run: slice) -> Strip:
        strip = self._kept_strips.get((axis, run.start))
        if strip is None:
            lattice, x = self._lattice, np.ascontiguousarray(self._grid.axes[axis][run])
            strip = {
                row: locate(lattice.transform[row, axis], x)
                for row in range(axis, lattice.dim)
            }
            if self._grid.shape[axis] <= _LONGEST_KEPT_AXIS:
                self._kept_strips[axis, run.start] = strip
        return strip

    def _sample_tile(
        self, out: Floats, strips: list[Strip], noise: Noise, add: bool
    ) -> None:
        lattice, last = self._lattice, len(strips) - 1
        shifts, nodes, box = [], [], []
        for axis, strip in enumerate(strips):
            shift, own = _shifts(strips[:axis], axis), strip[axis]
            low = int(shift.cells.min() + own.cells.min())
            high = int(shift.cells.max() + own.cells.max())
            box.append(range(low, high + lattice.taps[axis]))
            shifts.append(shift)
            nodes.append(Places(own.cells - low, own.fractions))

        def apply_pass(axis: int, values: Floats, rows: slice) -> Floats:
            values = values.reshape(*values.shape[: axis + 1], len(box[axis]), -1)
            *leading, _, later = values.shape
            if axis == last:
                result = out[:, rows, ..., None]
            else:
                result = np.empty((*leading, out.shape[axis + 1], later))
            shift = shifts[axis].part(rows) if axis else _NO_SHIFT
            spread(
                result,
                values,
                shift,
                nodes[axis],
                lattice.bumps[axis],
                slack=lattice.slack,
                add=add and axis == last,
            )
            return result

        across = apply_pass(0, noise.box(*box), slice(None))
        # The passes between are large, so they take a few rows at a time.
        held = max(
            (
                len(out) * math.prod((*out.shape[2 : k + 1], *map(len, box[k:])))
                for k in range(2, last + 1)
            ),
            default=1,
        )
        for rows in runs(out.shape[1], TASK_NODES // held):
            values = across[:, rows]
            for axis in range(1, last + 1):
                values = apply_pass(axis, values, rows)
