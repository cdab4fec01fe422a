"""The moving average of a `Lattice` on a grid, tile by tile.

The Gaussian kernel is a product over the axes, so the sum takes one *pass* for each
axis: a banded matrix product that turns its lattice cells into mesh nodes.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from ...core.mesh import Floats, Grid
from ...core.noise import Noise
from ...core.sampler import TASK_NODES
from ...core.threads import run_tasks, runs
from ...kernels.bumps import Places, locate
from ...kernels.dispatch import is_compiled
from ...kernels.spread import spread
from .lattice import Lattice
from .lattice_tiles import Tiling

_NO_SHIFT = Places(np.zeros((), np.int64), np.zeros(()))


@dataclass(frozen=True, eq=False)
class _NodesOnLattice:
    """Where the nodes of one tile lie along each axis of the lattice."""

    box: list[range]
    """The cells that the nodes draw on."""
    shifts: list[Places]
    """For each axis, the shift of each row that the shear by the earlier axes gives."""
    nodes: list[Places]
    """For each axis, the places within a row. With the row's shift added, they count
    from the start of `box`."""

    @classmethod
    def of(cls, lattice: Lattice, axes: Sequence[Floats]) -> Self:
        box = []
        shifts = []
        nodes = []
        for axis, row in enumerate(lattice.transform):
            *earlier, own = map(locate, row[: axis + 1], axes)
            parts = (reduce(np.add.outer, part) for part in zip(*earlier, strict=True))
            shift = Places(*parts) if earlier else _NO_SHIFT
            low = int(shift.cells.min() + own.cells.min())
            high = int(shift.cells.max() + own.cells.max())
            box.append(range(low, high + lattice.taps[axis]))
            shifts.append(shift)
            nodes.append(Places(own.cells - low, own.fractions))
        return cls(box, shifts, nodes)


class GridSampler:
    """Samples the field of a lattice on a grid, whose steps may be uneven."""

    def __init__(self, lattice: Lattice, grid: Grid, tiling: Tiling) -> None:
        self.error = lattice.error
        self._lattice = lattice
        self._grid = grid
        self._batch = tiling.batch
        self._runs = tiling.runs
        self._only_tile = None
        # A grid of one tile tends to be sampled often, so its places are kept.
        if all(len(cut) == 1 for cut in tiling.runs):
            self._only_tile = self._tile([cut[0] for cut in tiling.runs])

    def _tile(self, nodes: Sequence[slice]) -> _NodesOnLattice:
        pairs = zip(self._grid.axes, nodes, strict=True)
        return _NodesOnLattice.of(
            self._lattice, [np.ascontiguousarray(x[run]) for x, run in pairs]
        )

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        def sample_tile(box: tuple[slice, ...]) -> None:
            tile = self._only_tile or self._tile(box[1:])
            self._sample_tile(out[box], tile, noise[box[0]], add=add)

        tasks = list(itertools.product(runs(len(out), self._batch), *self._runs))
        run_tasks(sample_tile, tasks, workers, blas=not is_compiled())

    def _sample_tile(
        self, out: Floats, tile: _NodesOnLattice, noise: Noise, *, add: bool
    ) -> None:
        lattice = self._lattice
        box = tile.box
        last = len(tile.box) - 1

        def apply_pass(axis: int, values: Floats, rows: slice) -> Floats:
            values = values.reshape(*values.shape[: axis + 1], len(box[axis]), -1)
            *leading, _, later = values.shape
            if axis == last:
                result = out[:, rows, ..., None]
            else:
                result = np.empty((*leading, out.shape[axis + 1], later))
            shift = tile.shifts[axis].part(rows) if axis else _NO_SHIFT
            nodes = tile.nodes[axis]
            bump = lattice.bumps[axis]
            onto = add and axis == last
            spread(result, values, shift, nodes, bump, slack=lattice.slack, add=onto)
            return result

        across = apply_pass(0, self._lattice.noise_on(noise, box), slice(None))
        # The arrays between the later passes are large, so take a few rows at a time.
        shapes = (
            (*out.shape[2 : k + 1], *map(len, box[k:])) for k in range(2, last + 1)
        )
        held = max((len(out) * math.prod(shape) for shape in shapes), default=1)
        for rows in runs(out.shape[1], TASK_NODES // held):
            values = across[:, rows]
            for axis in range(1, last + 1):
                values = apply_pass(axis, values, rows)
