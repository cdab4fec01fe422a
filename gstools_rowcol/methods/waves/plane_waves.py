"""Band-limited covariances as sums of plane waves: the spectral method.

    f(x) = sum_j a_j (u_j cos(k_j' W x) - v_j sin(k_j' W x))

with independent standard normals u and v. The wavevectors k_j are not random: they and
the variances a_j^2 are the points and weights of a Gauss rule for the spectrum. Such a
covariance decays too slowly for circulant embedding, but over a bounded mesh the rule
reaches any accuracy with finitely many waves.
"""

import itertools
import math
from collections.abc import Sequence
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
    """Return the Gauss-Jacobi rule for the density (1 - t^2)^exponent on (-1, 1).

    The weights sum to 1. The exponent -1 means equal masses at t = -1 and t = 1.
    """
    if exponent < -1 + 1e-12:
        return np.array([-1.0, 1.0]), np.array([0.5, 0.5])
    nodes, weights = roots_jacobi(order, exponent, exponent)
    return nodes, weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Band:
    """The J-Bessel covariance ``variance * 0F1(nu + 1; -|W x|^2 / 4)``.

    W is the `whitening`. In the coordinates W x, the spectrum fills the unit ball, or
    for nu = dim / 2 - 1 the unit sphere.
    """

    whitening: Floats
    variance: float
    nu: float


def span_of(band: Band, extents: Sequence[float]) -> float:
    """Return the largest ``|W x|``, in radians, of a lag x in a box of these sides."""
    corners = itertools.product(*[(-extent, extent) for extent in extents])
    return np.linalg.norm(np.array(list(corners)) @ band.whitening.T, axis=1).max()


@dataclass(frozen=True, eq=False)
class Waves:
    """The plane waves whose sum has the covariance of a `Band`, up to some lag."""

    wavevectors: Floats
    """(dim, wave), in the unit ball."""
    amplitudes: Floats
    """The standard deviation of each wave."""
    error: float
    """A bound on the absolute error of the covariance, up to that lag."""

    @classmethod
    def of(cls, band: Band, span: float, error: float, most: float) -> Self | None:
        """Return waves that are within `error` at lags up to `span` radians.

        Return None if that takes more than `most` waves.
        """
        dim = len(band.whitening)
        # A rule of order n is exact below degree 2 n, and exp(i span t) has the
        # Chebyshev coefficients 2 J_m(span).
        degrees = 4 * (int(span) // 4 + 1) + np.arange(int(40 * (1 + span ** (1 / 3))))
        tails = np.cumsum(np.abs(jv(degrees, span))[::-1])[::-1][::4]
        bounds = band.variance * (4 * dim * tails + 1e-14 * (10 + span))
        enough = min(int((bounds > error).sum()), bounds.size - 1)
        order = int(degrees[4 * enough]) // 2

        exponents = [band.nu - (axis + 1) / 2 for axis in range(dim)]
        count = math.prod(2 if e < -1 + 1e-12 else order for e in exponents) // 2
        if count > most:
            return None
        k = np.empty((0, 1))
        weights = np.full(1, 2 * band.variance)
        left = np.ones(1)
        for axis, exponent in enumerate(exponents):
            t, share = _rule(order, exponent)
            if axis == 0:  # The wavevectors k and -k give the same covariance.
                share = share[t > 0]
                t = t[t > 0]
            k = np.vstack([np.repeat(k, t.size, axis=1), np.outer(left, t).ravel()])
            weights = np.outer(weights, share).ravel()
            left = np.outer(left, np.sqrt(1 - t * t)).ravel()
        return cls(k, np.sqrt(weights), bounds[enough])


def most_waves(shape: Sequence[int]) -> float:
    """Return the number of waves that takes about a minute on a grid of this shape."""
    return 5e11 / (math.prod(shape) + 500 * sum(shape))


class WaveSampler:
    """Samples a sum of waves on the grid with the given axes.

    Phases count from the origin. A wave is a product over the axes, so the sum is a
    matrix product.
    """

    def __init__(self, waves: Waves, whitening: Floats, axes: Sequence[Floats]) -> None:
        self.error = waves.error
        self.amplitudes = waves.amplitudes
        self.wavevectors = whitening.T @ waves.wavevectors
        self._axes = axes

    @classmethod
    def plan(cls, band: Band, grid: Grid, error: float) -> Self | None:
        """Return a sampler with the fewest waves for this grid, or None if too many."""
        span = span_of(band, [float(np.ptp(x)) for x in grid.axes])
        waves = Waves.of(band, span, error, most_waves(grid.shape))
        axes = [x - x[0] for x in grid.axes]
        return cls(waves, band.whitening, axes) if waves else None

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        def sample_box(box: tuple[slice, ...]) -> None:
            members, *nodes = box
            places = [x[run] for x, run in zip(self._axes, nodes, strict=True)]
            total = np.zeros((out[box][..., 0].size, places[-1].size))
            for run in runs(self.amplitudes.size, _WAVES_AT_ONCE):
                pairs = np.arange(2 * run.start, 2 * run.stop)
                left = noise[members].normal(pairs).view(complex) * self.amplitudes[run]
                along = zip(places, self.wavevectors, strict=True)
                *phases, right = (np.exp(1j * np.outer(x, k[run])) for x, k in along)
                for phase in phases:
                    left = (left[:, None] * phase).reshape(-1, phase.shape[1])
                total += left.view(float) @ right.conj().view(float).T
            deliver(out[box], total.reshape(out[box].shape), add=add)

        sides = [512]
        rows = TASK_NODES // 128
        for count in out.shape[-2::-1]:
            sides.insert(0, rows)
            rows //= min(count, rows)
        run_tasks(
            sample_box, list(itertools.product(*map(runs, out.shape, sides))), workers
        )
