"""Lattice bumps summed on a grid, by one banded matrix product for each axis.

The shear moves each row of nodes by its own amount along the next lattice axis.
Whole cells are an offset into the array. The remaining fraction ``f`` splits off,

    exp(-c (v + f - n)^2) = exp(-2 c f v) exp(-c (v - n)^2) exp(2 c f n - c f^2),

so all rows share one matrix, between two scalings. ``v`` and ``n`` are counted from
the start of a block of nodes, which keeps the exponents small.
"""

import itertools
import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...core.mesh import Floats, Grid, Ints
from ...core.noise import Noise
from ...core.sampler import TASK_NODES, deliver
from ...core.threads import run_tasks, runs
from .lattice import Lattice, take_windows
from .lattice_tiles import Tiling

_WIDEST_BLOCK = 128  # In cells. It keeps the scalings far from overflow.
_MANY_MEMBERS = 16
_WIDEST_ROW = 80  # In cells. Beyond it the zeros cost more than the scalings.
_LONGEST_KEPT_AXIS = 1 << 15  # Beyond it the matrices would outweigh the field.


def _block_length(cells: Ints, last_axis: bool) -> int:
    """Balance the zeros in a block's matrix against the overlap of its windows."""
    cells_per_node = (np.ptp(cells) + 1) / cells.size
    # Windows along the last axis are short runs, which cost more to gather.
    best = min(math.sqrt((800 if last_axis else 300) / cells_per_node), 128)
    length = (
        cells.size if cells.size <= 2 * best else 1 << max(round(math.log2(best)), 0)
    )
    while np.ptp(_in_blocks(cells, length), axis=1).max() > _WIDEST_BLOCK:
        length //= 2
    return length


