"""A radial covariance as a sum of independent scale levels.

    C(h) = S(h) + sum_k w_k exp(-z_k h^2)

Each Gaussian term is a *layer*. The *smooth part* S is needed only by a model that is
no mixture of Gaussians, such as the spherical. The levels depend on the model and the
tolerance alone, never on a mesh. Distances are in the model's length scales.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum, unique
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.optimize import nnls

from ....core.mesh import Floats
from ..layers import Layering, layer_tols
from ..scale_mixture import Mixture, compress, joined
from .cusp import Correlation
from .smooth_part import SmoothPart, split_off_cusp

_LAGS = 2.0 ** np.arange(-60, 60, 1 / 16)
"""The lags at which a correlation function is probed: 16 in each octave."""


@unique
class NoiseChild(IntEnum):
    """The numbers of the independent noise streams of a rough field's parts."""

    LAYERS = 0
    SMOOTH_PART = 1
    NEAR = 2
    NEAR_AT_DATA = 3


@dataclass(frozen=True, eq=False)
class Scales:
    """The scale levels of a radial covariance, from the coarsest to the finest.

    Level 0 is the smooth part, if there is one, and the layers follow. The levels from
    some number on are *near*: a mesh draws them for itself. The others are *far*.
    """

    layers: Mixture
    """The Gaussian layers, finest first: the reverse of the order of the levels."""
    allowed: float
    """The covariance error that splines may add. The lattices and the near levels may
    each add twice as much."""
    law: Mixture | Correlation
    """What the layers approximate: an exact mixture, or a function of distance."""
    smooth_part: SmoothPart | None = None
    smooth_scale: float = 0.0
    """The length that counts as the scale of the smooth part."""
    covariance: Correlation | None = None
    """The covariance of the smooth part and all layers together, if there is such a
    part."""
    reach: Callable[[float], float] | None = None
    """Gives the distance beyond which `covariance` stays under a given value."""
    given_layering: Layering | None = None
    """The layers' lattice settings, if they are not to follow from `allowed`."""

    @property
    def error(self) -> float:
        return self.layers.error

    @cached_property
    def lengths(self) -> Floats:
        """The scale of each level."""
        of_layers = self.layers.rates[::-1] ** -0.5
        return np.r_[self.smooth_scale, of_layers] if self.smooth_part else of_layers

    @cached_property
    def layering(self) -> Layering:
        return self.given_layering or Layering(
            layer_tols(self.layers, 2 * self.allowed)
        )

    def layer_at(self, level: int) -> int:
        """Return the index in `layers` of a level. Higher indices are coarser.

        The level of the smooth part gives the coarsest layer.
        """
        return min(self.lengths.size - 1 - level, self.layers.rates.size - 1)

    def number_at(self, level: int) -> int:
        """Return the number of the child of the noise that a level's layer reads."""
        return self.layer_at(level) + self.layering.first_number

    def near(self, level: int, cut: float) -> tuple[Correlation, float]:
        """Return the covariance of `level` and all finer levels, and its reach.

        The reach is the distance at which that covariance falls under `cut`.
        """
        if level == 0 and self.covariance and self.reach:
            return self.covariance, self.reach(cut)
        layers = self.layers[: self.layer_at(level) + 1]
        lags = self.lengths[level] * np.arange(0, 7, 0.02)
        return (lambda h: layers(h * h)), float(lags[np.argmax(layers(lags**2) <= cut)])

    def times(self, variance: float) -> Self:
        """Return these scale levels, with all covariances multiplied by `variance`."""
        layers = self.layers
        cor = self.covariance
        reach = self.reach
        law = self.law
        if isinstance(law, Mixture):
            law = Mixture(law.rates, law.weights * variance)
        else:
            law = partial(_times, variance, law)
        return replace(
            self,
            law=law,
            layers=Mixture(
                layers.rates, layers.weights * variance, layers.error * variance
            ),
            allowed=self.allowed * variance,
            smooth_part=self.smooth_part and self.smooth_part.times(variance),
            covariance=cor and partial(_times, variance, cor),
            reach=reach and (lambda level: reach(level / variance)),
        )


def _times(variance: float, cor: Correlation, h: Floats) -> Floats:
    return variance * cor(h)


def scales_of_mixture(law: Mixture, tol: float) -> Scales:
    """Return the scale levels of a mixture of Gaussians, which needs no smooth part."""
    layers = compress(law, 0.25 * tol)
    return Scales(replace(layers, error=layers.error + law.error), 0.15 * tol, law)


def _as_mixture(cor: Correlation, error: float) -> Mixture:
    """Fit a mixture of Gaussians to `cor`, by non-negative least squares.

    The scales are fixed, in a geometric series. The result holds its own misfit, which
    may exceed `error`.
    """
    values = cor(_LAGS)
    live = np.flatnonzero((1 - values > error / 30) & (np.abs(values) > error / 30))
    span = slice(max(live[0] - 48, 0), live[-1] + 48)
    lags = np.r_[0, _LAGS[span]]
    values = np.r_[1, values[span]]
    for spacing in (8, 4):
        # The first Gaussian is finer than every lag, to fit any jump at the origin.
        rates = np.r_[lags[1] / 8, lags[1::spacing]] ** -2.0
        table = np.exp(-np.minimum(np.outer(lags**2, rates), 200))
        weights = nnls(table[::2], values[::2], maxiter=50 * rates.size)[0]
        misfit = 1.1 * float(np.abs(table @ weights - values).max())
        if misfit <= error:
            break
    return joined([Mixture(rates, weights, misfit)])


def scales_of_function(
    cor: Correlation, reach: Callable[[float], float], dim: int, tol: float
) -> Scales:
    """Return the scale levels of any correlation, within `tol` if that is affordable.

    A mixture of Gaussians is tried first. If none fits, the correlation is split into a
    smooth part and fine layers. `reach` is as in `Scales`.
    """
    cheap = min(tol, 1e-4)  # A mixture costs little more at this accuracy.
    law = _as_mixture(cor, 0.1 * cheap)
    if law.error <= 0.1 * cheap:
        return replace(scales_of_mixture(law, cheap), law=cor)
    scale = float(_LAGS[np.argmax(cor(_LAGS) <= 1 / math.e)])
    end = reach(tol / 50)
    if (ended := _end_of_support(cor, end)) < 1.5 * end:
        end = ended
    smooth_part, layers, cusp = split_off_cusp(cor, dim, scale, end, 0.85 * tol)
    if law.error < smooth_part.error:
        return scales_of_mixture(law, max(tol, law.error))
    allowed = 0.03 * max(tol, smooth_part.error)
    return Scales(layers, allowed, cusp, smooth_part, scale, cor, reach)


def _end_of_support(cor: Correlation, near: float) -> float:
    """Return the range beyond which `cor` is 0, searched round the guess `near`.

    Return infinity if the correlation does not end there.
    """
    low = near / 2
    high = 1.5 * near
    if (
        not math.isfinite(near)
        or np.abs(cor(high * np.linspace(1, 2, 9))).max() > 1e-15
    ):
        return math.inf
    for _ in range(5):
        lags = np.linspace(low, high, 65)
        last = np.flatnonzero(np.abs(cor(lags)) > 1e-15).max(initial=0)
        low = lags[last]
        high = lags[min(last + 1, 64)]
    return float(f"{high:.6g}")
