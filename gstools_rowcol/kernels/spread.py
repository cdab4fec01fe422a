"""A Gaussian convolution along one axis, from a lattice onto the nodes of a grid.

The *lattice* is an even auxiliary grid of noise, whose points are indexed by *cell*.
With v the position of a node in lattice steps, and c the sharpness of the Gaussian,

    out(v) = amplitude * sum over near cells n of exp(-c (v + shift - n)^2) values(n).

The lattice is sheared, so each row has its own shift. The whole cells of a shift are an
offset into the array. The remaining fraction f splits off,

    exp(-c (v + f - n)^2) = exp(-2 c f v - c f^2) exp(-c (v - n)^2) exp(2 c f n),

so all rows share one matrix, with one scaling before it and one after. v and n are
counted from within a block of nodes, which keeps the exponents small.
"""

import math

import numpy as np

from .bumps import Bump, Places, take_windows
from .checks import (
    DOUBLE,
    REAL,
    Floats,
    Ints,
    require_rows,
    require_within,
    require_writable,
)
from .dispatch import is_compiled, run

_WIDEST_BLOCK = 128
"""The most cells that a block of nodes spans, to keep the scalings from overflow."""
_CACHED_VALUES = 1 << 18
"""About how many values NumPy takes at once, so that they stay in the cache."""
_MANY_MEMBERS = 16
"""From this many realizations on, NumPy builds a whole matrix for each short row."""
_WIDEST_ROW = 80
"""The most cells in a row that gets a matrix of its own. In a longer row, the zeros of
that matrix would cost more than the scalings."""


def spread(
    out: Floats,
    values: Floats,
    rows: Places,
    nodes: Places,
    bump: Bump,
    *,
    slack: float = 0.0,
    add: bool = False,
) -> None:
    """Turn `values` (member, *row, cell, later) into `out` (member, *row, node, later).

    A member is a realization, and "later" stands for all the axes that follow. `rows`
    holds the shift of each row and `nodes` the position of each node, and a node in a
    row lies at the sum of the two. Nodes that are within `slack` cells of even spacing
    may be treated as evenly spaced. With `add`, the result is added to `out`.
    """
    rows.require("rows", np.shape(rows.cells))
    require_rows("values", values, DOUBLE, (None, *rows.cells.shape, None, None))
    *leading, cells, later = values.shape
    nodes.require("nodes", (None,))
    require_rows("out", out, REAL, (*leading, nodes.cells.size, later))
    require_writable("out", out)
    if not out.size:
        return
    if later == 1:
        require_rows("values", values[..., 0], DOUBLE)
        require_rows("out", out[..., 0], REAL)
    lowest = int(rows.cells.min()) + int(nodes.cells.min())
    highest = int(rows.cells.max()) + int(nodes.cells.max())
    require_within("The first tap", lowest, highest, 0, cells - bump.taps)
    if not is_compiled():
        return _twin(out, values, rows, nodes, bump, slack, add=add)
    loop = "spread_along" if later == 1 else "spread_across"
    shape = float(bump.sharpness), int(bump.taps), float(bump.amplitude)
    run(loop, out, values, *rows, *nodes, *shape, float(slack), bool(add))


