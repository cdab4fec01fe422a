"""The Gaussian covariance as a sum of bumps on a sheared lattice.

In coordinates ``u = T x`` the field is ``sum_n w_n prod_k g(u_k - n_k)``, with white
noise ``w`` on the integer points ``n`` and the bump ``g(r) = exp(-c r^2)``. ``T`` is
lower triangular, which is the sheared form of rows and columns with a real shift.
The lattice depends on the model and the tolerance alone, never on the mesh.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from ...core.mesh import Floats
from ...core.noise import Noise
from ...kernels.bumps import Bump

_ROUNDING = 2e-14


@cache
def _axis_error(sharpness: float, radius: float) -> float:
    """Bound one axis's covariance error from aliasing and from cutting the bump."""
    aliasing = 2 * sum(
        math.exp(-((math.pi * m) ** 2) / (2 * sharpness)) for m in (1, 2, 3)
    )
    tails = [math.exp(-sharpness * (radius + step) ** 2) for step in range(8)]
    left_out = tails[0] + 2 * sum(tails[1:])
    return aliasing + 2 * math.sqrt(2 * sharpness / math.pi) * left_out


def triangular(whitening: Floats) -> Floats:
    """Return the lower triangular T with T'T = W'W, without forming the product."""
    factor = np.flip(np.linalg.qr(whitening[:, ::-1], "r"))
    factor = factor * np.sign(np.diag(factor))[:, None]
    # Right angles and isotropy leave rounding dust, which would cost a shear.
    dust = np.abs(factor) < 1e-15 * np.linalg.norm(factor, axis=0)
    return np.where(np.tril(dust, -1), 0.0, factor)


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
        slack = min(tol / 100, 1e-11)
        for width in range(4, 36):
            # This sharpness makes the two errors fall at the same rate.
            sharpness = math.pi * math.sqrt(2) / width
            error = math.expm1(dim * _axis_error(sharpness, width / 2))
            error += 2 * dim * slack + _ROUNDING
            if error <= tol:
                break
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
