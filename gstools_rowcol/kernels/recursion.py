"""A linear recursion along one axis, with a state of one or two numbers."""

import itertools
import math
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs

from .checks import (
    DOUBLE,
    REAL,
    Floats,
    require,
    require_rows,
    require_within,
    require_writable,
)
from .dispatch import is_compiled, run


class Recursion:
    """``state[j] = transitions[j] @ state[j - 1] + gains[j] * values[j]``."""

    def __init__(self, transitions: Floats, gains: Floats) -> None:
        require("gains", gains, DOUBLE, (None, None))
        count, order = gains.shape
        require_within("The order", order, order, 1, 2)
        require("transitions", transitions, DOUBLE, (count, order, order))
        self._transitions = transitions
        self._gains = gains

    def apply(self, out: Floats, values: Floats, state: Floats) -> None:
        """Write the first number of each state to `out`, which may be `values`.

        Both are (line, node, column). `state` (line, order, column) holds that before
        the first node, and is left holding that at the last.
        """
        count, order = self._gains.shape
        require_rows("values", values, REAL, (None, count, None))
        require_rows("out", out, REAL, values.shape)
        require("state", state, DOUBLE, (len(values), order, values.shape[2]))
        require_writable("out", out)
        require_writable("state", state)
        if out.size and is_compiled():
            run("recursion", out, values, state, self._transitions, self._gains)
        elif out.size:
            self._twin(out, values, state)

    @cached_property
    def _blocks(self) -> tuple[Floats, Floats]:
        """Return the values in each block of nodes, and the state at its end.

        Both are matrices, which take the block's inputs and the state before it.
        """
        count, order = self._gains.shape
        # Each node of a block costs a round in Python, and a product with all others.
        length = min(count, max(math.isqrt(count), 8), 32)
        index = np.arange(-(-count // length) * length).reshape(-1, length)
        padding = (index >= count)[..., None]
        gains = np.where(padding, 0, self._gains.take(index, 0, mode="clip"))
        transitions = self._transitions.take(index, 0, mode="clip")
        transitions = np.where(padding[..., None], np.eye(order), transitions)
        response = np.zeros((len(index), order, length + order))
        response[:, :, length:] = np.eye(order)
        matrices = np.empty((len(index), length, length + order))
        sizes = np.r_[np.full(length, np.abs(gains).max()), np.ones(order)]
        negligible = 1e-100 * sizes
        for node in range(length):
            response = transitions[:, node] @ response
            response[:, :, node] = gains[:, node]
            response[np.abs(response) < negligible] = 0  # Subnormal numbers are slow.
            matrices[:, node] = response[:, 0]
        return matrices, response

    def _twin(self, out: Floats, values: Floats, state: Floats) -> None:
        lines, count, columns = values.shape
        order = state.shape[1]
        if lines * columns < 8:  # Too few to repay the matrices of blocks.
            forcing = values.swapaxes(1, 2)[..., None] * self._gains
            states = _scan(self._transitions, forcing, state.swapaxes(1, 2))
            out[...] = states[..., 0].swapaxes(1, 2)
            state[...] = states[:, :, -1].swapaxes(1, 2)
            return
        matrices, to_end = self._blocks
        blocks, length, width = matrices.shape
        whole, rest = divmod(count, length)
        # Lines and columns are alike here. Whichever is contiguous stays so.
        inputs: Floats = np.empty((blocks, width, lines * columns))
        if columns == 1:
            inputs = inputs.reshape(blocks, lines, width).swapaxes(1, 2)
        own = inputs.reshape(blocks, width, lines, columns)[:, :length]
        blocked = whole, length, lines, columns
        own[:whole] = values.swapaxes(0, 1)[: count - rest].reshape(blocked)
        own[whole:, :rest] = values.swapaxes(0, 1)[count - rest :]
        own[whole:, rest:] = 0

        start = state.swapaxes(1, 2).reshape(-1, order)
        forcing = (to_end[:, :, :length] @ inputs[:, :length]).transpose(2, 0, 1)
        ends = _scan(to_end[:, :, length:], forcing, start)
        inputs[0, length:] = start.T
        inputs[1:, length:] = ends[:, :-1].transpose(1, 2, 0)
        if columns == 1:
            result = (inputs.swapaxes(1, 2) @ matrices.swapaxes(1, 2)).swapaxes(1, 2)
        else:
            result = matrices @ inputs
        result = result.reshape(blocks, length, lines, columns)
        out.swapaxes(0, 1)[: count - rest].reshape(blocked)[...] = result[:whole]
        out.swapaxes(0, 1)[count - rest :] = result[-1, :rest]
        state[...] = ends[:, -1].reshape(lines, columns, order).swapaxes(1, 2)


def _scan(transitions: Floats, forcing: Floats, start: Floats) -> Floats:
    """Return the states that `forcing` (..., step, order) drives from `start`."""
    count, order, _ = transitions.shape
    # The system state[j] - F[j] state[j - 1] = forcing[j], in LAPACK's band storage.
    band = np.zeros((2 * order, count * order), order="F")
    for row, column in itertools.product(range(order), repeat=2):
        band[order + row - column, column:-order:order] = -transitions[1:, row, column]
    forcing = np.ascontiguousarray(forcing)
    forcing[..., 0, :] += start @ transitions[0].T
    columns = forcing.reshape(-1, count * order).T
    states, _ = dtbtrs(band, columns, uplo="L", diag="U", overwrite_b=True)
    return states.T.reshape(forcing.shape)
