"""Plane waves at scattered points: summed on a lattice, and carried by splines."""

from dataclasses import replace

import numpy as np

from ...core.mesh import Floats, Ints
from ...core.noise import Noise
from ...core.sampler import Sampler
from ..splines import SplineSampler, covariance_loss, response
from .plane_waves import Waves, WaveSampler

_DEGREES = {1: 11, 2: 11, 3: 7, 4: 5}


class _Coefficients:
    halo = 0

    def __init__(self, waves: Waves, step: float, degree: int) -> None:
        self.step, self.degree = step, degree
        self.side = round(2 ** (18 / len(waves.wavevectors)))
        gains = response(degree, step * waves.wavevectors).prod(axis=0)
        self._waves = replace(waves, amplitudes=waves.amplitudes / gains)

    def on_box(self, noise: Noise, low: Ints, shape: Ints) -> Floats:
        axes = [
            self.step * np.arange(a, a + n) for a, n in zip(low, shape, strict=True)
        ]
        out = np.empty((len(noise), *shape))
        WaveSampler(self._waves, np.eye(len(axes)), axes).sample(out, noise, 1, False)
        return out


def waves_at(waves: Waves, places: Floats, error: float) -> Sampler:
    """Plan the waves at `places` (dim, n), in radians, adding at most `error`."""
    dim, variance = len(places), float(waves.amplitudes @ waves.amplitudes)
    degree = _DEGREES[dim]
    for step in 2 * 0.9 ** np.arange(40):
        loss = covariance_loss(degree, step * waves.wavevectors)
        lost = waves.amplitudes**2 @ np.expm1(np.log1p(loss).sum(axis=0))
        if lost <= error:
            break
    rounding = 1e-15 * variance * np.abs(places).max()
    source = _Coefficients(waves, step, degree)
    return SplineSampler(source, places, waves.error + lost + rounding)
