"""Separable models with a Markov process of first or second order along each axis.

The correlation is a product over the axes. An axis has exp(-h) for the first order, the
Ornstein-Uhlenbeck process. For the second order, the damped oscillator, it has
exp(-zeta h) (cos(w h) + zeta / w sin(w h)), with w = sqrt(1 - zeta^2).
"""

import math
from typing import Any, Self

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..core.arguments import check_positive
from ..core.mesh import Floats
from ..core.signatures import documented, passes_on
from ..methods.recursion.markov import FirstOrder, SecondOrder
from .base import TwoDimensionalByDefault
from .separable import Separable

_DAMPINGS = ("damping_x", "damping_y", "damping_z")


def _rates(kwargs: dict[str, Any], **given: ArrayLike) -> list[Floats]:
    """Return each of the `given` arguments, checked, with one value for each axis.

    `kwargs` are the model's other keywords. Any dim is removed from them, and those
    that the rates determine are refused.
    """
    following = ("var", "len_scale", "anis", "integral_scale")
    fixed = [name for name in following if name in kwargs]
    if fixed:
        raise TypeError(
            f"{', '.join(fixed)} cannot be given here: the rates and sigma fix it. "
            "Leave it out, or call the class itself."
        )
    arrays = [np.asarray(value, dtype=np.float64) for value in given.values()]
    dim = kwargs.pop("dim", max((a.size for a in arrays if a.ndim), default=2))
    for name, array in zip(given, arrays, strict=True):
        positive = (np.isfinite(array) & (array > 0)).all()
        if array.shape not in ((), (dim,)) or not positive:
            raise ValueError(
                f"{name}={array.tolist()} is out of range. Give one finite number > 0, "
                f"or one for each of the {dim} axes."
            )
    return [np.broadcast_to(array, dim) for array in arrays]


def _with_rates(kind: Any, rates: Floats, variance: float, **kwargs: Any) -> Any:
    """Return a model of the class `kind` whose lengths are 1 / `rates`."""
    model = kind(dim=rates.size, var=variance, **kwargs)
    model.len_scale = model.rescale / rates
    return model


class OrnsteinUhlenbeck(Separable, gs.CovModel):
    r"""The separable exponential model. It is not ``gs.Exponential``, except in 1-D.

    .. math:: \rho(x, y) = \exp(-|x| / \ell_x - |y| / \ell_y)

    Examples
    --------
    >>> OrnsteinUhlenbeck(len_scale=5).cor_spatial([3, 4]).round(3)
    array([0.247])
    """

    @classmethod
    @documented(nu="array: One rate for each axis.")
    def from_rates(cls, nu: ArrayLike, sigma: float = 1.0, **kwargs: Any) -> Self:
        """Return the solution of (d/dx + nu_x)(d/dy + nu_y) h = sigma white noise."""
        (rates,) = _rates(kwargs, nu=nu)
        variance = check_positive("sigma", sigma, zero=True) ** 2 / np.prod(2 * rates)
        return _with_rates(cls, rates, float(variance), **kwargs)

    def processes(self) -> list[FirstOrder]:
        return [FirstOrder()] * self.dim

    def _rise(self, h: Floats) -> Floats:
        return -np.expm1(-h)

    def _density(self, k: Floats) -> Floats:
        return 1 / (np.pi * (1 + k * k))

    def _cdf(self, k: Floats) -> Floats:
        return 2 / np.pi * np.arctan(k)

    def calc_integral_scale(self) -> float:
        """Return the integral of the correlation along a line."""
        return self.len_rescaled


class DampedOscillator(Separable, gs.CovModel):
    r"""The product of one damped oscillator for each axis.

    .. math:: \rho(h) = e^{-\zeta h} (\cos w h + \tfrac{\zeta}{w} \sin w h),
       \quad w = \sqrt{1 - \zeta^2}

    An axis's length scale is 1 / Omega. Its ``damping``, zeta = beta / Omega, is
    under 1 for waves, 1 (the default) for critical damping, and over 1 beyond.
    Give one value or one for each axis; GSTools fits them as ``damping_x``, ``_y``
    and ``_z``.
    """

    _extra_keywords = ("damping", *_DAMPINGS)

    @passes_on(TwoDimensionalByDefault.__init__)
    def __init__(
        self, *args: Any, damping: ArrayLike | None = None, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        if damping is not None:
            self.damping = damping

    @classmethod
    @documented(
        beta="array: One damping for each axis.",
        omega="array: One frequency for each axis.",
    )
    def from_rates(
        cls, beta: ArrayLike, omega: ArrayLike, sigma: float = 1.0, **kwargs: Any
    ) -> Self:
        """Return the field that white noise drives through an oscillator on each axis.

        The operator of an axis is d2/dx2 + 2 beta d/dx + omega^2.
        """
        betas, omegas = _rates(kwargs, beta=beta, omega=omega)
        variance = check_positive("sigma", sigma, zero=True) ** 2 / np.prod(
            4 * betas * omegas**2
        )
        return _with_rates(
            cls, omegas, float(variance), damping=betas / omegas, **kwargs
        )

    @property
    def damping(self) -> Floats:
        """The damping ratio beta / Omega of each axis."""
        return np.array([getattr(self, name) for name in _DAMPINGS[: self.dim]])

    @damping.setter
    def damping(self, damping: ArrayLike) -> None:
        (values,) = _rates({"dim": self.dim}, damping=damping)
        for name, value in zip(_DAMPINGS, values.tolist(), strict=False):
            setattr(self, name, value)

    def check_dim(self, dim: int) -> bool:
        if dim > 3 or (self._init and dim != self.dim):
            raise ValueError(
                f"dim={dim} is not possible: DampedOscillator has a damping for each "
                "of 1 to 3 axes, fixed when it is built. Build a new model."
            )
        return True

    def default_opt_arg(self) -> dict[str, float]:
        return dict.fromkeys(_DAMPINGS[: self.dim], 1.0)

    def default_opt_arg_bounds(self) -> dict[str, list]:
        return {name: [0.0, math.inf, "oo"] for name in _DAMPINGS[: self.dim]}

    def processes(self) -> list[SecondOrder]:
        return [SecondOrder(damping) for damping in self.damping.tolist()]

    def _rise(self, h: Floats) -> Floats:
        """Return 1 - cor(h) near 0, by its Taylor series."""
        zeta = self.damping[0]
        return h * h * (1 / 2 - h * (zeta / 3 - h * (4 * zeta**2 - 1) / 24))

    def _density(self, k: Floats) -> Floats:
        zeta = self.damping[0]
        s = np.minimum(k, 1e70) ** 2
        return 2 * zeta / (np.pi * ((1 - s) ** 2 + 4 * zeta**2 * s))

    def _cdf(self, k: Floats) -> Floats:
        zeta = self.damping[0]
        w = np.sqrt(complex(1 - zeta**2)) or 1e-9
        resonance = (zeta / w * np.arctanh(2 * w * k / (1 + k * k))).real
        return (np.arctan2(2 * zeta * k, 1 - k * k) + resonance) / np.pi

    def calc_integral_scale(self) -> float:
        """Return the integral of the correlation along a line."""
        return 2 * float(self.damping[0]) * self.len_rescaled

    @property
    def integral_scale_vec(self) -> Floats:
        return 2 * self.damping * self.len_scale_vec / self.rescale
