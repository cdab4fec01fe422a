"""The Gaussian covariance model as a moving average of white noise on a lattice.

This is a discrete process convolution. In coordinates u = T x the field is

    f(x) = amplitude * sum_n w_n prod_k g(u_k - n_k),    g(r) = exp(-c r^2)

with white noise w on the integer points n, the *cells* of the lattice. The kernel g is
the *bump*. It is cut to a few cells along each axis, its *taps*. The covariance is
``variance * exp(-c |du|^2 / 2)``, but for the errors of the lattice step and of that
cut.

T is lower triangular, so each row of cells is shifted against the one before. That is
the sheared form of rows and columns, with a shift that need not be a whole number. The
lattice depends on the model and the tolerance alone, never on the mesh.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.linalg.lapack import dgeqrf

from ...core.mesh import Floats
from ...core.noise import Noise
from ...kernels.bumps import Bump

_ROUNDING = 2e-14
"""The share of the variance that is allowed for floating-point rounding."""


def _axis_error(sharpness: float, radius: float) -> float:
    """Bound one axis's covariance error from aliasing and from cutting the bump."""
    aliasing = 2 * sum(
        math.exp(-((math.pi * m) ** 2) / (2 * sharpness)) for m in (1, 2, 3)
    )
    tails = [math.exp(-sharpness * (radius + step) ** 2) for step in range(8)]
    left_out = tails[0] + 2 * sum(tails[1:])
    return aliasing + 2 * math.sqrt(2 * sharpness / math.pi) * left_out


@lru_cache(maxsize=256)
def _narrowest_bump(dim: int, tol: float) -> tuple[int, float, float, float]:
    """Find the narrowest bump whose relative covariance error is within `tol`.

    Return its width in cells, its sharpness c, the `Lattice.slack` and the error. If no
    width is enough, the widest is returned.
    """
    slack = min(tol / 100, 1e-11)
    for width in range(4, 36):
        # This sharpness makes aliasing and the cut's error fall at the same rate.
        sharpness = math.pi * math.sqrt(2) / width
        error = math.expm1(dim * _axis_error(sharpness, width / 2))
        error += 2 * dim * slack + _ROUNDING
        if error <= tol:
            break
    return width, sharpness, slack, error


def triangular(whitening: Floats) -> Floats:
    """Return the lower triangular T with T'T = W'W, without forming the product."""
    dim = whitening.shape[1]
    packed = dgeqrf(whitening[:, ::-1])[0][dim - 1 :: -1, ::-1].tolist()
    factor = np.zeros((dim, dim))
    for j in range(dim):
        # Right angles and isotropy leave rounding errors in place of zeros. If they
        # stayed, the lattice would count as sheared, which takes more work.
        rounding = 1e-15 * math.hypot(*(row[j] for row in packed[j:]))
        for i, row in enumerate(packed[j:], j):
            if i == j or abs(row[j]) >= rounding:
                factor[i, j] = row[j] if row[i] > 0 else -row[j]
    return factor


@dataclass(frozen=True, eq=False)
class Lattice:
    """The lattice and the bump for the covariance ``variance * exp(-|W x|^2)``."""

    transform: Floats
    """T (dim, dim), which maps coordinates to cells."""
    sharpness: float
    """The c of the bump exp(-c r^2), with r in cells."""
    taps: tuple[int, ...]
    """The number of cells along each axis that one place draws on."""
    amplitude: float
    """The height of the bump that gives the field its variance."""
    slack: float
    """How far a place may be moved, in cells, with `error` still a bound."""
    error: float
    """A bound on the absolute error of the covariance."""
    margin: int = 0
    """Extra taps at either end, which only shrink the jump where the bump is cut."""

    @classmethod
    def design(
        cls, whitening: Floats, variance: float, tol: float, margin: int = 0
    ) -> Self:
        """Return the lattice with the fewest taps for the relative error `tol`."""
        dim = len(whitening)
        width, sharpness, slack, error = _narrowest_bump(dim, tol)
        transform = triangular(whitening) * math.sqrt(2 / sharpness)
        amplitude = math.sqrt(variance) * (2 * sharpness / math.pi) ** (dim / 4)
        # The shear by each earlier axis is rounded to whole cells by itself, and so
        # moves the taps by up to half a cell. So an axis has one more tap for each.
        taps = tuple(range(width + 2 * margin, width + 2 * margin + dim))
        return cls(
            transform, sharpness, taps, amplitude, slack, error * variance, margin
        )

    @property
    def dim(self) -> int:
        return len(self.taps)

    def noise_on(self, noise: Noise, cells: Iterable[range]) -> Floats:
        """Return the white noise (realization, *box shape) on a box of cells.

        The addresses are shifted by `margin`, so that every margin gives one field.
        """
        return noise.box(
            *(range(x.start - self.margin, x.stop - self.margin) for x in cells)
        )

    @cached_property
    def bumps(self) -> tuple[Bump, ...]:
        """The 1-D bump of each axis. The first carries the amplitude."""
        return tuple(
            Bump(self.sharpness, taps, 1.0 if axis else self.amplitude)
            for axis, taps in enumerate(self.taps)
        )
