"""A model with a discrete spectrum, whose variance lies at a few wavenumbers.

In 2-D, cor(h) = sum_m p_m J0(c_m h), with wavenumbers c and weights p.
"""

import math
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..core.mesh import Floats
from ..core.signatures import passes_on
from .base import Radial, TwoDimensionalByDefault, WithFixedArguments, as_lags


def _mean_wave(dim: int, x: Floats) -> Floats:
    """Return cos(k . h) averaged over directions, where x = |k| |h|."""
    if dim <= 3:
        return (np.cos, special.j0, lambda x: special.spherical_jn(0, x))[dim - 1](x)
    return special.hyp0f1(dim / 2, -x * x / 4)


class StepSpectrum(WithFixedArguments, Radial, gs.CovModel):
    r"""Waves of given wavenumbers, from all directions.

    .. math:: \rho(h) = \sum_m p_m J_0(c_m h)

    In 1-D the cosine takes the place of J0, and in 3-D sin(x) / x. ``wavenumbers``
    are the c, in radians per length scale. ``weights`` are the p. They are scaled to
    sum to 1, and are equal by default.
    """

    _extra_keywords = ("wavenumbers", "weights")

    @passes_on(TwoDimensionalByDefault.__init__)
    def __init__(
        self,
        *args: Any,
        wavenumbers: ArrayLike = (1.0,),
        weights: ArrayLike | None = None,
        **kwargs: Any,
    ) -> None:
        c = np.array(wavenumbers, dtype=np.float64, ndmin=1)
        p = np.ones_like(c) if weights is None else weights
        p = np.array(p, np.float64, ndmin=1)
        valid = c.ndim == 1 and c.shape == p.shape and np.isfinite([c, p]).all()
        if not (valid and (c >= 0).all() and (p >= 0).all() and p.sum() > 0):
            raise ValueError(
                f"wavenumbers={c.tolist()} and weights={p.tolist()} give no spectrum. "
                "Give two lists of one length, finite and >= 0, with a weight above 0."
            )
        self._wavenumbers = c
        self._weights = p / p.sum()
        super().__init__(*args, **kwargs)

    @property
    def wavenumbers(self) -> Floats:
        """The wavenumbers at which the variance lies, for a length scale of 1."""
        return self._wavenumbers.copy()

    @property
    def weights(self) -> Floats:
        """The share of the variance at each wavenumber."""
        return self._weights.copy()

    def fixed_arguments(self) -> dict[str, str]:
        names = ("wavenumbers", "weights")
        return {name: repr(getattr(self, name).tolist()) for name in names}

    def cor(self, h: ArrayLike) -> Floats:
        """Return the correlation at distances `h`, in length scales."""
        steps = zip(self._wavenumbers, self._weights, strict=True)
        return np.asarray(
            sum(p * _mean_wave(self.dim, c * as_lags(h)) for c, p in steps)
        )

    def _rise(self, h: Floats) -> Floats:
        """Return 1 - cor(h) near 0, by eight terms of its Taylor series."""
        q = np.multiply.outer(h, self._wavenumbers) ** 2 / 4
        b = self.dim / 2
        series = np.zeros_like(q)
        for n in range(8, 0, -1):
            series = np.minimum(q, 1) / (n * (b + n - 1)) * (1 - series)
        return series @ self._weights

    def _density(self, k: Floats) -> Floats:
        raise ValueError(
            "StepSpectrum has no spectral density: its variance lies at single "
            "wavenumbers. Use spectral_rad_cdf, and sample sums that hold it with "
            "rc.SRF."
        )

    def _cdf(self, k: Floats) -> Floats:
        return np.greater_equal.outer(k, self._wavenumbers) @ self._weights

    def spectral_rad_ppf(self, u: ArrayLike) -> Floats:
        order = np.argsort(self._wavenumbers)
        step = np.cumsum(self._weights[order])[:-1].searchsorted(u, "right")
        return self._wavenumbers[order][step] / self.len_rescaled

    def calc_integral_scale(self) -> float:
        """Return the integral of the correlation along a line."""
        c = self._wavenumbers[self._weights > 0]
        p = self._weights[self._weights > 0]
        if not c.all():
            return math.inf
        ratio = math.gamma(self.dim / 2) * special.rgamma((self.dim - 1) / 2)
        unit = math.sqrt(math.pi) * ratio
        return self.len_rescaled * unit * float(p @ (1 / c))
