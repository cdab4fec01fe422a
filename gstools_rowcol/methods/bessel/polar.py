"""Isotropic fields on polar grids with even angles, exact for every model."""

from fractions import Fraction

import numpy as np
import scipy.fft

from ...core.mesh import Floats, Ints, Polar
from ...core.noise import Noise
from ...core.progress import steps
from ...core.sampler import TASK_NODES, boxes, deliver
from ...core.threads import run_tasks, runs
from .harmonics import Radial, radial_factors


def draw_harmonics(factors: Floats, noise: Noise, workers: int) -> np.ndarray:
    """Return h (realization, ring, order): the field is sum Re(h exp(i k phi))."""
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
    """Copy (..., 2) into complex numbers."""
    out = np.empty(harmonics.shape[:-1], complex)
    out.real, out.imag = harmonics[..., 0], harmonics[..., 1]
    return out


def circle_of(angles: Floats, most: int = 4096) -> tuple[Floats, Ints] | None:
    """Return the angular lags of a periodic circle, and the place of each angle on it.

    Return None if the angles lie on no even circle of moderate size.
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
    """Serve a sector whose step does not divide the circle, by bending unused lags."""
    count, span = angles.size, abs(angles[-1] - angles[0])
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


class PolarSampler:
    def __init__(
        self,
        covariance: Radial,
        mesh: Polar,
        circle: tuple[Floats, Ints],
        error: float,
        workers: int,
    ) -> None:
        lags, self._angle_index = circle
        radii, self._ring_index = np.unique(mesh.radii, return_inverse=True)
        self._period = lags.size
        self._factors, self.error = radial_factors(
            covariance, radii, lags, lags.size // 2, error, workers
        )
        # irfft counts each order twice, but for 0 and the last of an even circle.
        self._factors[1 : (lags.size + 1) // 2] /= 2
        self._centre = mesh.radii == 0
        self._whole = np.array_equal(self._angle_index, np.arange(lags.size))

    def sample(self, out: Floats, noise: Noise, workers: int, add: bool) -> None:
        out = out.reshape(len(out), self._ring_index.size, -1)
        cells = self._factors.shape[1] * self._period
        for batch in steps(runs(len(out), 16 * TASK_NODES // cells)):
            self._sample_batch(out[batch], noise[batch], workers, add)

    def _sample_batch(self, out: Floats, noise: Noise, workers: int, add: bool) -> None:
        harmonics = draw_harmonics(self._factors, noise, workers)

        def synthesize(box: tuple[slice, ...]) -> None:
            members, rings = box
            spectrum = as_complex(harmonics[members])[:, self._ring_index[rings]]
            values = scipy.fft.irfft(spectrum, self._period, norm="forward")
            centre = self._centre[rings]
            values[:, centre] = spectrum[:, centre, :1].real  # Free of rounding.
            deliver(
                out[box], values if self._whole else values[..., self._angle_index], add
            )

        run_tasks(synthesize, boxes(out.shape[:2], TASK_NODES // self._period), workers)
