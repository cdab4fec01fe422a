"""The Gaussian scale mixture cor(h) = E exp(-z h^2), for any distribution of z.

The correlation is the Laplace transform of the distribution, at s = h^2. It is summed
by quadrature, or read from a spline if the lags are many.
"""

from functools import cached_property
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from ..core.mesh import Floats
from ..core.signatures import passes_on
from .base import TwoDimensionalByDefault, WithFixedArguments, as_lags
from .randomized import Distribution, Law, Randomized

_FEW_LAGS = 5000
"""Up to this many lags, the quadrature is summed directly, without the spline."""


class _TabulatedLaw(Law):
    """A distribution of z, with a spline for its Laplace transform at many lags."""

    def __deepcopy__(self, memo: dict) -> "_TabulatedLaw":
        return self  # A law never changes, and its spline is worth sharing.

    def __reduce__(self) -> tuple[Any, ...]:
        return _TabulatedLaw, (self.distribution,)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Law.__init__(self, state["distribution"])  # 0.1.0 pickled the tables too.

    @cached_property
    def _spline(self) -> Any:
        """The spline of log(-log cor) against log h^2.

        That curve is smooth, and straight at both ends.
        """
        log_s = np.arange(-40, 40, 0.02) - np.log(self.distribution.median() or 1)
        cor = self.points(np.exp(log_s))
        rise = self.points.rise(np.exp(log_s))
        live = (cor > 1e-30) & (rise > 0)
        cor = cor[live]
        rise = np.minimum(rise[live], 0.5)
        decay = -np.where(cor < 0.5, np.log(cor), np.log1p(-rise))
        return make_interp_spline(log_s[live], np.log(decay), k=7)

    def transform(self, s: Floats) -> Floats:
        """Return the Laplace transform E exp(-z s), the correlation at s = h^2."""
        if s.size <= _FEW_LAGS or self.points.rates.size < 16:
            return self.points(s)
        with np.errstate(divide="ignore"):
            cor = np.exp(-np.exp(self._spline(np.log(s), extrapolate=False)))
        beyond = np.isnan(cor)
        cor[beyond] = self.points(s[beyond])
        return cor


class RandomizedGaussian(WithFixedArguments, Randomized, gs.CovModel):
    r"""The Gaussian model with z from any frozen ``scipy.stats`` distribution.

    .. math:: \rho(h) = \mathrm{E}\, e^{-z h^2}, \quad z \ge 0

    Examples
    --------
    >>> from scipy import stats
    >>> model = RandomizedGaussian(distribution=stats.gamma(2), len_scale=10)
    >>> round(float(model.correlation(10)), 12)
    0.25
    """

    _extra_keywords = ("distribution",)

    @passes_on(TwoDimensionalByDefault.__init__)
    def __init__(self, *args: Any, distribution: Distribution, **kwargs: Any) -> None:
        self.distribution = distribution
        super().__init__(*args, **kwargs)

    @property
    def distribution(self) -> Distribution:
        """The distribution of z."""
        return self._tabulated.distribution

    @distribution.setter
    def distribution(self, distribution: Distribution) -> None:
        try:
            low, high = map(float, distribution.support())
        except (AttributeError, TypeError):
            raise TypeError(
                f"distribution={distribution!r} is not one frozen scipy.stats "
                "distribution. Give its parameters, as in scipy.stats.gamma(2)."
            ) from None
        if not (low >= 0 and high > 0):
            raise ValueError(
                f"The distribution has support ({low:g}, {high:g}), and "
                "z must be >= 0. Check its parameters, or truncate it at 0."
            )
        self._tabulated = _TabulatedLaw(distribution)

    def law(self) -> Law:
        return self._tabulated

    def fixed_arguments(self) -> dict[str, str]:
        law = self.distribution
        given = [repr(np.asarray(value).tolist()) for value in getattr(law, "args", ())]
        keywords = getattr(law, "kwds", {})
        given += [f"{k}={np.asarray(v).tolist()!r}" for k, v in keywords.items()]
        name = getattr(getattr(law, "dist", law), "name", type(law).__name__)
        return {"distribution": f"{name}({', '.join(given)})"}

    def cor(self, h: ArrayLike) -> Floats:
        """Return the correlation at distances `h`, in length scales."""
        with np.errstate(over="ignore"):
            return self._tabulated.transform(np.asarray(as_lags(h) ** 2))
