"""The cusp of a correlation function at the origin, as a mixture of fine Gaussians.

A rough correlation starts as ``1 - b h^power``. The same term in h^power arises from

    integral of c s^(power - 1) exp(-h^2 / s^2) ds

over the scales s from 0 to any `finest`, with b = -c Gamma(-power / 2) / 2. Taking
those Gaussians out of the correlation leaves a part that is smooth at the origin.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special, stats

from ....core.mesh import Floats
from ..scale_mixture import Mixture, compress, discretize

Correlation = Callable[[Floats], Floats]

_EVEN_POWERS = np.array([0, 2, 4, 6])
"""The powers of h that a smooth correlation has too, and that so are no cusp."""


@dataclass(frozen=True)
class Cusp:
    """The term in h^power: Gaussians of scale s, with the density c s^(power - 1)."""

    power: float = 40.0
    density: float = 0.0
    """The constant c. A smooth function has 0, and its `power` only shapes
    `share_of_smooth_part`."""

    @classmethod
    def of(cls, cor: Correlation, scale: float) -> Self:
        """Estimate the cusp from the values of `cor` at lags below `scale`."""
        # On lags that double, this filter cancels the even powers of h. What is left
        # grows by 2^power from one lag to the next.
        weights = np.poly(2.0**_EVEN_POWERS)
        lags = scale * 2.0 ** np.arange(-20, 0)
        rest = np.convolve(cor(lags), weights, "valid")
        clear = np.flatnonzero(np.abs(rest[:-1]) > 1e-5)  # Well above rounding.
        ratio = rest[clear[0] + 1] / rest[clear[0]] if clear.size else 0.0
        if not 1.01 < ratio < 60:
            return cls()
        power = round(math.log2(ratio), 3)
        # At an even power, a pole of gamma meets a zero of the filter, so step aside.
        near = power + 1e-9
        unit = special.gamma(-near / 2) / 2 * np.prod(2**near - 2.0**_EVEN_POWERS)
        density = rest[clear[0]] / (unit * lags[clear[0]] ** power)
        return cls(power, float(f"{density:.4g}")) if density > 0 else cls()

    def variance(self, finest: float) -> float:
        """Return the total variance of the Gaussians with scales under `finest`."""
        return self.density * finest**self.power / self.power

    def law(self, finest: float) -> Mixture:
        """Return the Gaussians with scales under `finest`, exact to rounding."""
        if not self.density:
            return Mixture(np.empty(0), np.empty(0))
        unit = discretize(stats.pareto(self.power / 2))
        return Mixture(unit.rates / finest**2, unit.weights * self.variance(finest))

    def layers(self, finest: float, error: float) -> Mixture:
        """Return a few layers that are within `error` of `law`."""
        variance = self.variance(finest)
        if variance <= error / 100:
            return Mixture(np.empty(0), np.empty(0))
        law = discretize(stats.pareto(self.power / 2))
        unit = compress(law, min(error / variance, 0.03))
        return Mixture(unit.rates / finest**2, unit.weights * variance)

    def share_of_smooth_part(self, dim: int, k: Floats, finest: float) -> Floats:
        """Return the share of the cusp's spectrum at `k` from scales over `finest`."""
        return special.gammaincc((dim + self.power) / 2, (k * finest) ** 2 / 4)

    def band(self, dim: int, finest: float, level: float) -> float:
        """Return the wavenumber at which `share_of_smooth_part` falls to `level`."""
        return 2 * special.gammainccinv((dim + self.power) / 2, level) ** 0.5 / finest
