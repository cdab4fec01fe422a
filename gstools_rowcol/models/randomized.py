"""Gaussian models whose scale is random, or scale mixtures: cor(h) = E exp(-z h^2).

The distribution of the rate z is the model's *law*. The spectrum and the integral scale
are those of the Gaussian model, averaged over the law by quadrature.
"""

import math
from functools import lru_cache
from typing import Any, Protocol, Self

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import exprel, gammainc

from ..core.arguments import check_positive
from ..core.mesh import Floats
from ..core.signatures import documented, passes_on
from ..methods.rowcolumn.scale_mixture import Mixture, discretize
from .base import Radial, TwoDimensionalByDefault, as_lags
from .shear import ellipse_at_angle, on_ellipse


class Distribution(Protocol):
    """A frozen distribution of ``scipy.stats``, whose class SciPy keeps private."""

    def support(self) -> tuple[float, float]: ...

    def median(self) -> float: ...

    def cdf(self, x: Any) -> Any: ...

    def sf(self, x: Any) -> Any: ...

    def ppf(self, q: Any) -> Any: ...


class Law:
    """A distribution of z, with the quadrature `points` that stand for it."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution
        self.points = discretize(distribution)


@lru_cache(maxsize=64)
def named_law(name: str, *parameters: float) -> Law:
    """Return the law ``scipy.stats.<name>(*parameters)``.

    The name "constant" gives the law whose only value is its one parameter.
    """
    if name == "constant":
        return Law(stats.randint(0, 1, *parameters))
    return Law(getattr(stats, name)(*parameters))


class Randomized(Radial):
    """A mixin that derives a mixture's spectra and integral scale from its `law()`."""

    def law(self) -> Law:
        raise NotImplementedError

    @property
    def _points(self) -> Mixture:
        return self.law().points

    def _rise(self, h: Floats) -> Floats:
        return self._points.rise(h**2)

    def _over_rates(self, kernel: Any, k: Floats) -> Floats:
        """Return the mean over z of kernel(k^2 / (4 z), z), at wavenumbers `k`."""
        with np.errstate(over="ignore"):

            def at(k: Floats, z: Floats) -> Floats:
                z = np.maximum(z, 1e-100)
                return kernel(k**2 / (4 * z), z)

            return self._points.expect(at, k)

    def _density(self, k: Floats) -> Floats:
        return self._over_rates(
            lambda x, z: np.exp(-x) * (4 * np.pi * z) ** (-self.dim / 2), k
        )

    def _cdf(self, k: Floats) -> Floats:
        return self._over_rates(lambda x, z: gammainc(self.dim / 2, x), k)

    def calc_integral_scale(self) -> float:
        """Return the integral of the correlation along a line."""
        rates = self._points.rates
        weights = self._points.weights
        terms = weights / np.sqrt(np.maximum(rates, 1e-100))
        # If even the tiniest rates of the quadrature add much, the integral diverges.
        least = rates < 1e-30 * (weights @ np.minimum(rates, 1))
        if terms[least].sum() > 0.01 * terms.sum():
            return math.inf
        return self.len_rescaled * math.sqrt(math.pi) / 2 * float(terms.sum())


class _OnInterval(Randomized):
    """A mixin for models whose z lies in (lower, 1).

    The upper end needs no parameter, since the length scale already scales z.
    """

    lower: float
    _extra_keywords = ("lower",)

    def default_opt_arg(self) -> dict[str, float]:
        return {"lower": 0.0}

    def default_opt_arg_bounds(self) -> dict[str, list]:
        return {"lower": [0.0, 1.0, "cc"]}

    def _law_on_interval(self, name: str, *shape: float) -> Law:
        """Return a SciPy law on (lower, 1), or a constant if that has no width."""
        if self.lower > 1 - 1e-9:
            return named_law("constant", (1 + self.lower) / 2)
        return named_law(name, *shape, self.lower, 1 - self.lower)

    @classmethod
    @documented(a="float: The least z, >= 0.", b="float: The greatest z.")
    def from_shear(
        cls,
        a: float,
        b: float,
        shift: float = 0.0,
        angle: float | None = None,
        **kwargs: Any,
    ) -> Self:
        """Return E exp(-z D), with z on (a, b) and D = (x - shift y)^2 + q y^2."""
        if not 0 <= a <= check_positive("b", b):
            raise ValueError(f"a={a!r} and b={b!r} are no interval. Give 0 <= a <= b.")
        return on_ellipse(cls, ellipse_at_angle(b, shift, angle), lower=a / b, **kwargs)


