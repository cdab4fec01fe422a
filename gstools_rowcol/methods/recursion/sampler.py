"""Separable Markov fields: white noise, filtered along each axis in turn."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ...core.mesh import Floats, Grid
from ...core.noise import Noise
from ...core.sampler import TASK_NODES, boxes
from ...core.threads import run_tasks, runs
from .markov import FOREVER, Process

_TASK_NODES = TASK_NODES // 2
_BLOCK = 32
_SEGMENT = 1 << 15  # Nodes whose matrices are held at once.


def _band(transitions: Floats) -> Floats:
    """Return the system ``state[j] - F[j] state[j - 1]`` in LAPACK's band storage."""
    count, order, _ = transitions.shape
    band = np.zeros((2 * order, count * order), order="F")
    for row, column in itertools.product(range(order), repeat=2):
        band[order + row - column, column:-order:order] = -transitions[1:, row, column]
    return band


def _scan(band: Floats, forcing: Floats) -> Floats:
    """Return the states that `forcing` (..., step, state) drives."""
    columns = np.ascontiguousarray(forcing).reshape(-1, band.shape[1]).T
    states, _ = dtbtrs(band, columns, uplo="L", diag="U", overwrite_b=True)
    return states.T.reshape(forcing.shape)


class _Nodewise:
    """A stretch of the recursion, node by node. Best for a few long lines."""

    def __init__(self, transitions: Floats, gains: Floats) -> None:
        self._entry, self._gains, self._band = transitions[0], gains, _band(transitions)

    def apply(self, values: Floats, state: Floats) -> Floats:
        """Filter (line, node, column) in place, from and to (line, column, state)."""
        forcing = values.swapaxes(1, 2)[..., None] * self._gains
        forcing[:, :, 0] += state @ self._entry.T
        states = _scan(self._band, forcing)
        values[...] = states[..., 0].swapaxes(1, 2)
        return states[:, :, -1]


class _Blockwise:
    """The same, with each block of nodes as one matrix product."""

    def __init__(self, transitions: Floats, gains: Floats) -> None:
        count, order = gains.shape
        length = count if count <= 2 * _BLOCK else _BLOCK
        index = np.arange(-(-count // length) * length).reshape(-1, length)
        transitions, gains = (
            a.take(index, 0, mode="clip") for a in (transitions, gains)
        )
        # The state, as a linear function of a block's noise and the state before it.
        response = np.zeros((len(index), order, length + order))
        response[:, :, length:] = np.eye(order)
        self._matrices = np.empty((len(index), length, length + order))
        for node in range(length):
            response = transitions[:, node] @ response
            response[:, :, node] = gains[:, node]
            response[np.abs(response) < 1e-100] = 0  # Subnormal numbers are slow.
            self._matrices[:, node] = response[:, 0]
        self._to_end = np.ascontiguousarray(response[:, :, :length])
        self._entry, self._band = (
            response[0, :, length:],
            _band(response[:, :, length:]),
        )

    def apply(self, values: Floats, state: Floats) -> Floats:
        lines, count, columns = values.shape
        blocks, length, width = self._matrices.shape
        whole, rest = divmod(count, length)
        # Lines and columns are alike here. Whichever is contiguous stays so.
        if columns == 1:
            inputs = np.empty((blocks, lines, width)).swapaxes(1, 2)
        else:
            inputs = np.empty((blocks, width, lines * columns))
        nodes = values.swapaxes(0, 1)
        front = nodes[: whole * length].reshape(whole, length, lines, columns)
        spread = inputs.reshape(blocks, width, lines, columns)
        spread[:whole, :length] = front
        if rest:
            spread[-1, :rest], spread[-1, rest:length] = nodes[-rest:], 0

        start = state.reshape(lines * columns, -1)
        forcing = (self._to_end @ inputs[:, :length]).transpose(2, 0, 1)
        forcing[:, 0] += start @ self._entry.T
        ends = _scan(self._band, forcing)
        inputs[0, length:], inputs[1:, length:] = (
            start.T,
            ends[:, :-1].transpose(1, 2, 0),
        )

        if columns == 1:
            result = (inputs.swapaxes(1, 2) @ self._matrices.swapaxes(1, 2)).swapaxes(
                1, 2
            )
        else:
            result = self._matrices @ inputs
        result = result.reshape(blocks, length, lines, columns)
        front[...] = result[:whole]
        if rest:
            nodes[-rest:] = result[-1, :rest]
        return ends[:, -1].reshape(state.shape)


class _AxisFilter:
    """The Cholesky factor of one axis's correlation matrix, never formed."""

    def __init__(self, process: Process, steps: Floats, lines: int) -> None:
        self._process, self._steps = process, np.r_[FOREVER, steps]
        self._kind = _Blockwise if lines >= 8 or steps.size < 4096 else _Nodewise
        self._kept = list(self._segments()) if steps.size < _SEGMENT else None

    def _segments(self) -> Iterator[tuple[slice, _Blockwise | _Nodewise, int]]:
        hidden = 0.0
        for run in runs(self._steps.size, _SEGMENT):
            transitions, gains, hidden = self._process.innovations(
                self._steps[run], hidden
            )
            yield run, self._kind(transitions, gains), gains.shape[1]

    def apply(self, values: Floats) -> None:
        """Filter (line, node, column) in place."""
        for run, segment, order in self._kept or self._segments():
            if run.start == 0:
                state: Floats = np.zeros((len(values), values.shape[2], order))
            state = segment.apply(values[:, run], state)


class RecursionSampler:
    """The product of one Markov process for each axis, on monotonic axes."""

    def __init__(
        self, processes: Sequence[Process], rates: Floats, variance: float, grid: Grid
    ) -> None:
        self._deviation = math.sqrt(variance)
        self._filters = [
            _AxisFilter(process, rate * np.abs(np.diff(x)), grid.size // x.size)
            for process, rate, x in zip(processes, rates, grid.axes, strict=True)
        ]
        # Only rounding is left, and it adds up like a random walk.
        self.error = variance * 2e-14 * math.sqrt(sum(grid.shape))

    def sample(self, out: Floats, noise: Noise, workers: int, add: bool) -> None:
        if add:
            field = np.empty_like(out)
            self.sample(field, noise, workers, False)
            out += field
            return
        members, count, *later = out.shape
        across = math.prod(later)
        flat = out.reshape(members, count, across)
        fits = count * across <= _TASK_NODES

        def filter_rows(box: tuple[slice, ...]) -> None:
            index = np.arange(box[1].start * across, box[1].stop * across)
            values = noise[box[0]].normal(index)
            for axis, size in enumerate(later):
                lines = values.reshape(-1, size, math.prod(later[axis + 1 :]))
                self._filters[axis + 1].apply(lines)
            values = values.reshape(flat[box].shape)
            if fits:
                self._filters[0].apply(values)
            np.multiply(values, self._deviation, out=flat[box])

        run_tasks(filter_rows, boxes((members, count), _TASK_NODES // across), workers)
        if not fits:
            columns = runs(across, max(_TASK_NODES // count, 8))
            tasks = list(itertools.product(runs(members, 1), [slice(None)], columns))
            run_tasks(lambda box: self._filters[0].apply(flat[box]), tasks, workers)
