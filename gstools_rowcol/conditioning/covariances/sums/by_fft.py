"""Sums of covariances by FFT, for data on the nodes of an even grid.

There s(t) = sum_i C(t - x_i) w_i is a convolution of the covariance with the weights.
The grid is padded to a *period* on which no lag that matters wraps onto another.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.fft

from ....core.kernel import Kernel
from ....core.memory import require_memory
from ....core.mesh import Floats, Grid, Ints
from ....core.progress import steps
from ....core.threads import run_tasks, runs

_TASK_CELLS = 1 << 17
"""The cells of a transform that one task of a thread takes."""
_VALUES_AT_ONCE = 1 << 21


def _gaps(grid: Grid) -> Floats:
    return np.array([(x[-1] - x[0]) / max(x.size - 1, 1) for x in grid.axes])


def node_numbers(grid: Grid, points: Floats) -> tuple[Ints, np.ndarray]:
    """Return the index (dim, n) of the node nearest each point, and which lie on it.

    The axes of the even grid are continued both ways, so an index may lie outside it.
    """
    gaps = _gaps(grid)[:, None]
    lags = points - [x[:1] for x in grid.axes]
    numbers = np.rint(lags / np.where(gaps, gaps, np.inf))
    rounding = 4 * np.finfo(float).eps * np.maximum(np.abs(points), np.abs(lags))
    on_nodes = np.asarray((np.abs(lags - numbers * gaps) <= rounding).all(axis=0))
    return numbers.astype(np.int64), on_nodes


def _spectrum(
    kernel: Kernel,
    basis: Floats,
    lags: list[Ints],
    low: Ints,
    period: list[int],
    real: type,
    workers: int,
) -> np.ndarray:
    """Return the FFT (last frequency, *other frequencies) of the covariances at `lags`.

    `lags` are in steps along each axis, and `basis` (dim, k) has one step along each in
    isotropic coordinates. The lags are shifted by `low`, the lowest node of the data,
    so that the convolution starts at the first node of the grid.
    """
    *others, last = period
    spectrum = np.zeros((last // 2 + 1, *others), np.result_type(real, 1j))

    def transform_rows(run: slice) -> None:
        some = np.ix_(lags[0][run], *lags[1:])
        vectors = [sum(map(np.multiply, axis, some)) for axis in basis.T]
        rows: Floats = np.zeros((*map(np.size, some[:-1]), last), real)
        rows[..., (lags[-1] + low[-1]) % last] = kernel.at(np.array(vectors))
        places = [(x + a) % n for x, a, n in zip(some, low, others, strict=False)]
        spectrum[:, *(x[..., 0] for x in places)] = np.moveaxis(
            scipy.fft.rfft(rows), -1, 0
        )

    def transform_planes(run: slice) -> None:
        spectrum[run] = scipy.fft.fftn(spectrum[run], axes=range(1, spectrum.ndim))

    if all(x.size for x in lags):
        row = math.prod(x.size for x in lags[1:])
        plane = math.prod(others)
        run_tasks(transform_rows, runs(lags[0].size, _TASK_CELLS // row), workers)
        run_tasks(transform_planes, runs(len(spectrum), _TASK_CELLS // plane), workers)
    return spectrum


@dataclass(frozen=True, eq=False)
class GridSums:
    """The sums from data on nodes to all the nodes of an even grid, or of a window."""

    nodes: Ints
    """(dim, n), the nodes of the data, counted from the lowest along each axis."""
    period: list[int]
    spectrum: np.ndarray

    @classmethod
    def of(
        cls,
        kernel: Kernel,
        grid: Grid,
        nodes: Ints,
        workers: int,
        most_cells: float = math.inf,
        *,
        single: bool = False,
    ) -> Self | None:
        """Prepare the FFT, or return None if it would take `most_cells` or more.

        `nodes` (dim, n) are the data's indices in the whole grid. `single` allows
        float32.
        """
        real = np.float32 if single else np.float64
        gaps = _gaps(grid.whole)
        basis = kernel.unit_steps * np.where(gaps, gaps, 1)[:, None]
        nodes = nodes - [[run.start] for run in grid.box or [slice(0, 0)] * len(nodes)]
        shape = grid.shape
        if len(shape) == 1:  # The transforms go row by row, so a line is one row.
            shape = (1, *shape)
            basis, nodes = (np.vstack([0 * x, x]) for x in (basis, nodes))
        low = nodes.min(axis=1)
        extent = np.ptp(nodes, axis=1) + 1
        reach = kernel.reach(0.1 * float(np.finfo(real).eps) * kernel.variance)
        # The half-widths, in nodes, of the box round the ellipsoid of that reach.
        widths = np.floor(reach * np.linalg.norm(np.linalg.pinv(basis), axis=0))
        # The lags from `first` to `last` occur, and those within reach matter.
        first = 1 - low - extent
        last = np.array(shape) - 1 - low
        starts = np.maximum(first, -widths)
        ends = np.minimum(last, widths)
        # A period need only keep the lags that matter from wrapping onto any other.
        least = np.max([last - starts + 1, ends - first + 1, extent, shape], axis=0)
        period = [scipy.fft.next_fast_len(int(n), real=True) for n in least]
        if math.prod(period) >= most_cells:
            return None
        require_memory(
            2.0 * np.dtype(real).itemsize * math.prod(period),
            f"Kriging by an FFT of shape {tuple(period)}",
            "Pass chunks=, or ask for a window of the mesh.",
        )
        lags = [
            np.arange(a, b + 1).astype(int) for a, b in zip(starts, ends, strict=True)
        ]
        spectrum = _spectrum(kernel, basis, lags, low, period, real, workers)
        return cls(nodes - low[:, None], period, spectrum)

    @cached_property
    def _lines(self) -> tuple[Ints, Ints, Ints]:
        """Where the data lie, by lines of nodes along the last axis.

        It holds the shape of the data's bounding box, the lines of that box that have
        any data, and each datum's flat index in an array of just those lines.
        """
        extent = self.nodes.max(axis=1) + 1
        flat = np.ravel_multi_index(tuple(self.nodes[:-1]), extent[:-1])
        used = np.bincount(flat) > 0
        line = (np.cumsum(used) - 1)[flat]
        return extent, np.flatnonzero(used), line * extent[-1] + self.nodes[-1]

    def add(self, out: Floats, weights: Floats, workers: int) -> None:
        """Add to each of `out` (r, *shape) the sum for its `weights` (r, n)."""
        if len(out) >= 2 * workers and math.prod(self.period) < 1 << 21:
            run_tasks(
                lambda k: self._add_one(out[k], weights[k], 1), range(len(out)), workers
            )
        else:
            for k in steps(range(len(out))):
                self._add_one(out[k], weights[k], workers)

    def _add_one(self, out: Floats, weights: Floats, workers: int) -> None:
        """Add one member's sums. The FFT goes axis by axis, to skip empty lines."""
        out = np.atleast_2d(out)
        spectrum = self.spectrum
        *others, last = self.period
        extent, lines, places = self._lines
        sums = np.bincount(places, weights, lines.size * extent[-1])
        on_lines = sums.reshape(lines.size, -1).astype(spectrum.real.dtype, copy=False)
        along = scipy.fft.rfft(on_lines, last).T
        partial = np.empty((*out.shape[:-1], len(spectrum)), spectrum.dtype)

        def convolve(run: slice) -> None:
            planes = np.zeros((len(along[run]), *extent[:-1]), spectrum.dtype)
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


class EnclosedSums:
    """Sums from some nodes of an even grid to those same nodes, as a list of points."""

    def __init__(self, kernel: Kernel, grid: Grid, nodes: Ints, workers: int) -> None:
        """`nodes` are flat indices into the grid."""
        self._grid = grid
        self._nodes = nodes
        indices = np.array(np.unravel_index(nodes, grid.shape))
        self._on_the_grid = GridSums.of(kernel, grid, indices, workers)

    def add(self, out: Floats, weights: Floats, workers: int) -> None:
        """Add to `out` (r, n) the sums for `weights` (r, n)."""
        assert self._on_the_grid is not None
        for run in runs(len(out), _VALUES_AT_ONCE // self._grid.size):
            sums = np.zeros((run.stop - run.start, *self._grid.shape))
            self._on_the_grid.add(sums, weights[run], workers)
            out[run] += sums.reshape(len(sums), -1)[:, self._nodes]
