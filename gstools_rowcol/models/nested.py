"""Nested structures: a sum whose terms keep their own anisotropy and angles."""

from typing import Any, NoReturn

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..core.mesh import Floats
from ..core.pickling import PickledByName
from .base import OwnGeometries
from .inspection import is_radial, warps_space
from .separable import plot_by_axis
from .wrapper import Wrapper


def _check_terms(models: tuple[gs.CovModel, ...]) -> None:
    if not models or not all(isinstance(model, gs.CovModel) for model in models):
        raise TypeError(
            f"Nested got {models!r}, and takes one or more models. Pass each as an "
            "argument, as in Nested(gs.Spherical(dim=2), gs.Gaussian(dim=2))."
        )
    for model in models:
        plain = model
        while isinstance(plain, Wrapper):
            plain = plain.model
        if warps_space(plain) or not (is_radial(plain) or isinstance(plain, Nested)):
            raise ValueError(
                f"{model} cannot be a term of Nested, which takes functions of "
                "distance without latlon. Use a radial model, or + for models with "
                "latlon=True."
            )
    kinds = [(model.dim, model.temporal) for model in models]
    if len(set(kinds)) > 1:
        raise ValueError(
            f"The terms of Nested have (dim, temporal) = {kinds}, which must agree. "
            "Give each the same dim: GSTools' own models default to dim=3."
        )


class NestedTerm:
    """A mixin for models that GSTools' own sum cannot hold: `+` gives a `Nested`."""

    def __add__(self, other: gs.CovModel) -> gs.CovModel:
        if other.latlon:  # On the globe, all terms have one geometry anyway.
            return gs.SumModel(self, other)
        return Nested(self, other)

    def __radd__(self, other: gs.CovModel) -> gs.CovModel:
        return self if other == 0 else Nested(other, self)


class Nested(NestedTerm, PickledByName, OwnGeometries, gs.SumModel):
    """A sum of models, each with its own anisotropy and angles.

    It is no function of distance, so GSTools' kriging, fits and generators refuse it.
    `SRF`, `SRF.condition` and `SequentialIndicator` take it. The terms are copied, and
    ``model[0]`` is the first. The functions ``*_axis`` go along the coordinate axes,
    while those of a single model go along its own main axes.

    Parameters
    ----------
    *models : CovModel
        Functions of distance, `Advected` or `Nonstationary`. They have one dim, and no
        ``latlon``.
    nugget : float, optional
        The default is the sum of the terms' nuggets.

    Examples
    --------
    >>> short = gs.Spherical(dim=2, var=0.3, len_scale=5)
    >>> tilted = gs.Exponential(dim=2, var=0.6, len_scale=[60, 15], angles=0.5)
    >>> round(Nested(short, tilted, nugget=0.1).sill, 6)
    1.0
    """

    def __init__(self, *models: gs.CovModel, nugget: float | None = None) -> None:
        _check_terms(models)
        options = {} if nugget is None else {"nugget": nugget}
        super().__init__(*models, **options)

    def check(self) -> None:
        """Do nothing: GSTools' check is that the terms have one geometry."""

    def _keep(self, name: str, value: Any, neutral: float) -> None:
        """Refuse any value but the `neutral` one for the sum's anis or angles."""
        if np.any(np.asarray(value) != neutral):
            raise ValueError(
                f"{name}={value} cannot be set on Nested, whose terms have their own. "
                f"Set it on a term, as in model[0].{name} = {value}."
            )

    @property
    def anis(self) -> Floats:
        """Ones: the sum itself stretches nothing."""
        return np.ones(self.dim - 1)

    @anis.setter
    def anis(self, anis: ArrayLike) -> None:
        self._keep("anis", anis, 1.0)

    @property
    def angles(self) -> Floats:
        """Zeros: the sum itself turns nothing."""
        return np.zeros(self.dim * (self.dim - 1) // 2)

    @angles.setter
    def angles(self, angles: ArrayLike) -> None:
        self._keep("angles", angles, 0.0)

    @property
    def ratios(self) -> Floats:
        """The terms' shares of the variance, which stay right for a tiny variance."""
        shares = np.array(self.vars) if self.var else np.ones(len(self))
        return shares / shares.sum()

    @ratios.setter
    def ratios(self, ratios: ArrayLike) -> None:
        gs.SumModel.ratios.fset(self, ratios)

    def refuse_radial_use(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error. This replaces each function of a distance or a wavenumber."""
        raise ValueError(
            "The terms of Nested have their own anisotropy, so it is no function of "
            "distance, which GSTools' kriging, RandMeth, Fourier and fits assume. Use "
            "the *_spatial and *_axis functions, rc.SRF to sample, and "
            "rc.SRF.condition to condition."
        )

    correlation = spectral_density = fit_variogram = refuse_radial_use
    calc_integral_scale = refuse_radial_use

    def cov_spatial(self, pos: ArrayLike) -> Floats:
        return sum((part.cov_spatial(pos) for part in self), np.zeros(()))

    def cor_spatial(self, pos: ArrayLike) -> Floats:
        return self.cov_spatial(pos) / self.var

    def vario_spatial(self, pos: ArrayLike) -> Floats:
        return self.sill - self.cov_spatial(pos)

    def cov_axis(self, r: ArrayLike, axis: int = 0) -> Floats:
        lags = np.outer(np.eye(self.dim)[axis], np.asarray(r))
        return self.cov_spatial(lags).reshape(np.shape(r))

    def cor_axis(self, r: ArrayLike, axis: int = 0) -> Floats:
        return self.cov_axis(r, axis) / self.var

    def vario_axis(self, r: ArrayLike, axis: int = 0) -> Floats:
        return self.sill - self.cov_axis(r, axis)

    def plot(self, func: str = "variogram", **kwargs: Any) -> Any:
        """Plot as GSTools does, with a curve for each axis in place of a radial one."""
        labels = [f"Nested {func} along coordinate axis {k}" for k in range(self.dim)]
        if func in ("vario_axis", "cov_axis", "cor_axis"):
            kwargs.setdefault("label", labels[kwargs.get("axis", 0)])
        return plot_by_axis(super().plot, self.dim, func, kwargs, labels)

    def __repr__(self) -> str:
        return f"Nested({', '.join(map(repr, self))}, nugget={self.nugget:.3g})"