def _in_blocks(values: np.ndarray, length: int) -> np.ndarray:
    index = np.arange(-(-values.size // length) * length).reshape(-1, length)
    return values.take(index, mode="clip")


class _Strip:
    """A run of nodes on one axis: its matrix, and its shear of the later axes."""

    def __init__(self, lattice: Lattice, axis: int, x: Floats) -> None:
        self.count = x.size
        self.shears = {
            later: lattice.locate(later, axis, x)
            for later in range(axis + 1, lattice.dim)
        }
        cells, fraction = self.own = lattice.locate(axis, axis, x)
        length = _block_length(cells, axis == lattice.dim - 1)
        cells, fraction = _in_blocks(cells, length), _in_blocks(fraction, length)
        self.starts = cells.min(axis=1)
        cells = cells - self.starts[:, None]
        self.width = int(cells.max()) + lattice.taps[axis]
        self.matrices = lattice.banded(axis, cells, fraction, self.width)
        """(block, node, lattice point)"""
        position = cells + fraction + (lattice.taps[axis] - 1) / 2
        self.first_position = position[:, 0]
        self.advance = position - position[:, :1]
        drift = np.abs(self.advance - self.advance[0]).ravel()[: self.count]
        if drift.max() <= lattice.slack:  # Even steps: one scaling for all blocks.
            self.advance = self.advance[:1]


def _scale_rows(values: Floats, fractions: Sequence[Floats], rates: Floats) -> None:
    """Multiply (block, realization, *rows, n, later) by exp(f rates(block, n))."""
    for axis, fraction in enumerate(fractions):
        if fraction.any():
            rows = [-1 if other == axis else 1 for other in range(len(fractions))]
            table = np.exp(fraction[:, None] * rates[:, None]).astype(
                values.dtype, copy=False
            )
            values *= table.reshape(len(rates), 1, *rows, rates.shape[1], 1)


def _spread(
    values: Floats, strip: _Strip, starts: Ints, fractions: Sequence[Floats], c: float
) -> Floats:
    """Turn (realization, *rows, cell, later) into (block, ..., node, later).

    `starts` (block, *rows) is the first cell that each block draws on.
    """
    *rows, cells, later = values.shape
    blocks, length, width = strip.matrices.shape
    starts = np.arange(math.prod(rows)).reshape(rows) * cells + starts[:, None]
    windows = take_windows(values, starts * later, width * later)
    windows = windows.reshape(blocks, *rows, width, later)
    if any(fraction.any() for fraction in fractions):
        _scale_rows(windows, fractions, 2 * c * np.arange(width)[None])
        f = reduce(np.add.outer, fractions)
        level = np.exp(-c * f * np.add.outer(2 * strip.first_position, f))
        windows *= level.astype(values.dtype, copy=False)[:, None, ..., None, None]
    matrices = strip.matrices.astype(values.dtype, copy=False)
    if later > 1:
        spread = matrices[:, None] @ windows.reshape(blocks, -1, width, later)
    else:
        spread = windows.reshape(blocks, -1, width) @ matrices.swapaxes(1, 2)
    spread = spread.reshape(blocks, *rows, length, later)
    _scale_rows(spread, fractions, -2 * c * strip.advance)
    return spread


def _join_blocks(spread: Floats, out: Floats, add: bool) -> None:
    """Deliver (block, ..., node, later) to (..., all nodes, later), less padding."""
    *_, length, later = spread.shape
    whole, rest = divmod(out.shape[-2], length)
    front = out[..., : whole * length, :].reshape(*out.shape[:-2], whole, length, later)
    deliver(front, np.moveaxis(spread[:whole], 0, -3), add)
    if rest:
        deliver(out[..., -rest:, :], spread[-1, ..., :rest, :], add)


def _row_matrices(lattice: Lattice, strips: list[_Strip], span: Ints) -> Floats:
    """Return the second pass as one sheared matrix (cell, node) for each row."""
    cells, fraction = map(np.add.outer, strips[0].shears[1], strips[1].own)
    rows = lattice.banded(1, cells - span[0], fraction, span.size)
    return np.ascontiguousarray(rows.swapaxes(-1, -2))


class GridSampler:
    """The field of a lattice on a grid with any steps."""

    def __init__(
        self, lattice: Lattice, grid: Grid, tiling: Tiling, single: bool = False
    ) -> None:
        """`single` lets a float32 result be computed in float32."""
        # With two shears or an extreme variance, the scalings could leave its range.
        self._single = single and lattice.dim == 2 and 1e-6 < lattice.amplitude < 1e6
        self.error = lattice.error
        self._lattice, self._grid, self._tiling = lattice, grid, tiling
        self._kept_strips: dict[tuple[int, int], _Strip] = {}
        self._kept_rows: Floats | None = None

    def sample(self, out: Floats, noise: Noise, workers: int, add: bool) -> None:
        def sample_tile(box: tuple[slice, ...]) -> None:
            members, *nodes = box
            strips = [self._strip(axis, run) for axis, run in enumerate(nodes)]
            self._sample_tile(out[box], strips, noise[members], add)

        batches = runs(len(out), self._tiling.batch)
        tasks = list(itertools.product(batches, *self._tiling.runs))
        run_tasks(sample_tile, tasks, workers)

    def _strip(self, axis: int, run: slice) -> _Strip:
        strip = self._kept_strips.get((axis, run.start))
        if strip is None:
            strip = _Strip(self._lattice, axis, self._grid.axes[axis][run])
            if self._grid.shape[axis] <= _LONGEST_KEPT_AXIS:
                self._kept_strips[axis, run.start] = strip
        return strip

    def _sample_tile(
        self, out: Floats, strips: list[_Strip], noise: Noise, add: bool
    ) -> None:
        starts, spans = [], []
        for axis, strip in enumerate(strips):
            shifts = [earlier.shears[axis][0] for earlier in strips[:axis]]
            first = reduce(np.add.outer, [strip.starts, *shifts])
            low = first.min()
            starts.append(first - low)
            spans.append(np.arange(low, first.max() + strip.width))
        cells = [span.size for span in spans]

        def apply_pass(axis: int, values: Floats, rows: slice) -> Floats:
            fractions = [earlier.shears[axis][1] for earlier in strips[:axis]]
            first = starts[axis]
            if axis:
                fractions[0], first = fractions[0][rows], first[:, rows]
            values = values.reshape(*values.shape[: axis + 1], cells[axis], -1)
            c = self._lattice.sharpness
            spread = _spread(values, strips[axis], first, fractions, c)
            if axis == len(strips) - 1:
                joined = out[:, rows, ..., None]
                _join_blocks(spread, joined, add)
            elif len(spread) == 1:
                joined = spread[0]
            else:
                count = strips[axis].count
                joined = np.empty((*spread.shape[1:-2], count, spread.shape[-1]))
                _join_blocks(spread, joined, False)
            return joined

        across = apply_pass(0, noise.normal(*np.ix_(*spans)), slice(None))
        if self._single:
            across = across.astype(out.dtype, copy=False)
        # Many members of a small grid repay a matrix for each row, with no scalings.
        whole = len(strips) == 2 and out[0].size == self._grid.size <= 1 << 13
        if whole and len(out) >= _MANY_MEMBERS and cells[1] <= _WIDEST_ROW:
            if self._kept_rows is None:
                self._kept_rows = _row_matrices(self._lattice, strips, spans[1])
            deliver(out.swapaxes(0, 1), across.swapaxes(0, 1) @ self._kept_rows, add)
            return
        # The later passes are the large ones, so they take a few rows at a time.
        row_size = len(out) * math.prod(map(max, out.shape[2:], cells[1:]))
        for rows in runs(strips[0].count, TASK_NODES // row_size):
            values = across[:, rows]
            for axis in range(1, len(strips)):
                values = apply_pass(axis, values, rows)