def _in_blocks(values: np.ndarray, length: int) -> np.ndarray:
    """Return `values` as (block, length). The last value is repeated as padding."""
    index = np.arange(-(-values.size // length) * length).reshape(-1, length)
    return values.take(index, mode="clip")


def _block_length(cells: Ints, later: int) -> int:
    """Return how many nodes share one matrix, given the `cells` of all the nodes.

    Long blocks have many zeros in their matrices. Short ones copy the same cells again
    and again, since the runs of cells that they read overlap.
    """
    # Along the last axis a block reads short runs of memory, which cost more to copy.
    window_cost = 800 if later == 1 else 300
    best = min(math.sqrt(window_cost * cells.size / (np.ptp(cells) + 1)), 128)
    power_of_two = 1 << max(round(math.log2(best)), 0)
    length = cells.size if cells.size <= 2 * best else power_of_two
    while np.ptp(_in_blocks(cells, length), axis=1).max() > _WIDEST_BLOCK:
        length //= 2
    return length


def _twin(
    out: Floats,
    values: Floats,
    rows: Places,
    nodes: Places,
    bump: Bump,
    slack: float,
    *,
    add: bool,
) -> None:
    """The NumPy version of `spread`."""
    c = bump.sharpness
    cells, later = values.shape[-2:]
    count = nodes.cells.size
    if later == 1 and len(out) >= _MANY_MEMBERS and cells <= _WIDEST_ROW:
        # Many members repay a matrix for each row, which needs no scalings.
        by_row = bump.banded(Places(*map(np.add.outer, rows, nodes)), cells)
        products = np.moveaxis(values[..., 0], 0, -2) @ by_row.swapaxes(-1, -2)
        return _join(out, np.moveaxis(products, -2, 0)[None, ..., None], add=add)
    length = _block_length(nodes.cells, later)
    own, fractions = (_in_blocks(part, length) for part in nodes)
    span = np.ptp(own, axis=1).max()
    starts = np.minimum(own.min(axis=1), own.max() - span)
    own = own - starts[:, None]
    width = int(span) + bump.taps
    matrices = bump.banded(Places(own, fractions), width)  # (block, node, cell)
    position = own + fractions + (bump.taps - 1) / 2
    advance = position - position[:, :1]
    if np.abs(advance - advance[0]).ravel()[:count].max() <= slack:
        advance = advance[:1]  # One scaling serves all blocks.

    def scalings(f: Floats) -> tuple[Floats, Floats]:
        """Return the scalings before and after the matrix, for rows' fractions `f`.

        They are (block, row, cell) and (block, row, node).
        """
        tilts = np.exp(np.einsum("r,n->rn", 2 * c * f, np.arange(width, dtype=float)))
        levels = np.exp(-c * f * (2 * position[:, :1] + f))
        after = np.exp(np.einsum("r,bn->brn", -2 * c * f, advance))
        return np.einsum("rn,br->brn", tilts, levels), after

    def spread_rows(out: Floats, values: Floats, shifts: Ints, f: Floats) -> None:
        leading = values.shape[:-2]
        firsts = np.arange(math.prod(leading)).reshape(leading) * cells + shifts
        firsts = np.add.outer(starts, firsts).reshape(starts.size, len(out), -1)
        windows = take_windows(values, firsts * later, width * later)
        windows = windows.reshape(*firsts.shape, width, later)
        if sheared := f.any():
            before, after = scalings(f.ravel())
            windows *= before[:, None, ..., None]
        fits = out.flags.c_contiguous and out.dtype == values.dtype
        direct = fits and length == count and not add
        shape = *firsts.shape, length, later
        blocks = out.reshape(shape) if direct else np.empty(shape)
        if later > 1:
            np.matmul(matrices[:, None, None], windows, out=blocks)
        else:
            lines = windows.reshape(starts.size, -1, width)
            np.matmul(
                lines, matrices.swapaxes(1, 2), out=blocks.reshape(*lines.shape[:2], -1)
            )
        if sheared:
            blocks *= after[:, None, ..., None]
        if not direct:
            _join(out, blocks.reshape(-1, *leading, length, later), add=add)

    if not rows.cells.ndim:
        return spread_rows(out, values, *rows)
    pieces = max(round(max(out.size, values.size) / _CACHED_VALUES), 1)
    step = -(-len(rows.cells) // pieces)
    for start in range(0, len(rows.cells), step):
        some = slice(start, start + step)
        spread_rows(out[:, some], values[:, some], *rows.part(some))


def _join(out: Floats, blocks: Floats, *, add: bool) -> None:
    """Write or add `blocks` (block, ..., node, later) to `out` (..., all nodes, later).

    The padding of the last block is dropped.
    """
    *_, length, later = blocks.shape
    whole, rest = divmod(out.shape[-2], length)
    front = out[..., : whole * length, :].reshape(*out.shape[:-2], whole, length, later)
    for target, source in (
        (front, np.moveaxis(blocks[:whole], 0, -3)),
        (out[..., whole * length :, :], blocks[-1, ..., :rest, :]),
    ):
        if add:
            target += source
        else:
            target[...] = source
