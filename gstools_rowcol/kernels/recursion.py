"""A linear state-space recursion along one axis, which samples Markov models.

At node j of the axis,

    state[j] = transitions[j] @ state[j - 1] + gains[j] * values[j].

The state holds one or two numbers. That count is the *order* of the recursion.
"""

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
    """A recursion of `transitions` (node, order, order) and `gains` (node, order)."""

    def __init__(self, transitions: Floats, gains: Floats) -> None:
        require("gains", gains, DOUBLE, (None, None))
        count, order = gains.shape
        require_within("The order", order, order, 1, 2)
        require("transitions", transitions, DOUBLE, (count, order, order))
        self._transitions = transitions
        self._gains = gains

    def apply(self, out: Floats, values: Floats, state: Floats) -> None:
        """Run the recursion on `values`, and write each state's first number to `out`.

        Both are (line, node, column), and may be the same array. Every line and column
        has a recursion of its own. `state` (line, order, column) holds the state before
        the first node, and is overwritten with the state at the last node.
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
        """The matrices that advance the recursion over a whole block of nodes at once.

        Both multiply a block's inputs, followed by the state before the block. The
        first (block, length, length + order) gives the outputs in the block, and the
        second (block, order, length + order) gives the state at its end.
        """
        count, order = self._gains.shape
        # Blocks stay short, since each node of a block costs one turn of the loop
        # below, and a product with all the block's other nodes.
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
        """The NumPy version of `apply`, by matrix products over blocks of nodes."""
        lines, count, columns = values.shape
        order = state.shape[1]
        if lines * columns < 8:  # Too few recursions to repay building `_blocks`.
            forcing = values.swapaxes(1, 2)[..., None] * self._gains
            states = _scan(self._transitions, forcing, state.swapaxes(1, 2))
            out[...] = states[..., 0].swapaxes(1, 2)
            state[...] = states[:, :, -1].swapaxes(1, 2)
            return
        matrices, to_end = self._blocks
        blocks, length, width = matrices.shape
        whole, rest = divmod(count, length)
        # Lines and columns merge into one axis. The memory order follows that of
        # `values`, so that the axis which is contiguous there stays so.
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
    """Return all states of ``state[j] = transitions[j] @ state[j - 1] + forcing[j]``.

    `forcing` is (..., step, order), and may be overwritten. `start` is the state before
    the first step.
    """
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
