"""The spherical model, with its spectrum in closed form.

cor(h) = 1 - 1.5 h + 0.5 h^3 up to h = 1, and 0 beyond.
"""

import math

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..core.mesh import Floats
from .base import Radial, as_lags

_SMALL_K = 8.0
"""Below this wavenumber the closed forms lose digits, and quadrature is exact."""
_NODES, _WEIGHTS = special.roots_sh_legendre(24)


def _integral_of_j0(k: Floats) -> Floats:
    """Return the integral of J0 from 0 to k, less k J0(k)."""
    j0 = special.j0(k)
    j1 = special.j1(k)
    near = np.minimum(k, 1e3)
    cross = j1 * special.struve(0, near) - j0 * special.struve(1, near)
    struve = np.pi * k / 2 * cross
    asymptotic = 1 + j1 * (1 - k**-2 + 9 * k**-4) - j0 * (k + 1 / k - 3 * k**-3)
    return np.where(k < 1e3, struve, asymptotic)


def _closed_forms(dim: int, k: Floats) -> tuple[Floats, Floats]:
    """Return the spectral density and the radial distribution function."""
    q = 1 / k
    if dim == 2:
        j0 = special.j0(k)
        j1 = special.j1(k)
        g = _integral_of_j0(k)
        density = 1.5 * q**3 * (g + k * j0 - 3 * j1 + 3 * g * q**2) / (2 * np.pi)
        return density, 1 - 1.5 * q * (g + k * j0 - j1 + g * q**2)
    sin = np.sin(k)
    versine = 1 - np.cos(k)
    line = 1.5 * q**2 * (1 - 2 * sin * q + 2 * versine * q**2) / np.pi
    cdf = 2 / np.pi * (special.sici(k)[0] - q * (2 - versine) / 2 - 1.5 * q * versine)
    cdf += 2 / np.pi * (q / 2 + q**2 * sin - q**3 * versine)
    if dim == 1:
        return line, cdf
    density = 3 * (q * special.spherical_jn(1, k / 2) / (2 * np.pi)) ** 2
    return density, cdf - 2 * k * line


class Spherical(Radial, gs.Spherical):
    r"""GSTools' spherical model, 2-D by default and with an exact spectrum.

    .. math:: \rho(h) = 1 - \tfrac32 h + \tfrac12 h^3 \text{ up to } h = 1
    """

    def cor(self, h: ArrayLike) -> Floats:
        h = np.minimum(as_lags(h), 1.0)
        return (1 - h) ** 2 * (1 + h / 2)

    def _rise(self, h: Floats) -> Floats:
        return h * (1.5 - 0.5 * h * h)

    def _transform(self, k: Floats, order: float) -> Floats:
        """Return the integral of cor(|x|) 0F1(order; -(k |x|)^2 / 4) / (2 pi)^dim.

        With order = dim / 2 that is the spectral density, and with one more it is the
        mean density over the ball of radius k. The quadrature suits only small k.
        """
        sphere = 2 * math.pi ** (self.dim / 2) / math.gamma(self.dim / 2)
        weights = _WEIGHTS * self.cor(_NODES) * _NODES ** (self.dim - 1)
        kernel = special.hyp0f1(order, -(np.multiply.outer(k, _NODES) ** 2) / 4)
        return kernel @ weights * sphere / (2 * math.pi) ** self.dim

    def _density(self, k: Floats) -> Floats:
        small = self._transform(np.minimum(k, _SMALL_K), self.dim / 2)
        return np.where(
            k < _SMALL_K, small, _closed_forms(self.dim, np.maximum(k, _SMALL_K))[0]
        )

    def _cdf(self, k: Floats) -> Floats:
        order = self.dim / 2 + 1
        low = np.minimum(k, _SMALL_K)
        ball = (math.sqrt(math.pi) * low) ** self.dim / math.gamma(order)
        small = ball * self._transform(low, order)
        return np.where(
            k < _SMALL_K, small, _closed_forms(self.dim, np.maximum(k, _SMALL_K))[1]
        )

    def calc_integral_scale(self) -> float:
        return 0.375 * self.len_rescaled
