"""The moving average of a `Lattice` on a long, even 1-D grid.

The line is folded into rows of nodes. The rows differ only by a shift against the
lattice, as those of a sheared grid do. For a Gaussian kernel a shift is a scaling of
the noise and of the result, so all rows share their weights: see `kernels.spread`.
"""

import itertools
from typing import Self

import numpy as np

from ...core.mesh import Floats, Grid
from ...core.noise import Noise
from ...core.sampler import TASK_NODES, deliver
from ...core.threads import run_tasks, runs
from ...kernels.bumps import locate, take_windows
from .lattice import Lattice

_LEAST_NODES = 1 << 14
"""Shorter grids are not folded."""
_CELLS_IN_A_ROW = 17
"""The most lattice cells that the nodes of one row may span."""
_GROUP_NODES = 16
"""A row is made of groups of so many nodes. A node's scaling is the product of one
number for its group and one for its place in the group."""


class LineSampler:
    """Samples the field of a lattice on an even 1-D grid that is folded into rows."""

    def __init__(self, lattice: Lattice, starts: Floats, offsets: Floats) -> None:
        """Node j of row i lies at ``starts[i] + offsets[j]``."""
        self.error = lattice.error
        self._sharpness = lattice.sharpness
        self._lattice = lattice
        taps = lattice.taps[0]
        advance = offsets * lattice.transform[0, 0]
        first = int(np.floor(advance.min())) - 1
        stop = int(np.ceil(advance.max())) + taps + 1
        cells = np.arange(first, stop) - (taps - 1) / 2
        bumps = lattice.amplitude * np.exp(
            -np.minimum(lattice.sharpness * (advance - cells[:, None]) ** 2, 100)
        )
        # A node draws on the taps round its nearest cell. That is one of two cells, by
        # the row's shift, so there are two matrices. `_turns` is where a node switches.
        tap = np.arange(cells.size)[:, None] + first - np.floor(advance)
        self._lower, self._upper = (
            np.where((tap >= k) & (tap < k + taps), bumps, 0) for k in (0, 1)
        )
        self._turns = np.floor(advance) + 0.5 - advance
        self._cells = cells
        self._advance = advance
        whole, self._fractions = locate(lattice.transform[0, 0], starts.copy())
        self._firsts = whole + first

    @classmethod
    def plan(cls, lattice: Lattice, grid: Grid) -> Self | None:
        """Return the sampler, or None unless the grid is 1-D, long, fine and even.

        The nodes must be even to within the lattice's `slack`.
        """
        if not (lattice.dim == 1 and grid.size >= _LEAST_NODES and grid.steps[0]):
            return None
        x = grid.axes[0]
        scale = lattice.transform[0, 0]
        groups = min(
            int(_CELLS_IN_A_ROW / (scale * abs(grid.steps[0])) / _GROUP_NODES), 16
        )
        if not groups:
            return None
        length = groups * _GROUP_NODES
        offsets = grid.steps[0] * np.arange(length)
        whole_rows = x[: x.size // length * length].reshape(-1, length)
        for rows in (whole_rows, x[None, -length:]):
            for run in runs(len(rows), TASK_NODES // 8 // length):
                misfit = np.abs(rows[run] - rows[run, :1] - offsets).max()
                if misfit * scale > lattice.slack:
                    return None
        return cls(lattice, x[::length], offsets)

    def _rows(self, noise: Noise, run: slice) -> Floats:
        """Return the field (realization, node) on a run of rows, laid end to end."""
        c = self._sharpness
        f = self._fractions[run, None]
        firsts = self._firsts[run]
        low = firsts.min()
        width = self._cells.size
        white = self._lattice.noise_on(noise, [range(low, firsts.max() + width)])
        starts = np.add.outer(np.arange(len(white)) * white.shape[1], firsts - low)
        values = take_windows(white, starts, width) * np.exp(
            c * f * (2 * self._cells - f)
        )
        upper = values @ self._upper
        values = values @ self._lower
        np.copyto(values, upper, where=f > self._turns)
        values = values.reshape(*starts.shape, -1, _GROUP_NODES)
        # The product of two short tables saves an exponential at each node.
        values *= np.exp(-2 * c * f * self._advance[::_GROUP_NODES])[:, :, None]
        values *= np.exp(-2 * c * f * self._advance[:_GROUP_NODES])[:, None]
        return values.reshape(len(white), -1)

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        length = self._advance.size

        def sample_rows(task: tuple[slice, slice]) -> None:
            members, run = task
            view = out[members, run.start * length : run.stop * length]
            deliver(view, self._rows(noise[members], run)[:, : view.shape[1]], add=add)

        batches = runs(len(out), TASK_NODES // 2 // out.shape[1])
        rows = runs(self._firsts.size, TASK_NODES // 2 // length)
        run_tasks(sample_rows, list(itertools.product(batches, rows)), workers)
