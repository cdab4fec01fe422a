"""The Gaussian model, with the published parameters of the row-column method.

In 2-D, cor(x, y) = exp(-alpha1 (x - d y)^2 - alpha2 y^2), where d is the shear.
"""

import math
from typing import Any, Self

import gstools as gs
import numpy as np

from ..core.signatures import documented
from .base import TwoDimensionalByDefault
from .inspection import whitening
from .shear import ellipse, on_ellipse, sheared_ellipse


class RotatedGaussian(TwoDimensionalByDefault, gs.Gaussian):
    r"""GSTools' Gaussian model, 2-D by default, in three parametrizations.

    .. math::
       \rho(x, y) = \exp(-\alpha_1 (x - d y)^2 - \alpha_2 y^2)
                  = \exp(-(a x^2 + b x y + c y^2))

    Examples
    --------
    >>> model = RotatedGaussian.from_shear(0.005, 0.005, 1)
    >>> round(math.degrees(model.angles[0]), 1)
    31.7
    """

    @classmethod
    @documented(
        alpha1="float: The rate along the sheared rows.",
        alpha2="float: The rate across the rows.",
    )
    def from_shear(
        cls, alpha1: float, alpha2: float, shift: float, **kwargs: Any
    ) -> Self:
        """Return the model exp(-alpha1 (x - shift y)^2 - alpha2 y^2)."""
        return on_ellipse(cls, sheared_ellipse(alpha1, alpha2, shift), **kwargs)

    @classmethod
    @documented(
        a="float: The coefficient of x^2, > 0.",
        b="float: The coefficient of x y, with b^2 < 4 a c.",
        c="float: The coefficient of y^2, > 0.",
    )
    def from_quadratic(cls, a: float, b: float, c: float, **kwargs: Any) -> Self:
        """Return the model exp(-(a x^2 + b x y + c y^2))."""
        determinant = a * c - b * b / 4
        if not (a > 0 and 0 < determinant < math.inf):
            raise ValueError(
                f"a={a!r}, b={b!r}, c={c!r} is no ellipse, so it gives no covariance. "
                "Give finite numbers with a > 0 and b^2 < 4 a c."
            )
        return on_ellipse(cls, ellipse(a, b, c, determinant), **kwargs)

    def to_quadratic(self) -> tuple[float, float, float]:
        """Return (a, b, c), the arguments of `from_quadratic`."""
        if self.dim != 2:
            raise ValueError(
                f"The model has dim={self.dim}, and the published parameters are "
                "2-D. Read len_scale_vec and angles instead."
            )
        x, y = whitening(self).T
        return float(x @ x), float(2 * x @ y), float(y @ y)

    def to_shear(self) -> tuple[float, float, float]:
        """Return (alpha1, alpha2, shift), the arguments of `from_shear`."""
        a, b, _ = self.to_quadratic()
        determinant = float(np.prod(self.rescale / self.len_scale_vec)) ** 2
        return a, determinant / a, 0.0 - b / (2 * a)
