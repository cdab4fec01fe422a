"""The Gaussian covariance as a sum of bumps on a sheared lattice.

In coordinates ``u = T x`` the field is ``sum_n w_n prod_k g(u_k - n_k)``, with white
noise ``w`` on the integer points ``n`` and the bump ``g(r) = exp(-c r^2)``. ``T`` is
lower triangular, which is the sheared form of rows and columns with a real shift.
The lattice depends on the model and the tolerance alone, never on the mesh.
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
    """Return its width in cells, its sharpness, the slack and the error."""
    slack = min(tol / 100, 1e-11)
    for width in range(4, 36):
        # This sharpness makes the two errors fall at the same rate.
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
        # Right angles and isotropy leave rounding dust, which would cost a shear.
        dust = 1e-15 * math.hypot(*(row[j] for row in packed[j:]))
        for i, row in enumerate(packed[j:], j):
            if i == j or abs(row[j]) >= dust:
                factor[i, j] = row[j] if row[i] > 0 else -row[j]
    return factor


@dataclass(frozen=True, eq=False)
class Lattice:
    """The lattice for the covariance ``variance * exp(-|W x|^2)``."""

    transform: Floats
    """T, (dim, dim)."""
    sharpness: float
    """c."""
    taps: tuple[int, ...]
    """The lattice points along each axis that one place draws on."""
    amplitude: float
    slack: float
    """The displacement, in cells, that `error` leaves room for."""
    error: float
    margin: int = 0
    """The taps at either end that only lower the step where a bump is cut."""

    @classmethod
    def design(
        cls, whitening: Floats, variance: float, tol: float, margin: int = 0
    ) -> Self:
        dim = len(whitening)
        width, sharpness, slack, error = _narrowest_bump(dim, tol)
        transform = triangular(whitening) * math.sqrt(2 / sharpness)
        amplitude = math.sqrt(variance) * (2 * sharpness / math.pi) ** (dim / 4)
        # Each shear is rounded apart, and moves the window by up to half a cell.
        taps = tuple(range(width + 2 * margin, width + 2 * margin + dim))
        return cls(
            transform, sharpness, taps, amplitude, slack, error * variance, margin
        )

    @property
    def dim(self) -> int:
        return len(self.taps)

    def noise_on(self, noise: Noise, cells: Iterable[range]) -> Floats:
        """Return that of a box of cells. It gives one field, whatever the margin."""
        return noise.box(
            *(range(x.start - self.margin, x.stop - self.margin) for x in cells)
        )

    @cached_property
    def bumps(self) -> tuple[Bump, ...]:
        """That of each axis. The first carries the amplitude."""
        return tuple(
            Bump(self.sharpness, taps, 1.0 if axis else self.amplitude)
            for axis, taps in enumerate(self.taps)
        )
