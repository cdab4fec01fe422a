"""The lattices of noise for the Gaussian layers of a nonstationary model.

A *layer* is one term w exp(-z h^2) of the model's mixture. Its field is white noise on
the cells of a lattice, summed under a Gaussian kernel, the *bump*. The cells under a
bump are its *taps*. Each lattice is just fine enough for the layer's weight w.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...core.mesh import Floats, Ints
from ...kernels.ellipses import EllipseBumps
from ..rowcolumn.layers import layer_tols
from ..rowcolumn.scale_mixture import Mixture

_LOOSEST = 0.05
"""The loosest relative tolerance of any layer."""
_CUT_ERROR = 1.0
"""This times a bump's relative height where it is cut bounds the correlation that two
bumps lose by the cut."""
_SHARE_OF_LATTICES = 0.9
"""The lattices' share of a rough model's sampling error. The rest is `white_error`."""
_GAPS = np.geomspace(1e-15, 1e6, 3000)
"""The distances at which the covariance of the finest layers is tabulated."""


@dataclass(frozen=True, eq=False)
class ScaleLevels:
    """The layers of a mixture, coarsest first, with the lattice and the bump of each.

    The unit of length is the least correlation length of any place.
    """

    dim: int
    layers: Mixture
    tols: Floats
    """The covariance error that each layer may have, relative to its weight."""
    white_error: float
    """The covariance that may be lost where a point draws its finest layers as white
    noise, and not from their lattices."""

    @classmethod
    def of(cls, layers: Mixture, dim: int, error: float, *, rough: bool) -> Self:
        """Share an absolute covariance `error` among `layers`, which come finest first.

        `error` includes the layers' own. Only a `rough` model gets a `white_error`.
        """
        left = max(error - layers.error, error / 4)
        white = (1 - _SHARE_OF_LATTICES) * left if rough else 0.0
        tols = np.minimum(layer_tols(layers, left - white), _LOOSEST)
        turned = Mixture(layers.rates[::-1], layers.weights[::-1], layers.error)
        return cls(dim, turned, tols[::-1], white)

    @property
    def error(self) -> float:
        lattices = float(self.tols @ self.layers.weights)
        return self.layers.error + lattices + self.white_error

    @cached_property
    def steps(self) -> Floats:
        """The step of each lattice, in scales of its layer.

        The aliasing from that step takes half of the layer's tolerance.
        """
        return math.pi / 2 / np.sqrt(np.log(2.02 * self.dim / (self.tols / 2)))

    @cached_property
    def radii(self) -> Floats:
        """The t at which each bump exp(-t^2) is cut, for half of its tolerance."""
        return np.sqrt(np.log(_CUT_ERROR / (self.tols / 2)))

    @property
    def cells(self) -> Floats:
        """The number of cells of each lattice in a unit of length."""
        return np.sqrt(self.layers.rates) / self.steps

    @property
    def stretches(self) -> Floats:
        """For each layer, the ratio of a bump's lengths in cells to its ellipse's."""
        return 1 / (math.sqrt(2) * self.steps)

    def bumps(self, layer: int, places: Floats, roots: Floats) -> EllipseBumps:
        """Return a layer's bumps at `places` (dim, n).

        `roots` (n, dim, dim) are the Cholesky factors of the ellipses' matrices. Bumps
        along z alone get the variance 1, since the horizontal ones carry the weight.
        """
        is_along_z = len(places) == 1 < self.dim
        variance = 1.0 if is_along_z else self.layers.weights[layer]
        amplitude = math.sqrt(variance) * (2 / math.pi) ** (len(places) / 4)
        centres = np.multiply(places.T, self.cells[layer], order="C")
        return EllipseBumps(
            centres,
            np.ascontiguousarray(roots),
            self.stretches[layer],
            self.radii[layer],
            amplitude,
        )

    @property
    def taps(self) -> float:
        """The number of taps of all layers, for a place with the least lengths."""
        ball = math.pi ** (self.dim / 2) / math.gamma(self.dim / 2 + 1)
        return float(ball * np.sum((self.radii * self.stretches) ** self.dim))

    @cached_property
    def rests(self) -> Floats:
        """The variance of each layer and all finer ones together, and a final 0."""
        return np.r_[np.cumsum(self.layers.weights[::-1])[::-1], 0]

    def _links(self, gaps: Floats) -> Floats:
        """Return (gap, layer), the covariance of each layer and all finer ones."""
        links = self.layers.weights * np.exp(-np.outer(gaps**2, self.layers.rates))
        return np.cumsum(links[:, ::-1], axis=1)[:, ::-1]

    def reaching(self, gap: float, error: float) -> int:
        """Return how many layers, from the coarsest on, correlate across a `gap`.

        The finer ones together have a covariance of at most `error` there.
        """
        return int((self._links(np.array([gap])) > error).sum())

    @cached_property
    def _lonely_gaps(self) -> Floats:
        """For each layer, the distance beyond which it may be drawn as white noise.

        There, it and all finer layers have a covariance within `white_error`.
        """
        too_much = self._links(_GAPS) > self.white_error
        return np.r_[_GAPS, np.inf][too_much.sum(axis=0)]

    def depths(self, gaps: Floats) -> Ints:
        """Return how many layers each point must take from the lattices.

        `gaps` are the distances from the points to their nearest neighbours.
        """
        return self._lonely_gaps.size - self._lonely_gaps[::-1].searchsorted(
            gaps, "right"
        )
