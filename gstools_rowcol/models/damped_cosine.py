"""The exponentially damped cosine, cor(h) = exp(-h) cos(omega h): a hole effect."""

import math
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..core.mesh import Floats
from .base import Radial, as_lags


class DampedCosine(Radial, gs.CovModel):
    r"""A hole-effect model.

    .. math:: \rho(h) = e^{-h} \cos(\omega h)

    It is a covariance for ``omega`` up to tan(pi / (2 dim)): any in 1-D, 1 in 2-D
    and 0.577 in 3-D. The default is 0.5.
    """

    omega: float
    _extra_keywords = ("omega",)

    def default_opt_arg(self) -> dict[str, float]:
        return {"omega": 0.5}

    def default_opt_arg_bounds(self) -> dict[str, list]:
        if self.dim == 1:
            return {"omega": [0.0, math.inf, "co"]}
        # The margin admits the bound itself, however it was rounded.
        return {"omega": [0.0, math.tan(math.pi / (2 * self.dim)) * (1 + 1e-15), "cc"]}

    def check_arg_bounds(self) -> Any:
        most = self.default_opt_arg_bounds()["omega"][1]
        if self.omega > most:
            raise ValueError(
                f"omega={self.omega:g} gives no covariance in {self.dim}-D, where it "
                f"must be <= {most:.6g}. Lower it, or use StepSpectrum or gs.JBessel "
                "for a stronger hole effect."
            )
        return super().check_arg_bounds()

    def cor(self, h: ArrayLike) -> Floats:
        """Return the correlation at distances `h`, in length scales."""
        h = as_lags(h)
        return np.exp(-h) * np.cos(self.omega * h)

    def _rise(self, h: Floats) -> Floats:
        return 2 * np.exp(-h) * np.sin(self.omega * h / 2) ** 2 - np.expm1(-h)

    # cor(h) is the real part of exp(-c h), with c = 1 - i omega. So the density and
    # the cdf are the real parts of the exponential model's, at that complex rate.
    def _density(self, k: Floats) -> Floats:
        c = 1 - 1j * self.omega
        power = (self.dim + 1) / 2
        density = (c * (1 / (c * c + k * k)) ** power).real
        return np.maximum(density, 0) * math.gamma(power) / math.pi**power

    def _cdf(self, k: Floats) -> Floats:
        c = 1 - 1j * self.omega
        if self.dim == 2:
            root = np.sqrt(c * c + k * k)
            return (k / root * k / (root + c)).real
        angle = np.arctan(k - self.omega) + np.arctan(k + self.omega)
        if self.dim == 3:
            return (angle - 2 * (k * c / (c * c + k * k)).real) / np.pi
        return angle / np.pi

    def _has_cdf(self) -> bool:
        return self.dim <= 3

    _has_ppf = _has_cdf

    def calc_integral_scale(self) -> float:
        """Return the integral of the correlation along a line."""
        return self.len_rescaled / (1 + self.omega**2)
