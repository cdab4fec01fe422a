"""A smooth field sampled on a coarse grid, and interpolated to a finer one.

This is band-limited (windowed sinc) interpolation, along one axis at a time:

    f(x) = sum_n f(n h) sinc(x / h - n) window(x / h - n)

with the coarse step h.
"""

import math
from functools import cache

import numpy as np

from ...core import progress
from ...core.mesh import Floats, Grid
from ...core.noise import Noise
from ...core.sampler import TASK_NODES, Sampler, boxes, deliver, sampled
from ...core.threads import run_tasks, runs

_TAPS = 24
"""The coarse nodes along an axis that one fine node draws on."""
_WINDOW_SHARPNESS = 27.0
"""The b of the window exp(b (sqrt(1 - t^2) - 1)), where t runs from -1 to 1."""
_BLOCK = 64
"""The fine nodes along an axis that share one dense matrix of weights."""


def _kernel(distance: Floats) -> Floats:
    """Return the weights of a windowed sinc, at distances in coarse steps."""
    inside = 1 - (2 * distance / _TAPS) ** 2
    window = np.exp(_WINDOW_SHARPNESS * (np.sqrt(np.maximum(inside, 0)) - 1))
    return np.where(inside > 0, np.sinc(distance) * window, 0.0)


@cache
def _error_table() -> tuple[Floats, Floats]:
    """Return coarse steps, and the RMS error of interpolating from each.

    The field has the correlation exp(-x^2). The error is that of the worst place.
    """
    distance = np.linspace(0, 0.5, 9)[:, None] - np.arange(
        1 - _TAPS // 2, _TAPS // 2 + 1
    )
    k = np.linspace(0, 12, 601)
    response = (_kernel(distance) * np.exp(1j * k[:, None, None] * distance)).sum(
        axis=2
    )
    steps = np.geomspace(0.05, 1, 100)
    spectrum = np.exp(-((k / steps[:, None]) ** 2) / 4)
    spectrum /= spectrum.sum(axis=1, keepdims=True)
    errors = np.sqrt(spectrum @ np.abs(response - 1) ** 2).max(axis=1)
    return steps, np.maximum.accumulate(errors)


def coarsest_step(error: Floats) -> Floats:
    """Return the longest step that interpolates within an RMS `error`, or 0 if none.

    The field has the correlation exp(-x^2), so the step is in units of its scale.
    """
    steps, errors = _error_table()
    return np.r_[0.0, steps][errors.searchsorted(error, "right")]


def coarse_shape(grid: Grid, steps: Floats) -> Floats:
    """Return the approximate shape of `coarse_grid`, as floats, without building it."""
    return np.minimum([np.ptp(x) for x in grid.axes] / steps + _TAPS + 1, grid.shape)


def coarse_grid(grid: Grid, steps: Floats) -> Grid:
    """Return the grid to interpolate from. Axes that would not shrink are kept."""
    axes = list(grid.axes)
    for k, count in enumerate(coarse_shape(grid.whole, steps)):
        if count < grid.whole.shape[k]:
            # A step of few bits makes every node an exact multiple of it.
            mantissa, exponent = math.frexp(steps[k])
            step = math.ldexp(math.floor(mantissa * 16) / 16, exponent)
            low = axes[k].min() // step
            high = axes[k].max() // step
            axes[k] = np.arange(low + 1 - _TAPS // 2, high + _TAPS // 2 + 1) * step
    return Grid(tuple(axes), grid.parent and coarse_grid(grid.parent, steps))


def _block(x: Floats, coarse: Floats) -> tuple[slice, Floats]:
    """Return the coarse nodes that `x` draws on, and the weights (x, coarse node)."""
    step = coarse[1] - coarse[0]
    low, high = coarse.searchsorted([x.min(), x.max()], "right")
    near = slice(low - _TAPS // 2, high + _TAPS // 2)
    return near, _kernel((x[:, None] - coarse[near]) / step)


class RefinedSampler:
    """Interpolates the field of `source`, which lies on `coarse`, to `grid`.

    `error` is what the interpolation adds to the covariance error of the source.
    """

    def __init__(self, source: Sampler, coarse: Grid, grid: Grid, error: float) -> None:
        self.error = source.error + error
        self._source = source
        self._coarse = coarse
        self._grid = grid
        self._kept: dict[tuple[int, int, int], tuple[slice, Floats]] = {}

    def _block(self, axis: int, run: slice) -> tuple[slice, Floats]:
        block = self._kept.get((axis, run.start, run.stop))
        if block is None:
            block = _block(self._grid.axes[axis][run], self._coarse.axes[axis])
            if self._grid.shape[axis] <= 1 << 15:
                self._kept[axis, run.start, run.stop] = block
        return block

    def _refine(self, values: Floats, axis: int, nodes: slice) -> Floats:
        """Interpolate (realization, ...) along one axis, to a run of its nodes."""
        before = values.shape[: axis + 1]
        after = values.shape[axis + 2 :]
        if self._coarse.axes[axis] is self._grid.axes[axis]:
            return values[(slice(None),) * (axis + 1) + (nodes,)]
        values = values.reshape(math.prod(before), -1, math.prod(after))
        out = np.empty((len(values), nodes.stop - nodes.start, values.shape[2]))
        for run in runs(out.shape[1], _BLOCK):
            shifted = slice(nodes.start + run.start, nodes.start + run.stop)
            near, matrix = self._block(axis, shifted)
            if values.shape[2] == 1:
                np.matmul(values[:, near, 0], matrix.T, out=out[:, run, 0])
            else:
                np.matmul(matrix, values[:, near], out=out[:, run])
        return out.reshape(*before, -1, *after)

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        size = 16 * TASK_NODES // self._coarse.size
        for batch in progress.steps(runs(len(out), size)):
            self._sample_batch(out[batch], noise[batch], workers, add=add)

    def _sample_batch(
        self, out: Floats, noise: Noise, workers: int, *, add: bool
    ) -> None:
        with progress.portion(0, 0.5):
            coarse = sampled(self._source, self._coarse.shape, noise, workers)

        def refine_box(box: tuple[slice, ...]) -> None:
            members, *nodes = box
            values: Floats = coarse[members]
            for axis, run in enumerate(nodes):
                values = self._refine(values, axis, run)
            deliver(out[box], values, add=add)

        with progress.portion(0.5, 1):
            run_tasks(refine_box, boxes(out.shape), workers)
