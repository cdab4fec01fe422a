"""Isotropic fields at any points of the plane, by the truncated Bessel expansion.

    xi(r, phi) = sum_{k=0..N} Re(h_k(r) exp(i k phi))

N is the *order* of the series. The radial processes h_k are drawn on rings. Those are
at the points' own radii if these are few. Otherwise the rings are evenly spaced, and
Lagrange polynomials interpolate between them.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
from scipy.special import comb

from ...core.mesh import Floats, Ints
from ...core.noise import Noise
from ...core.progress import steps
from ...core.sampler import TASK_NODES
from ...core.threads import run_tasks, runs
from .harmonics import Radial, plane_rings, ring_factors, truncation_errors
from .polar import as_complex, draw_harmonics

_MOST_OWN_RINGS = _MOST_RINGS = 320
"""Up to this many distinct radii, each gets its own ring. With more, this is the most
steps between evenly spaced rings."""
_MOST_ORDER = 8192
"""The highest order that is chosen without the user's asking."""
_STENCILS = (2, 4, 8, 16, 24)
"""The numbers of rings from which a point may be interpolated."""


def _lagrange(fraction: Floats, width: int) -> Floats:
    """Return the weights (n, width) of Lagrange interpolation on evenly spaced nodes.

    Each target lies `fraction` of a step past node (width - 1) // 2, which is the left
    one of the middle pair.
    """
    nodes = np.arange(width)
    distance = fraction[:, None] + (width - 1) // 2 - nodes
    signed = (-1.0) ** nodes * comb(width - 1, nodes)
    terms = signed / np.where(distance, distance, 1e-200)
    return terms / terms.sum(axis=1, keepdims=True)