class RandomizedUniform(_OnInterval, gs.CovModel):
    r"""The Gaussian model with z uniform on (``lower``, 1); ``lower`` is 0 by default.

    .. math:: \rho(h) = \frac{e^{-a h^2} - e^{-h^2}}{(1 - a) h^2},
       \quad a = \mathrm{lower}
    """

    def cor(self, h: ArrayLike) -> Floats:
        """Return the correlation at distances `h`, in length scales."""
        s = as_lags(h) ** 2
        return np.exp(-self.lower * s) * exprel(-(1 - self.lower) * s)

    def law(self) -> Law:
        return self._law_on_interval("uniform")


class RandomizedSimpson(_OnInterval, gs.CovModel):
    r"""The Gaussian model with z on a symmetric triangle over (``lower``, 1).

    .. math:: \rho(h) = e^{-a h^2} \left(\frac{1 - e^{-u}}{u}\right)^2,
       \quad u = (1 - a) h^2 / 2, \quad a = \mathrm{lower}
    """

    def cor(self, h: ArrayLike) -> Floats:
        """Return the correlation at distances `h`, in length scales."""
        s = as_lags(h) ** 2
        return np.exp(-self.lower * s) * exprel(-(1 - self.lower) * s / 2) ** 2

    def law(self) -> Law:
        return self._law_on_interval("triang", 0.5)


class RandomizedExponential(Randomized, gs.CovModel):
    r"""The Gaussian model with z exponential of rate 1, cut at ``upper`` if given.

    .. math:: \rho(h) = \frac{1 - e^{-(1 + h^2) b}}{(1 + h^2)(1 - e^{-b})},
       \quad b = \mathrm{upper}
    """

    upper: float
    _extra_keywords = ("upper",)

    @passes_on(TwoDimensionalByDefault.__init__)
    def __init__(self, *args: Any, upper: float | None = None, **kwargs: Any) -> None:
        super().__init__(*args, upper=math.inf if upper is None else upper, **kwargs)

    def default_opt_arg(self) -> dict[str, float]:
        return {"upper": math.inf}

    def default_opt_arg_bounds(self) -> dict[str, list]:
        return {"upper": [0.0, math.inf, "oc"]}

    def cor(self, h: ArrayLike) -> Floats:
        """Return the correlation at distances `h`, in length scales."""
        s = 1 + as_lags(h) ** 2
        upper = min(self.upper, 800.0)
        return np.expm1(-s * upper) / (s * math.expm1(-upper))

    def law(self) -> Law:
        if self.upper > 100:
            return named_law("expon")
        return named_law("truncexpon", self.upper)

    @passes_on(gs.CovModel.fit_variogram)
    def fit_variogram(self, *args: Any, **kwargs: Any) -> Any:
        """Fit as GSTools does. An infinite ``upper`` stays fixed, unless upper=True."""
        if self.upper == math.inf:
            kwargs.setdefault("upper", False)
        return super().fit_variogram(*args, **kwargs)

    @classmethod
    @documented(
        rate="float: The rate of the exponential law of z.",
        upper="float, optional: The greatest z.",
    )
    def from_shear(
        cls,
        rate: float,
        shift: float = 0.0,
        angle: float | None = None,
        upper: float | None = None,
        **kwargs: Any,
    ) -> Self:
        """Return the model E exp(-z D), with D = (x - shift y)^2 + q y^2.

        q is chosen so that the long axis lies at `angle`, and is 1 without one.
        """
        shape = ellipse_at_angle(1 / check_positive("rate", rate), shift, angle)
        return on_ellipse(
            cls, shape, upper=None if upper is None else rate * upper, **kwargs
        )
