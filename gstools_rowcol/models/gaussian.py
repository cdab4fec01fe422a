"""The Gaussian model, with the published parameters of rows and columns."""

import math
from typing import Any, Self

import gstools as gs
import numpy as np

from ..arguments import keywords_of, refuse_unknown
from .inspection import whitening
from .shear import ellipse, refuse_geometry, sheared_ellipse


class RotatedGaussian(gs.Gaussian):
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

    def __init__(self, dim: int = 2, *args: Any, **kwargs: Any) -> None:
        if type(self) is RotatedGaussian:  # A subclass may add parameters.
            refuse_unknown(self.name, kwargs, keywords_of(gs.CovModel))
        super().__init__(dim, *args, **kwargs)

    @classmethod
    def from_shear(
        cls, alpha1: float, alpha2: float, shift: float, **kwargs: Any
    ) -> Self:
        """Return the model exp(-alpha1 (x - shift y)^2 - alpha2 y^2).

        `shift` is any real number. `kwargs`, such as ``var``, go to the class.
        """
        return cls._from_ellipse(*sheared_ellipse(alpha1, alpha2, shift), kwargs)

    @classmethod
    def from_quadratic(cls, a: float, b: float, c: float, **kwargs: Any) -> Self:
        """Return the model exp(-(a x^2 + b x y + c y^2)).

        `kwargs`, such as ``var``, go to the class.
        """
        determinant = a * c - b * b / 4
        if not (a > 0 and 0 < determinant < math.inf):
            raise ValueError(
                f"a={a!r}, b={b!r}, c={c!r} is no ellipse, so it gives no covariance. "
                "Give finite numbers with a > 0 and b^2 < 4 a c."
            )
        return cls._from_ellipse(*ellipse(a, b, c, determinant), kwargs)

    @classmethod
    def _from_ellipse(
        cls, length: float, anis: float, angle: float, kwargs: dict[str, Any]
    ) -> Self:
        refuse_geometry(kwargs)
        model = cls(anis=anis, angles=angle, **kwargs)
        model.len_scale = length * model.rescale
        return model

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