def _interpolation_error(
    covariance: Radial, step: float, width: int, longest: float
) -> float:
    """Return the worst covariance error if both points of a pair are interpolated.

    Each is interpolated from `width` rings, `step` apart. Lags go up to `longest`.
    """
    fraction = np.linspace(0, 0.5, 5)[1:]
    weights = _lagrange(fraction, width)
    near = np.arange(-width, width + 0.1, 0.125) * step
    lags = np.r_[near, np.linspace(0, longest, 1000)]
    nodes = (np.arange(width) - (width - 1) // 2) * step
    # Pairs on one ray from the centre are the worst: the covariance is sharpest there.
    between = covariance(np.abs(lags[:, None] - nodes)) @ weights.T
    error = np.abs(between - covariance(np.abs(lags[:, None] - fraction * step))).max()
    return float(error * (1 + np.abs(weights).sum(axis=1).max()))


@dataclass(frozen=True, eq=False)
class Series:
    """The rings and the order of an expansion, and the error that they leave."""

    radius: float
    """The radius of the outermost point."""
    rings: Floats
    """The radii of the rings on which the harmonics are drawn."""
    width: int
    """The number of rings that a point is interpolated from; 1 if it lies on one."""
    order: int
    angles: int
    """The number of angles round the circle from which the c_k(r1, r2), the covariances
    of the harmonics, are computed."""
    truncation: float
    """The exact mean-square error of the series, at the outermost point."""
    error: float
    """The covariance error from truncation, aliasing and interpolation together."""

    @classmethod
    def design(
        cls,
        covariance: Radial,
        length: float,
        radii: Floats,
        order: int | None,
        error: float,
    ) -> Self:
        """Choose the rings and the order for points at these `radii`.

        Unless `order` is given, it is the least that keeps within `error`, or else the
        highest that takes no more than a few seconds.
        """
        rings = np.unique(radii)
        width = 1
        lost = 0.0
        radius = float(rings[-1])
        if rings.size > _MOST_OWN_RINGS:
            for count in np.geomspace(16, _MOST_RINGS, 10).round().astype(int):
                step = radius / count
                lost, width = min(
                    (_interpolation_error(covariance, step, w, 2 * radius), w)
                    for w in _STENCILS
                )
                if lost <= error / 8:
                    break
            rings = (np.arange(count + width // 2 + 1) + 0.5) * step
        # Interpolation can magnify the truncation error by (sum of |weights|)^2.
        gain = (
            np.abs(_lagrange(np.array([0.5]), width)).sum() ** 2 if width > 1 else 1.0
        )

        def tails(r: float, most: int) -> Floats:
            return truncation_errors(covariance, length, r, most)

        def worst_tails(most: int) -> Floats:
            return np.max(
                [tails(share * rings[-1], most) for share in (0.5, 0.8, 1)], axis=0
            )

        if order is None:
            affordable = min(
                2e7 / rings.size**2, 2e9 / (radii.size * (width + 4)), _MOST_ORDER
            )
            for most in (64, 512, _MOST_ORDER):
                most = max(min(most, int(affordable)), 8)
                enough = gain * worst_tails(most) <= error / 2
                if enough.any() or most >= int(affordable):
                    break
            order = int(enough.argmax()) if enough.any() else most
        # Orders past angles - order alias onto those kept, and count a second time.
        angles = scipy.fft.next_fast_len(8 * order + 64, real=True)
        left_out = worst_tails(angles - order - 1)
        if left_out[order + 8] <= error / 16:
            angles = 2 * order + 10
        bound = gain * (left_out[order] + left_out[angles - order - 1]) + lost
        return cls(
            radius, rings, width, order, angles, float(tails(radius, order)[-1]), bound
        )

    def stencil(self, radii: Floats) -> tuple[Ints, Floats]:
        """Return the first ring that each point draws on, and the weights (n, width).

        A negative index means a ring past the centre, on the opposite ray.
        """
        if self.width == 1:
            return self.rings.searchsorted(radii), np.ones((radii.size, 1))
        below, fraction = np.divmod(radii / (2 * self.rings[0]) - 0.5, 1)
        return below.astype(np.intp) - (self.width - 1) // 2, _lagrange(
            fraction, self.width
        )


class SeriesSampler:
    """Sums a truncated `Series` at points with these `radii` and `angles`."""

    def __init__(
        self,
        covariance: Radial,
        series: Series,
        radii: Floats,
        angles: Floats,
        error: float,
        workers: int,
    ) -> None:
        self.series = series
        self._radii = radii
        self._angles = angles
        lags = 2 * np.pi / series.angles * np.arange(series.angles)
        rings = plane_rings(series.rings, series.order)
        (self._factors,), missed = ring_factors(
            covariance, rings, lags, series.order, error / 16, workers
        )
        rounding = 1e-14 * math.sqrt(series.angles) * float(covariance(np.zeros(1))[0])
        self.error = series.error + 4 * missed + rounding
        by_radius = np.argsort(radii)
        size = min(256, (1 << 16) // (series.order + 1))
        self._groups = [by_radius[run] for run in runs(radii.size, size)]

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        out = out.reshape(len(out), -1)
        size = 4 * TASK_NODES // self._factors[..., 0].size
        for batch in steps(runs(len(out), size)):
            self._sample_batch(out[batch], noise[batch], workers, add=add)

    def _sample_batch(
        self, out: Floats, noise: Noise, workers: int, *, add: bool
    ) -> None:
        harmonics = as_complex(
            draw_harmonics(self._factors, noise, workers).swapaxes(0, 1)
        )
        orders = np.arange(harmonics.shape[2])
        width = self.series.width
        # Stencils may reach past the centre. The ring at -r is that at r, turned by pi.
        mirrored = harmonics[: width // 2][::-1] * (-1.0) ** orders
        harmonics = np.concatenate([mirrored, harmonics]).view(float)

        def evaluate(group: Ints) -> None:
            first, weights = self.series.stencil(self._radii[group])
            rows = first + width // 2
            near = harmonics[rows.min() : rows.max() + width]
            waves = np.empty((group.size, orders.size), complex)
            waves[:, :1] = 1
            waves[:, 1:] = np.exp(-1j * self._angles[group, None])
            waves = np.cumprod(waves, axis=1).view(float)
            on_rings = (waves @ near.reshape(-1, waves.shape[1]).T).reshape(
                group.size, len(near), -1
            )
            rings = (first - first.min())[:, None] + np.arange(width)
            picked = on_rings[np.arange(group.size)[:, None], rings]
            values = np.einsum("pw,pwr->rp", weights, picked)
            out[:, group] = values + out[:, group] if add else values

        run_tasks(evaluate, self._groups, workers)
