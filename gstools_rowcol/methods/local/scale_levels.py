"""A mixture as layers of lattices, each just fine enough for its weight."""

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
_CUT_ERROR = 1.0
"""Times the weight at the cut, it bounds what two bumps lose of their overlap."""
_SHARE_OF_LATTICES = 0.9
_GAPS = np.geomspace(1e-15, 1e6, 3000)


@dataclass(frozen=True, eq=False)
class ScaleLevels:
    """Its unit is the least length of any place. The coarsest layer comes first."""

    dim: int
    layers: Mixture
    tols: Floats
    white_error: float
    """What may be lost where a point draws the finest layers as its own white noise."""

    @classmethod
    def of(cls, layers: Mixture, dim: int, error: float, *, rough: bool) -> Self:
        """`layers` come finest first, and `error` is absolute and holds theirs."""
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
        """Each in its layer's scale. Half of the error is the aliasing of a sum."""
        return math.pi / 2 / np.sqrt(np.log(2.02 * self.dim / (self.tols / 2)))

    @cached_property
    def radii(self) -> Floats:
        return np.sqrt(np.log(_CUT_ERROR / (self.tols / 2)))

    @property
    def cells(self) -> Floats:
        """Those of each lattice along a unit."""
        return np.sqrt(self.layers.rates) / self.steps

    @property
    def stretches(self) -> Floats:
        """From the root of a place's matrix, to that of its bump in cells."""
        return 1 / (math.sqrt(2) * self.steps)

    def bumps(self, layer: int, places: Floats, roots: Floats) -> EllipseBumps:
        """Take places (dim, n) and their roots. Along z alone, the variance is 1."""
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
        """Those of all the layers, for a place with the least lengths."""
        ball = math.pi ** (self.dim / 2) / math.gamma(self.dim / 2 + 1)
        return float(ball * np.sum((self.radii * self.stretches) ** self.dim))

    @cached_property
    def rests(self) -> Floats:
        """The variance from each layer on, and then 0."""
        return np.r_[np.cumsum(self.layers.weights[::-1])[::-1], 0]

    def _links(self, gaps: Floats) -> Floats:
        """Return (gap, layer), the covariance of each layer and all finer ones."""
        links = self.layers.weights * np.exp(-np.outer(gaps**2, self.layers.rates))
        return np.cumsum(links[:, ::-1], axis=1)[:, ::-1]

    def reaching(self, gap: float, error: float) -> int:
        """Return how many layers reach across a `gap`. Others link under `error`."""
        return int((self._links(np.array([gap])) > error).sum())

    @cached_property
    def _lonely_gaps(self) -> Floats:
        """For each layer, the gap across which it and the finer ones hardly link."""
        too_much = self._links(_GAPS) > self.white_error
        return np.r_[_GAPS, np.inf][too_much.sum(axis=0)]

    def depths(self, gaps: Floats) -> Ints:
        """Return how many layers a point shares, whose nearest other is `gaps` away."""
        return self._lonely_gaps.size - self._lonely_gaps[::-1].searchsorted(
            gaps, "right"
        )
