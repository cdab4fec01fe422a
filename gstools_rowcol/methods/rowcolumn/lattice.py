"""The Gaussian covariance as a sum of bumps on a sheared lattice.

In coordinates ``u = T x`` the field is ``sum_n w_n prod_k g(u_k - n_k)``, with white
noise ``w`` on the integer points ``n`` and the bump ``g(r) = exp(-c r^2)``. ``T`` is
lower triangular, which is the sheared form of rows and columns with a real shift.
The lattice depends on the model and the tolerance alone, never on the mesh.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from ...core.mesh import Floats, Ints

_ROUNDING = 2e-14
_FARTHEST_CELL = 2.0**51


@cache
def _axis_error(sharpness: float, radius: float) -> float:
    """Bound one axis's covariance error from aliasing and from cutting the bump."""
    aliasing = 2 * sum(
        math.exp(-((math.pi * m) ** 2) / (2 * sharpness)) for m in (1, 2, 3)
    )
    left_out = sum(
        (2 if step else 1) * math.exp(-sharpness * (radius + step) ** 2)
        for step in range(8)
    )
    return aliasing + 2 * math.sqrt(2 * sharpness / math.pi) * left_out


def _halves(value: Floats) -> tuple[Floats, Floats]:
    """Split into two parts of 26 bits, whose products are exact."""
    scaled = value * (2.0**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high


def triangular(whitening: Floats) -> Floats:
    """Return the lower triangular T with T'T = W'W, without forming the product."""
    factor = np.linalg.qr(whitening[:, ::-1]).R[::-1, ::-1]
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

    @classmethod
    def design(cls, whitening: Floats, variance: float, tol: float) -> Self:
        dim = len(whitening)
        slack = min(tol / 100, 1e-11)
        for width in range(4, 36):
            # This sharpness makes the two errors fall at the same rate.
            sharpness = math.pi * math.sqrt(2) / width
            error = math.expm1(dim * _axis_error(sharpness, width / 2))
            error += 2 * dim * slack + _ROUNDING
            if error <= tol:
                break
        return cls(
            transform=triangular(whitening) * math.sqrt(2 / sharpness),
            sharpness=sharpness,
            # Each shear is rounded apart, and moves the window by up to half a cell.
            taps=tuple(range(width, width + dim)),
            amplitude=math.sqrt(variance) * (2 * sharpness / math.pi) ** (dim / 4),
            slack=slack,
            error=error * variance,
        )

    @property
    def dim(self) -> int:
        return len(self.taps)

    def locate(self, row: int, column: int, x: Floats) -> tuple[Ints, Floats]:
        """Split ``T[row, column] * x`` into whole cells and a fraction.

        The product is carried in double length, so that far coordinates, such as
        map metres or epoch seconds, lose no accuracy.
        """
        factor = self.transform[row, column]
        product = factor * x
        if np.abs(product).max() > _FARTHEST_CELL:
            raise ValueError(
                f"The coordinate {np.abs(x).max():g} is over 1e15 length scales from "
                "the origin, which float64 cannot resolve. Subtract an offset from "
                "the coordinates, or check the unit of len_scale."
            )
        (a, b), (c, d) = _halves(factor), _halves(x)
        lost = ((a * c - product) + a * d + b * c) + b * d
        cells = np.rint(product)
        fraction = (product - cells) + lost
        carry = np.rint(fraction)
        return (cells + carry).astype(np.int64), fraction - carry

    def bumps(self, axis: int, fraction: Floats) -> Floats:
        """Return the weights (..., taps) of the lattice points round each place."""
        taps, c = self.taps[axis], self.sharpness
        distance = np.arange(taps) - (taps - 1) / 2
        # exp(-c (f - r)^2) = exp(-c f^2) exp(2 c f r) exp(-c r^2) saves most exps.
        f = fraction.ravel()
        powers = np.empty((taps, f.size))
        powers[0] = np.exp(c * f * (2 * distance[0] - f))
        ratio, done = np.exp(2 * c * f), 1
        while done < taps:
            more = min(done, taps - done)
            np.multiply(powers[:more], ratio, out=powers[done : done + more])
            ratio, done = ratio * ratio, done + more
        profile = (self.amplitude if axis == 0 else 1.0) * np.exp(-c * distance**2)
        # A product with a diagonal matrix is the quickest way to transpose too.
        return (powers.T @ np.diag(profile)).reshape(*fraction.shape, taps)

    def banded(self, axis: int, cells: Ints, fraction: Floats, width: int) -> Floats:
        """Return rows (..., width) of zeros, with the bumps from column `cells` on."""
        bumps = self.bumps(axis, fraction)
        if width == self.taps[axis]:
            return bumps
        rows = np.zeros((*cells.shape, width))
        windows = _all_windows(rows, self.taps[axis])
        starts = np.arange(cells.size) * width + cells.ravel()
        windows[starts] = bumps.view(windows.dtype).ravel()
        return rows


def _all_windows(values: Floats, length: int) -> np.ndarray:
    """View every run of a C array as one opaque item, which one memcpy moves."""
    item = np.dtype((np.void, length * values.itemsize))
    return np.ndarray(values.size - length + 1, item, values, strides=values.itemsize)


def take_windows(values: Floats, starts: Ints, length: int) -> Floats:
    """Copy the runs (..., length) that begin at the flat indices `starts`."""
    windows = _all_windows(np.ascontiguousarray(values), length)[starts.ravel()]
    return windows.view(values.dtype).reshape(*starts.shape, length)
