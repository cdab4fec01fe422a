"""The near scale levels of a rough field, on an even grid.

Near levels are finer than the grid's spacing, so their covariance C spans few nodes.
They are sampled as a moving average of white noise at the nodes, with the kernel

    inverse FFT of sqrt(FFT of C)

cut to a short window.
"""

import itertools
import math
from functools import reduce
from typing import Any

import numpy as np
import scipy.fft

from ....core.mesh import Floats, Grid, Ints
from ....core.noise import Noise, coordinate_address
from ....core.sampler import TASK_NODES, deliver
from ....core.threads import run_tasks, runs
from .convolution import Convolution
from .cusp import Correlation

GROWTH = (1.0, 1.4, 2.0, 3.0, 4.5, 7.0)
"""The multiples of a window's width that are tried, until its error is small enough."""
MOST_CELLS = 1 << 23
"""A kernel is not widened further once its FFT has more cells than this."""


class NodeLattice:
    """The nodes of an even grid, continued without end, as addresses for noise.

    Only the `live` axes count, which are those with more than one node.
    """

    def __init__(self, whitening: Floats, grid: Grid) -> None:
        whole = grid.whole
        self.live = np.array(whole.shape) > 1
        self.whitening = whitening
        self.corner = np.array([x.min() for x in whole.axes])
        self.steps = np.array(
            [np.ptp(x) / (x.size - 1) for x in whole.axes if x.size > 1]
        )
        self.basis = whitening[:, self.live] * self.steps
        """(dim, live axis), the lag of one step, in isotropic coordinates."""
        # The address of the corner, counted from the origin so that windows of one grid
        # agree. With the offset 1 / pi, rounding does not decide for cell centres.
        self.first = np.floor(self.corner[self.live] / self.steps + 1 / math.pi).astype(
            np.int64
        )

    @property
    def spacing(self) -> float:
        """The side of a cube with the volume of a cell, in isotropic coordinates."""
        sides = np.linalg.svd(self.basis, compute_uv=False)
        return float(np.exp(np.log(sides).mean()))

    def noise(self, noise: Noise) -> Noise:
        """Return the noise of this grid, given its place along the axes of one node.

        Parallel sections would otherwise get copies of one field.
        """
        for address in coordinate_address(self.corner[~self.live]):
            noise = noise.child(int(address >> np.uint64(2)))
        return noise

    def window(self, reach: float) -> Ints:
        """Return how many steps along each live axis the distance `reach` can span."""
        return (reach * np.linalg.norm(np.linalg.pinv(self.basis), axis=1)).astype(int)

    def distances(self, half: Ints, offsets: Floats) -> Floats:
        """Return the distances (n, *window) from n points to the nodes round one node.

        The points lie at the isotropic `offsets` (dim, n) from that node, and the
        window goes `half` steps either way.
        """
        steps = np.ix_(*(np.arange(-k, k + 1) for k in half))
        offsets = offsets.reshape(*offsets.shape, *[1] * len(steps))
        rows = zip(self.basis, offsets, strict=True)
        lags = (sum(map(np.multiply, row, steps)) - x for row, x in rows)
        return np.sqrt(reduce(np.add, (lag**2 for lag in lags)))


