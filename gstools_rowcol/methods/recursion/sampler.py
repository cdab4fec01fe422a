"""Separable Markov fields on a grid, by a recursion along each axis in turn.

The correlation is a product over the axes, so its matrix is a Kronecker product. In
2-D, white noise W becomes the field L1 W L2', where L is the Cholesky factor of one
axis's correlation matrix. For a Markov process, a product with L is a recursion.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...core.mesh import Floats, Grid
from ...core.noise import Noise
from ...core.sampler import TASK_NODES, boxes, deliver
from ...core.threads import run_tasks, runs
from ...kernels.recursion import Recursion
from .markov import FOREVER, Process

_TASK_NODES = TASK_NODES // 2
_SEGMENT = 1 << 15
"""The most nodes of an axis whose transition matrices are held in memory at once."""


class _AxisFilter:
    """Multiplies by the Cholesky factor of one axis's correlation matrix.

    It runs a recursion over the `steps` between the nodes, and never forms the factor.
    The result is scaled by `deviation`.
    """

    def __init__(self, process: Process, steps: Floats, deviation: float) -> None:
        self._process = process
        self._steps = np.r_[FOREVER, steps]
        self._deviation = deviation
        self._kept = list(self._segments()) if steps.size < _SEGMENT else None

    def _segments(self) -> Iterator[tuple[slice, Recursion, int]]:
        """Yield the nodes, the recursion and the state's size, for each segment."""
        hidden = 0.0
        for run in runs(self._steps.size, _SEGMENT):
            transitions, gains, hidden = self._process.innovations(
                self._steps[run], hidden
            )
            gains = np.multiply(gains, self._deviation, order="C")
            recursion = Recursion(np.ascontiguousarray(transitions), gains)
            yield run, recursion, gains.shape[1]

    def apply(self, out: Floats, values: Floats) -> None:
        """Filter `values` (line, node, column) along the nodes, into `out`.

        The two may be the same array.
        """
        for run, recursion, order in self._kept or self._segments():
            if run.start == 0:
                state = np.zeros((len(values), order, values.shape[2]))
            recursion.apply(out[:, run], values[:, run], state)


class RecursionSampler:
    """Samples a field whose correlation is a product of one process for each axis.

    The axes must be monotonic, but need not be even. `rates` convert the coordinates of
    each axis to length scales.
    """

    def __init__(
        self, processes: Sequence[Process], rates: Floats, variance: float, grid: Grid
    ) -> None:
        deviations = [math.sqrt(variance)] + [1.0] * (len(rates) - 1)
        along = zip(rates, grid.axes, strict=True)
        gaps = (rate * np.abs(np.diff(x)) for rate, x in along)
        self._filters = list(map(_AxisFilter, processes, gaps, deviations))
        # The only error is rounding, which adds up like a random walk.
        self.error = variance * 2e-14 * math.sqrt(sum(grid.shape))

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        if add or not out.flags.c_contiguous:
            field = np.empty(out.shape, out.dtype)
            self.sample(field, noise, workers, add=False)
            deliver(out, field, add=add)
            return
        members, count, *later = out.shape
        across = math.prod(later)
        flat = out.reshape(members, count, across)
        first, *others = self._filters
        # If a member fits in one task, that task filters the first axis too.
        fits = count * across <= _TASK_NODES

        def filter_rows(box: tuple[slice, ...]) -> None:
            values = noise[box[0]].box(
                range(box[1].start * across, box[1].stop * across)
            )
            passes = [
                (along, (-1, later[axis], math.prod(later[axis + 1 :])))
                for axis, along in enumerate(others)
            ]
            if fits:
                passes.append((first, (-1, count, across)))
            for along, shape in passes:
                target = flat[box] if along is passes[-1][0] else values
                along.apply(target.reshape(shape), values.reshape(shape))
            if not passes:
                flat[box] = values[..., None]

        run_tasks(filter_rows, boxes((members, count), _TASK_NODES // across), workers)
        if not fits:
            columns = runs(across, max(4 * _TASK_NODES // count, 8))
            tasks = list(itertools.product(runs(members, 1), [slice(None)], columns))
            run_tasks(lambda box: first.apply(flat[box], flat[box]), tasks, workers)
