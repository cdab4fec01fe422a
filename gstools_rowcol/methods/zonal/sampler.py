"""Isotropic fields on rings about one axis: a Fourier series along each ring.

It is the Bessel expansion of a polar grid, with rings at any heights. Each wavenumber
has its own factor over the rings.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from ...core.memory import require_memory
from ...core.mesh import Floats, Ints
from ...core.noise import Noise
from ...core.progress import steps
from ...core.sampler import TASK_NODES, boxes, deliver
from ...core.threads import run_tasks, runs
from ..bessel.harmonics import Radial, factor_harmonics
from ..bessel.polar import as_complex, draw_harmonics


@dataclass(frozen=True, eq=False)
class Rings:
    """The distinct rings; only the northern ones, if the south mirrors them."""

    places: Floats
    """(radius, height, [time], ring)"""
    index: Ints
    """The distinct ring of each given one."""
    signs: Floats | None
    """The side of each given ring, if they are mirrored."""

    @classmethod
    def of(cls, places: Floats, rounding: float) -> Self:
        folded = places.copy()
        folded[1] = np.abs(folded[1])
        (_, first, index), (_, northern, mirror) = (
            np.unique(np.rint(x / rounding) + 0.0, True, True, axis=1)
            for x in (places, folded)
        )
        # The sum and the difference of the sides are independent, and half the size.
        if northern.size < 0.6 * first.size:
            return cls(folded[:, northern], mirror.ravel(), np.sign(places[1]))
        return cls(places[:, first], index.ravel(), None)

    def entries(self, period: int) -> int:
        """Return the size of all factors."""
        return (
            (1 + (self.signs is not None))
            * self.places.shape[1] ** 2
            * (period // 2 + 1)
        )


class ZonalSampler:
    """Fills (realization, latitude, longitude, time). Rings go by latitude, time."""

    def __init__(
        self,
        covariance: Radial,
        rings: Rings,
        circle: tuple[Floats, Ints],
        latitudes: int,
        error: float,
        workers: int,
    ) -> None:
        lags, self._longitudes = circle
        self._rings, self._period, self._latitudes = rings, lags.size, latitudes
        require_memory(
            8.0 * rings.entries(lags.size + 16),
            f"The zonal expansion on {rings.places.shape[1]:,} rings",
            "Use fewer latitudes or times, or rc.SRF with generator='auto'.",
        )
        self._factors = _harmonics(covariance, rings, lags, workers)
        share = error / len(self._factors)
        self.error = sum(
            factor_harmonics(f, lags.size, share, workers) for f in self._factors
        )
        # irfft counts each order twice, but for 0 and the last of an even circle.
        self._factors[:, 1 : (lags.size + 1) // 2] /= 2

    def sample(self, out: Floats, noise: Noise, workers: int, add: bool) -> None:
        out = out.reshape(len(out), self._latitudes, self._longitudes.size, -1)
        cells = self._rings.index.size * self._period
        for batch in steps(runs(len(out), 16 * TASK_NODES // cells)):
            self._sample_batch(out[batch].swapaxes(2, 3), noise[batch], workers, add)

    def _sample_batch(self, out: Floats, noise: Noise, workers: int, add: bool) -> None:
        rings, times = self._rings, out.shape[2]
        parts = [
            draw_harmonics(f, noise.child(k), workers)
            for k, f in enumerate(self._factors)
        ]

        def synthesize(box: tuple[slice, ...]) -> None:
            members, rows = box
            own = slice(rows.start * times, rows.stop * times)
            index = rings.index[own]
            spectrum = as_complex(parts[0][members][:, index])
            if rings.signs is not None:
                spectrum += rings.signs[own, None] * as_complex(
                    parts[1][members][:, index]
                )
            values = scipy.fft.irfft(spectrum, self._period, norm="forward")
            poles = rings.places[0, index] == 0
            values[:, poles] = spectrum[:, poles, :1].real  # Free of rounding.
            deliver(
                out[box], values.take(self._longitudes, 2).reshape(out[box].shape), add
            )

        run_tasks(
            synthesize,
            boxes(out.shape[:2], TASK_NODES // (2 * times * self._period)),
            workers,
        )


def _harmonics(covariance: Radial, rings: Rings, lags: Floats, workers: int) -> Floats:
    """Return the covariances (part, wavenumber, ring, ring)."""
    radii, heights = rings.places[:2]
    sides = np.array([1.0] if rings.signs is None else [1.0, -1.0])
    half = np.sin(lags[: lags.size // 2 + 1] / 2) ** 2
    matrices = np.empty((sides.size, half.size, radii.size, radii.size))

    def transform(task: tuple[int, slice]) -> None:
        ring, others = task
        apart = np.delete(rings.places[:, others] - rings.places[:, [ring]], 1, axis=0)
        squares = (apart**2).sum(axis=0) + (
            heights[ring] - np.outer(sides, heights[others])
        ) ** 2
        product = radii[ring] * radii[others]
        values = covariance(np.sqrt(squares[..., None] + 4 * np.outer(product, half)))
        if sides.size == 2:
            values = np.array([values[0] + values[1], values[0] - values[1]]) / 2
        harmonics = scipy.fft.irfft(values, lags.size)[..., : half.size].swapaxes(1, 2)
        harmonics[:, 1:, product == 0] = 0  # A pole has one value, exactly.
        matrices[:, :, ring, others] = harmonics

    def mirror(k: int) -> None:
        for matrix in matrices[:, k]:
            matrix[...] = np.tril(matrix) + np.tril(matrix, -1).T

    size = (1 << 16) // half.size
    run_tasks(
        transform,
        [(i, run) for i in range(radii.size) for run in runs(i + 1, size)],
        workers,
    )
    run_tasks(mirror, range(half.size), workers)
    return matrices
