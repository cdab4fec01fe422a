"""The kriging of many data on the nodes of an even grid, as one convolution."""

import math
from typing import Any

import numpy as np
import scipy.fft

from ..core.kernel import Kernel
from ..core.mesh import Floats, Grid, Ints
from ..core.progress import steps
from ..core.threads import run_tasks, runs

_TASK_CELLS = 1 << 17


def _gaps(grid: Grid) -> Floats:
    return np.array([(x[-1] - x[0]) / max(x.size - 1, 1) for x in grid.axes])


def node_numbers(grid: Grid, points: Floats) -> tuple[Ints, np.ndarray]:
    """Return where points lie on the continued axes of an even grid, and which do."""
    gaps = _gaps(grid)[:, None]
    lags = points - [x[:1] for x in grid.axes]
    numbers = np.rint(lags / np.where(gaps, gaps, np.inf))
    rounding = 4 * np.finfo(float).eps * np.maximum(np.abs(points), np.abs(lags))
    on_nodes = np.asarray((np.abs(lags - numbers * gaps) <= rounding).all(axis=0))
    return numbers.astype(np.int64), on_nodes


class NodeKriging:
    """Sums the covariances of data at `nodes` (dim, n) over a box of a grid."""

    def __init__(self, kernel: Kernel, grid: Grid, nodes: Ints, single: bool) -> None:
        """`single` allows the precision of float32."""
        self._kernel, self._shape = kernel, grid.shape
        self._real: Any = np.float32 if single else np.float64
        gaps = _gaps(grid.whole)
        self._basis = kernel.unit_steps * np.where(gaps, gaps, 1)[:, None]
        nodes = nodes - [[run.start] for run in grid.box or [slice(0, 0)] * len(nodes)]
        self._low = nodes.min(axis=1)
        self._nodes, self._extent = (
            nodes - self._low[:, None],
            np.ptp(nodes, axis=1) + 1,
        )
        reach = kernel.reach(0.1 * np.finfo(self._real).eps * kernel.variance)
        widths = np.floor(reach * np.linalg.norm(np.linalg.pinv(self._basis), axis=0))
        first, last = 1 - self._low - self._extent, np.array(grid.shape) - 1 - self._low
        self._lags = np.maximum(first, -widths), np.minimum(last, widths)
        # A period need only keep the lags that matter from wrapping onto any other.
        least = np.max(
            [
                last - self._lags[0] + 1,
                self._lags[1] - first + 1,
                self._extent,
                grid.shape,
            ],
            axis=0,
        )
        self.period = [scipy.fft.next_fast_len(int(n), True) for n in least]
        self._spectrum: np.ndarray | None = None

    def _transform_kernel(self, workers: int) -> np.ndarray:
        """Return its spectrum (last frequency, *other frequencies)."""
        lags = [
            np.arange(a, b + 1).astype(int) for a, b in zip(*self._lags, strict=True)
        ]
        *others, last = self.period
        spectrum = np.zeros((last // 2 + 1, *others), np.result_type(self._real, 1j))

        def transform_rows(run: slice) -> None:
            some = np.ix_(lags[0][run], *lags[1:])
            vectors = [sum(map(np.multiply, axis, some)) for axis in self._basis.T]
            rows = np.zeros((*map(np.size, some[:-1]), last), self._real)
            rows[..., (lags[-1] + self._low[-1]) % last] = self._kernel.at(
                np.array(vectors)
            )
            places = [
                (x + a) % n for x, a, n in zip(some, self._low, others, strict=False)
            ]
            index = (slice(None), *(x[..., 0] for x in places))
            spectrum[index] = np.moveaxis(scipy.fft.rfft(rows), -1, 0)

        def transform_planes(run: slice) -> None:
            spectrum[run] = scipy.fft.fftn(spectrum[run], axes=range(1, spectrum.ndim))

        if all(x.size for x in lags):
            row = math.prod(x.size for x in lags[1:])
            run_tasks(transform_rows, runs(lags[0].size, _TASK_CELLS // row), workers)
            run_tasks(
                transform_planes,
                runs(len(spectrum), _TASK_CELLS // math.prod(others)),
                workers,
            )
        return spectrum

    def add(self, out: Floats, factors: Floats, workers: int) -> None:
        """Add to each of `out` (r, *shape) the sum for its `factors` (r, n)."""
        if self._spectrum is None:
            self._spectrum = self._transform_kernel(workers)
        if len(out) >= 2 * workers and math.prod(self.period) < 1 << 21:
            run_tasks(
                lambda k: self._add_one(out[k], factors[k], 1), range(len(out)), workers
            )
        else:
            for k in steps(range(len(out))):
                self._add_one(out[k], factors[k], workers)

    def _add_one(self, out: Floats, factors: Floats, workers: int) -> None:
        spectrum, (*others, last) = self._spectrum, self.period
        assert spectrum is not None
        # Only the lines that hold data are transformed along the last axis.
        flat = np.ravel_multi_index(tuple(self._nodes[:-1]), self._extent[:-1])
        lines, line = np.unique(flat, return_inverse=True)
        on_lines = np.zeros((lines.size, self._extent[-1]), self._real)
        np.add.at(on_lines, (line, self._nodes[-1]), factors)
        along = scipy.fft.rfft(on_lines, last).T
        partial = np.empty((*out.shape[:-1], len(spectrum)), spectrum.dtype)

        def convolve(run: slice) -> None:
            planes = np.zeros((len(along[run]), *self._extent[:-1]), spectrum.dtype)
            planes.reshape(len(planes), -1)[:, lines] = along[run]
            for axis, count in enumerate(others, 1):
                planes = scipy.fft.fft(planes, count, axis, overwrite_x=True)
            planes *= spectrum[run]
            for axis in range(len(others), 0, -1):
                planes = scipy.fft.ifft(planes, None, axis, overwrite_x=True)
                planes = planes[(slice(None),) * axis + (slice(out.shape[axis - 1]),)]
            partial[..., run] = np.moveaxis(planes, 0, -1)

        def finish(run: slice) -> None:
            out[run] += scipy.fft.irfft(partial[run], last)[..., : out.shape[-1]]

        run_tasks(
            convolve, runs(len(spectrum), _TASK_CELLS // math.prod(others)), workers
        )
        run_tasks(finish, runs(len(out), _TASK_CELLS // partial[0].size), workers)
