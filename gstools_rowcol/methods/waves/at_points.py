"""A sum of plane waves with random amplitudes, at scattered points.

The waves are summed on a lattice, an even auxiliary grid, and B-splines interpolate
from there. For a few points far apart, each wave is evaluated at each point. Places are
in radians: in coordinates in which the highest wavenumber is 1.
"""

import itertools
from dataclasses import replace

import numpy as np

from ...core.mesh import Floats, Ints
from ...core.noise import Noise
from ...core.sampler import Sampler, deliver, sampled
from ...core.threads import run_tasks, runs
from ..splines import SplineSampler, covariance_loss, response
from .plane_waves import Waves, WaveSampler

_DEGREES = {1: 11, 2: 11, 3: 7, 4: 5}
"""The degree of the splines, by dimension."""
_DIRECT_COST = 35.0
"""Rough nanoseconds to evaluate one wave at one point."""


class _WaveCoefficients:
    """The spline `Coefficients` of a sum of waves.

    Each amplitude is divided by the spline's frequency response, so that the spline
    passes through the field's values at the lattice points.
    """

    halo = 0

    def __init__(self, waves: Waves, step: float, degree: int) -> None:
        self.step = step
        self.degree = degree
        self.side = round(2 ** (18 / len(waves.wavevectors)))
        gains = response(degree, step * waves.wavevectors).prod(axis=0)
        self._waves = replace(waves, amplitudes=waves.amplitudes / gains)

    def on_box(self, noise: Noise, low: Ints, shape: Ints) -> Floats:
        axes = [
            self.step * np.arange(a, a + n) for a, n in zip(low, shape, strict=True)
        ]
        on_lattice = WaveSampler(self._waves, np.eye(len(axes)), axes)
        return sampled(on_lattice, shape.tolist(), noise, workers=1)


class _Direct:
    """Sums each wave at each point, which is cheaper for a few points far apart."""

    def __init__(self, waves: Waves, places: Floats, error: float) -> None:
        self.error = error
        self._waves = waves
        self._places = places

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        waves = self._waves
        flat = out.reshape(len(out), -1)

        def sample_box(box: tuple[slice, slice]) -> None:
            members, points = box
            total = np.zeros(flat[box].shape)
            for run in runs(waves.amplitudes.size, 256):
                white = noise[members].normal(np.arange(2 * run.start, 2 * run.stop))
                phases = self._places[:, points].T @ waves.wavevectors[:, run]
                phasors = waves.amplitudes[run] * np.exp(-1j * phases)
                total += white @ phasors.view(float).T
            deliver(flat[box], total, add=add)

        boxes = itertools.product(runs(len(out), 512), runs(flat.shape[1], 512))
        run_tasks(sample_box, list(boxes), workers)


def _lattice_cost(extents: Floats) -> float:
    """Return rough nanoseconds for one wave on a lattice over `extents` radians."""
    return 0.25 * float(np.prod(extents / 0.55 + 10))


def cost_of_a_wave(extents: Floats, count: int) -> float:
    """Return rough nanoseconds for one wave, by the cheaper of the two ways.

    The `count` points lie in a box whose sides are `extents` radians.
    """
    return min(_lattice_cost(extents), _DIRECT_COST * count)


def waves_at(waves: Waves, places: Floats, error: float) -> Sampler:
    """Plan the sum of the waves at `places` (dim, n), which are in radians.

    The splines add at most `error` to the waves' own covariance error.
    """
    dim = len(places)
    variance = float(waves.amplitudes @ waves.amplitudes)
    rounding = 1e-15 * variance * np.abs(places).max()
    if _DIRECT_COST * places.shape[1] < _lattice_cost(np.ptp(places, axis=1)):
        return _Direct(waves, places, waves.error + rounding)
    degree = _DEGREES[dim]
    for step in 2 * 0.9 ** np.arange(40):
        loss = covariance_loss(degree, step * waves.wavevectors)
        lost = waves.amplitudes**2 @ np.expm1(np.log1p(loss).sum(axis=0))
        if lost <= error:
            break
    source = _WaveCoefficients(waves, step, degree)
    return SplineSampler(source, places, waves.error + lost + rounding)