def _wrapped_spectrum(values: Floats, period: list[int]) -> np.ndarray:
    """Return the real FFT of `values` (n, *window), padded with zeros to `period`.

    The middle of the window is taken as the origin.
    """
    wrapped = np.zeros((len(values), *period))
    window: Any = slice(None), *_window_in(np.array(values.shape[1:]) // 2)
    wrapped[window] = values
    return scipy.fft.rfftn(wrapped, period)


def _window_in(half: Ints) -> tuple[Ints, ...]:
    """Return the index of the entries within `half` of a periodic array's origin."""
    return np.ix_(*(np.arange(-k, k + 1) for k in half))


class NearGrid:
    """Samples a short-ranged `covariance` on an even grid, as a moving average.

    `error` is the covariance error to aim for. The covariance must be under a quarter
    of it beyond the distance `reach`.
    """

    def __init__(
        self,
        nodes: NodeLattice,
        grid: Grid,
        covariance: Correlation,
        reach: float,
        error: float,
    ) -> None:
        self.nodes = nodes
        self.allowed = error
        self.covariance = covariance
        self.reach = reach
        window = nodes.window(reach)
        self._values = covariance(
            nodes.distances(window, np.zeros((len(nodes.basis), 1)))
        )
        for growth in GROWTH:
            half = np.ceil(growth * window).astype(int)
            period = [scipy.fft.next_fast_len(4 * k + 1, real=True) for k in half]
            spectrum = _wrapped_spectrum(self._values, period)[0].real
            kernel = scipy.fft.irfftn(self._root(spectrum), period)[_window_in(half)]
            reached = np.abs(scipy.fft.rfftn(kernel, period)) ** 2
            missed = float(np.abs(scipy.fft.irfftn(reached - spectrum, period)).max())
            self.error = missed + error / 4
            if self.error <= error or math.prod(period) > MOST_CELLS:
                break
        self.convolution = Convolution(kernel)
        self._place(grid)

    def _root(self, spectrum: Floats) -> Floats:
        # A little white noise keeps the root smooth, and so the kernel short.
        return np.sqrt(np.maximum(spectrum, 0) + self.allowed / 4)

    def _place(self, grid: Grid) -> None:
        """Find the address of the lowest node, and the index that makes axes ascend."""
        nodes = self.nodes
        axes = list(itertools.compress(grid.axes, nodes.live))
        least = np.array([x.min() for x in axes]) - nodes.corner[nodes.live]
        self.low = nodes.first + np.rint(least / nodes.steps).astype(np.int64)
        self._ascending = tuple(
            slice(None, None, 1 if x[0] <= x[-1] else -1) if live else 0
            for x, live in zip(grid.axes, nodes.live, strict=True)
        )

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        noise = self.nodes.noise(noise)
        out = out[:, *self._ascending]

        def sample_box(box: tuple[slice, ...]) -> None:
            members, *nodes = box
            low = self.low + [run.start for run in nodes]
            values = self.convolution.on_box(
                noise[members], low, np.array(out[box].shape[1:])
            )
            deliver(out[box], values, add=add)

        side = self.convolution.side
        tiles = [runs(n, -(-n // -(-n // side))) for n in out.shape[1:]]
        along = zip(tiles, self.convolution.kernel.shape, strict=True)
        cells = math.prod(cut[0].stop + taps for cut, taps in along)
        batches = runs(len(out), TASK_NODES // cells)
        run_tasks(sample_box, list(itertools.product(batches, *tiles)), workers)

    def weights(self, offsets: Floats, half: Ints) -> tuple[Floats, float]:
        """Return the weights (n, *window) on the noise round a node, and their error.

        The weights give n points between the nodes their covariance with all nodes. The
        points lie at the isotropic `offsets` (dim, n) from that node, and the window
        goes `half` steps either way.
        """
        own = np.array(self.convolution.kernel.shape) // 2
        period = [scipy.fft.next_fast_len(2 * k + 1, real=True) for k in half + own]
        root = self._root(_wrapped_spectrum(self._values, period).real)
        kernel = _wrapped_spectrum(self.convolution.kernel[None], period)
        window = self.nodes.window(self.reach) + 1
        parts = []
        missed = 0.0
        for run in runs(offsets.shape[1], TASK_NODES // math.prod(period)):
            wanted = self.covariance(self.nodes.distances(window, offsets[:, run]))
            spectrum = _wrapped_spectrum(wanted, period)
            parts.append(
                scipy.fft.irfftn(spectrum / root, period)[:, *_window_in(half)]
            )
            misfit = _wrapped_spectrum(parts[-1], period) * kernel - spectrum
            missed = max(missed, np.abs(scipy.fft.irfftn(misfit, period)).max())
        return np.concatenate(parts), missed + self.allowed / 4
