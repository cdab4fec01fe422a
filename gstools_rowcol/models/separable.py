"""Separable models, whose correlation is a product: cor(x, y) = r1(x) r2(y).

GSTools expects every model to be a function of distance, which these are only in 1-D.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ..core.mesh import Floats
from ..core.signatures import passes_on
from ..methods.recursion.markov import Process
from .base import Radial, TwoDimensionalByDefault, as_lags

_AXIS_PLOTS = {
    "variogram": "vario_axis",
    "covariance": "cov_axis",
    "correlation": "cor_axis",
}


def plot_by_axis(
    draw: Callable[..., Any],
    dim: int,
    func: str,
    options: dict[str, Any],
    labels: Sequence[str] = (),
) -> Any:
    """Plot with `draw`. A radial `func` is replaced by one curve for each axis."""
    if func not in _AXIS_PLOTS:
        return draw(func, **options)
    for axis in range(dim):
        label = {"label": labels[axis]} if labels else {}
        options["ax"] = draw(_AXIS_PLOTS[func], axis=axis, **{**label, **options})
    return options["ax"]


class Separable(Radial):
    """A mixin for models that are a product of one Markov process for each axis.

    In 1-D they are ordinary models. In more dimensions, every function of a distance or
    wavenumber raises, which stops each GSTools route that would silently be wrong.
    """

    @passes_on(TwoDimensionalByDefault.__init__)
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if kwargs.get("latlon"):
            raise ValueError(
                f"{self.name} is a product over Cartesian axes, so latlon=True has no "
                "meaning for it. Project the coordinates, or use a radial model."
            )
        super().__init__(*args, **kwargs)

    def processes(self) -> Sequence[Process]:
        """Return the Markov process along each main axis."""
        raise NotImplementedError

    def require_1d(self) -> None:
        if self.dim > 1:
            raise ValueError(
                f"{type(self).__name__} in {self.dim}-D is a product over its axes, so "
                "it is no function of distance, which GSTools' kriging, RandMeth, "
                "Fourier, sums and isotropic fits assume. Use the *_spatial and *_axis "
                "functions, nugget=, one variogram for each axis in fit_variogram, "
                "rc.SRF on a grid to sample, and rc.SRF.condition to condition."
            )

    def cor(self, h: ArrayLike) -> Floats:
        """Return the correlation along the first axis, at lags in length scales."""
        return self.processes()[0].correlation(as_lags(h))

    def correlation(self, r: ArrayLike) -> Floats:
        """Return the correlation at distances `r`, in 1-D alone."""
        self.require_1d()
        return self.cor_axis(r)

    def variogram(self, r: ArrayLike) -> Floats:
        """Return the variogram at distances `r`, in 1-D alone."""
        self.require_1d()
        return super().variogram(r)

    def spectral_density(self, k: ArrayLike) -> Floats:
        """Return the spectral density at wavenumbers `k`, in 1-D alone."""
        self.require_1d()
        return super().spectral_density(k)

    def spectral_rad_cdf(self, r: ArrayLike) -> Floats:
        self.require_1d()
        return super().spectral_rad_cdf(r)

    def spectral_rad_ppf(self, u: ArrayLike) -> Floats:
        self.require_1d()
        return super().spectral_rad_ppf(u)

    def __add__(self, other: Any) -> Any:
        self.require_1d()
        return super().__add__(other)

    def __radd__(self, other: Any) -> Any:
        self.require_1d()
        return super().__radd__(other)

    def cor_axis(self, r: ArrayLike, axis: int = 0) -> Floats:
        """Return the correlation at lags `r` along a main axis."""
        lags = as_lags(r) * (self.rescale / self.len_scale_vec[axis])
        return self.processes()[axis].correlation(lags)

    def cov_axis(self, r: ArrayLike, axis: int = 0) -> Floats:
        """Return the covariance at lags `r` along a main axis."""
        return self.var * self.cor_axis(r, axis)

    def vario_axis(self, r: ArrayLike, axis: int = 0) -> Floats:
        """Return the variogram at lags `r` along a main axis."""
        return self.var * (1 - self.cor_axis(r, axis)) + self.nugget

    def cor_spatial(self, pos: ArrayLike) -> Floats:
        """Return the correlation at lags `pos` (dim, n)."""
        lags = as_lags(self.isometrize(pos)) / self.len_rescaled
        pairs = zip(self.processes(), lags, strict=True)
        return np.prod([process.correlation(lag) for process, lag in pairs], axis=0)

    def cov_spatial(self, pos: ArrayLike) -> Floats:
        """Return the covariance at lags `pos` (dim, n)."""
        return self.var * self.cor_spatial(pos)

    def vario_spatial(self, pos: ArrayLike) -> Floats:
        """Return the variogram at lags `pos` (dim, n)."""
        return self.var * (1 - self.cor_spatial(pos)) + self.nugget

    def percentile_scale(self, per: float = 0.9) -> float:
        """Return the first lag along the first axis with correlation 1 - per."""
        if not 0 < per < 1:
            raise ValueError(f"per={per!r} is out of range. Give 0 < per < 1.")
        lags = np.r_[0, np.geomspace(1e-12, 1e12, 2000)]
        past = int(np.argmax(self.cor(lags) <= 1 - per))
        root = brentq(lambda h: self.cor(h) - (1 - per), lags[past - 1], lags[past])
        return root * self.len_rescaled

    def plot(self, func: str = "variogram", **kwargs: Any) -> Any:
        """Plot as GSTools does, with a curve for each axis in place of a radial one."""
        if self.dim == 1:
            return super().plot(func, **kwargs)
        return plot_by_axis(super().plot, self.dim, func, kwargs)
