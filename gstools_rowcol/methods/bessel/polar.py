"""Isotropic fields on rings with evenly spaced angles, by the Bessel expansion.

On a ring of radius r, the field is the Fourier series

    xi(r, phi) = sum_k Re(h_k(r) exp(i k phi))

Each harmonic h_k is drawn on all the rings at once, from a factor of its covariance
matrix, and an inverse FFT sums the series. The orders that alias on those angles are
folded in, so nothing is truncated, and the field is exact for every model.
"""

from fractions import Fraction

import numpy as np
import scipy.fft

from ...core.mesh import Floats, Ints
from ...core.noise import Noise
from ...core.progress import steps
from ...core.sampler import TASK_NODES, boxes, deliver
from ...core.threads import run_tasks, runs
from .harmonics import Radial, Rings, ring_factors


def draw_harmonics(factors: Floats, noise: Noise, workers: int) -> np.ndarray:
    """Draw the harmonics h from their `factors` (order, ring, ring).

    The result is (realization, ring, order, 2), with the real and the imaginary part
    last. The field is sum_k Re(h_k exp(i k phi)).
    """
    orders, rings, _ = factors.shape
    harmonics = np.empty((orders, 2 * len(noise), rings))

    def draw(run: slice) -> None:
        white = noise.normal(
            *np.ix_(np.arange(run.start, run.stop), np.arange(2 * rings))
        )
        white = white.swapaxes(0, 1).reshape(-1, 2 * len(noise), rings)
        np.matmul(white, factors[run].swapaxes(1, 2), out=harmonics[run])

    run_tasks(draw, runs(orders, TASK_NODES // 2 // harmonics[0].size), workers)
    return harmonics.reshape(orders, len(noise), 2, rings).transpose(1, 3, 0, 2)


def as_complex(harmonics: Floats) -> np.ndarray:
    """Copy pairs (..., 2) of real and imaginary parts into a complex array."""
    out = np.empty(harmonics.shape[:-1], complex)
    out.real = harmonics[..., 0]
    out.imag = harmonics[..., 1]
    return out


def circle_of(angles: Floats, most: int = 4096) -> tuple[Floats, Ints] | None:
    """Find a full circle of evenly spaced angles that includes the given `angles`.

    Return the angular lags round that circle, and the index of each given angle on it.
    Return None if there is no such circle of moderate size.
    """
    most = max(64 * angles.size, most)
    turns = (angles - angles[0]) / (2 * np.pi)
    period = 1
    while period <= most:
        off = np.abs(turns - np.rint(turns * period) / period)
        if off.max() < 1e-14 * max(np.abs(angles).max(), 1):
            index = np.rint(turns * period).astype(np.intp) % period
            return 2 * np.pi / period * np.arange(period), index
        worst = Fraction(turns[off.argmax()] * period % 1).limit_denominator(
            most // period
        )
        if worst.denominator == 1:
            break
        period *= worst.denominator
    return _bent_circle(angles, most)


def _bent_circle(angles: Floats, most: int) -> tuple[Floats, Ints] | None:
    """Return a circle as `circle_of` does, for a sector whose step does not divide it.

    Lags within the sector keep their step. The longer ones, which no pair of nodes has,
    are bent smoothly, so that a whole number of them reaches pi.
    """
    count = angles.size
    span = abs(angles[-1] - angles[0])
    even = np.linspace(angles[0], angles[-1], count)
    if not 0 < span < 3 or np.abs(angles - even).max() > 1e-14 * np.abs(angles).max():
        return None
    step = span / (count - 1)
    half = round(np.pi / step)
    if not count + 2 <= half <= most // 2:
        return None
    beyond = np.clip((np.arange(2 * half) - count + 1) / (half - count + 1), 0, 1)
    bend = (np.pi - half * step) * beyond**3 * (10 - 15 * beyond + 6 * beyond**2)
    return step * np.arange(2 * half) + bend, np.arange(count)


class RingSampler:
    """Samples a field on rings, as an array (realization, row, angle, time).

    A row is a radius of a polar grid, or a latitude. `rings.index` lists the rings row
    by row, with any times running fastest. `circle` comes from `circle_of`.
    """

    def __init__(
        self,
        covariance: Radial,
        rings: Rings,
        circle: tuple[Floats, Ints],
        error: float,
        workers: int,
    ) -> None:
        lags, self._angles = circle
        self._rings = rings
        self._period = lags.size
        self._factors, self.error = ring_factors(
            covariance, rings, lags, lags.size // 2, error, workers
        )
        # irfft counts each order twice, except 0 and the last of an even period.
        self._factors[:, 1 : (lags.size + 1) // 2] /= 2
        self._whole = np.array_equal(self._angles, np.arange(lags.size))
        self._rows = rings.index.size

    def _noise_of(self, part: int, noise: Noise) -> Noise:
        """Return the noise of the even or the odd part. A plane has only one part."""
        return noise

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        out = out.reshape(len(out), self._rows, self._angles.size, -1)
        cells = self._rings.index.size * self._period
        for batch in steps(runs(len(out), 16 * TASK_NODES // cells)):
            self._sample_batch(
                out[batch].swapaxes(2, 3), noise[batch], workers, add=add
            )

    def _sample_batch(
        self, out: Floats, noise: Noise, workers: int, *, add: bool
    ) -> None:
        rings = self._rings
        times = out.shape[2]
        parts = [
            draw_harmonics(factors, self._noise_of(part, noise), workers)
            for part, factors in enumerate(self._factors)
        ]

        def synthesize(box: tuple[slice, ...]) -> None:
            members, rows = box
            own = slice(rows.start * times, rows.stop * times)
            index = rings.index[own]
            spectrum, *odd = (as_complex(part[members][:, index]) for part in parts)
            if rings.signs is not None:
                spectrum += rings.signs[own, None] * odd[0]
            values = scipy.fft.irfft(spectrum, self._period, norm="forward")
            on_axis = rings.places[0, index] == 0
            # A ring of radius 0 gets one value, without the rounding of the FFT.
            values[:, on_axis] = spectrum[:, on_axis, :1].real
            values = values if self._whole else values.take(self._angles, axis=2)
            deliver(out[box], values.reshape(out[box].shape), add=add)

        size = TASK_NODES // (len(parts) * times * self._period)
        run_tasks(synthesize, boxes(out.shape[:2], size), workers)
