"""Band-limited covariances as sums of plane waves with Gaussian amplitudes.

Such a covariance decays too slowly to embed, but over a bounded mesh a Gauss rule
integrates its spectrum to any accuracy with finitely many waves.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import jv, roots_jacobi

from ...core.mesh import Floats, Grid
from ...core.noise import Noise
from ...core.sampler import TASK_NODES, deliver
from ...core.threads import run_tasks, runs

_WAVES_AT_ONCE = 128


def _rule(order: int, exponent: float) -> tuple[Floats, Floats]:
    """Return the Gauss rule for the density (1 - t^2)^exponent; -1 means t = +-1."""
    if exponent < -1 + 1e-12:
        return np.array([-1.0, 1.0]), np.array([0.5, 0.5])
    nodes, weights = roots_jacobi(order, exponent, exponent)
    return nodes, weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Band:
    """The covariance ``variance * 0F1(nu + 1; -|W x|^2 / 4)``.

    Its spectrum fills the unit ball, or for nu = dim / 2 - 1 the unit sphere.
    """

    whitening: Floats
    variance: float
    nu: float


@dataclass(frozen=True, eq=False)
class WaveSampler:
    grid: Grid
    wavevectors: Floats
    """(dim, wave)"""
    amplitudes: Floats
    error: float

    @classmethod
    def plan(cls, band: Band, grid: Grid, error: float) -> Self | None:
        """Return the sampler, or None if it would take over a minute or so."""
        dim = len(grid.shape)
        corners = itertools.product(*[(-np.ptp(x), np.ptp(x)) for x in grid.axes])
        span = np.linalg.norm(np.array(list(corners)) @ band.whitening.T, axis=1).max()
        # A rule of order n is exact below degree 2 n, and exp(i span t) has the
        # Chebyshev coefficients 2 J_m(span).
        degrees = 4 * (int(span) // 4 + 1) + np.arange(int(40 * (1 + span ** (1 / 3))))
        tails = np.cumsum(np.abs(jv(degrees, span))[::-1])[::-1][::4]
        bounds = band.variance * (4 * dim * tails + 1e-14 * (10 + span))
        enough = min(int((bounds > error).sum()), bounds.size - 1)
        order = int(degrees[4 * enough]) // 2

        exponents = [band.nu - (axis + 1) / 2 for axis in range(dim)]
        count = math.prod(2 if e < -1 + 1e-12 else order for e in exponents) // 2
        if count * (grid.size + 500 * sum(grid.shape)) > 5e11:
            return None
        k, weights, left = np.empty((0, 1)), np.full(1, 2 * band.variance), np.ones(1)
        for axis, exponent in enumerate(exponents):
            t, share = _rule(order, exponent)
            if axis == 0:  # A wave stands for its mirror image too.
                t, share = t[t > 0], share[t > 0]
            k = np.vstack([np.repeat(k, t.size, axis=1), np.outer(left, t).ravel()])
            weights = np.outer(weights, share).ravel()
            left = np.outer(left, np.sqrt(1 - t * t)).ravel()
        return cls(grid, band.whitening.T @ k, np.sqrt(weights), bounds[enough])

    def sample(self, out: Floats, noise: Noise, workers: int, add: bool) -> None:
        def sample_box(box: tuple[slice, ...]) -> None:
            members, *nodes = box
            places = [
                x[run] - x[0] for x, run in zip(self.grid.axes, nodes, strict=True)
            ]
            total = np.zeros((out[box][..., 0].size, places[-1].size))
            for run in runs(self.amplitudes.size, _WAVES_AT_ONCE):
                pairs = np.arange(2 * run.start, 2 * run.stop)
                left = noise[members].normal(pairs).view(complex) * self.amplitudes[run]
                *phases, right = (
                    np.exp(1j * np.outer(x, k[run]))
                    for x, k in zip(places, self.wavevectors, strict=True)
                )
                for phase in phases:
                    left = (left[:, None] * phase).reshape(-1, phase.shape[1])
                total += left.view(float) @ right.conj().view(float).T
            deliver(out[box], total.reshape(out[box].shape), add)

        sides, rows = [512], TASK_NODES // 128
        for count in out.shape[-2::-1]:
            sides.insert(0, rows)
            rows //= min(count, rows)
        run_tasks(
            sample_box, list(itertools.product(*map(runs, out.shape, sides))), workers
        )
