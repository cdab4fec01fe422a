"""A nonstationary field, as a process convolution with kernels that vary in space.

Each place x has an ellipse of correlation lengths, with the matrix S(x). Each *layer*
exp(-z h^2) of the model's mixture of Gaussians gives the field

    f(x) = a(x) sum_u w_u exp(-2 z (u - x)' inv(S(x)) (u - x))

with white noise w on the cells u of a lattice, and a(x) for a unit variance. The layers
are scaled by the roots of their weights and added, which gives Paciorek and Schervish's
covariance. The kernel is the *bump*, and the cells under it are its *taps*.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.mesh import Floats
from ...core.noise import Noise, coordinate_address
from ...core.threads import runs, stop_if_abandoned
from ...kernels.ellipses import EllipseBumps
from ..sparse.points import in_frame
from .gaps import NeighbourDistances
from .scale_levels import ScaleLevels

Roots = tuple[np.ndarray, Floats]
"""The mask of the points at which the model's maps have values, and the Cholesky
factors (n, dim, dim) of S at those n points."""

TAPS_IN_A_CALL = 1e9
"""So many taps take a fraction of a second. Python sees Ctrl-C only between calls."""
VALUES_IN_A_BOX = 1 << 21
"""The normals to aim for in one box of noise, over all its realizations."""
_BREAK_EVEN = 1.7
"""With more cells than this for each tap, a box of noise costs more than to draw each
tap's normal afresh."""
_LARGEST_BOX = 1 << 23
"""The most cells in a box of noise for one realization."""
# Children of the noise, beside those of the layers, which count from 0.
_WHITE = -1
_PLANES = -2


@dataclass(frozen=True, eq=False)
class HorizontalLevels:
    """The horizontal levels of an even 3-D grid, and the layers drawn level by level.

    The ellipses must have no tilt, and the same length along z everywhere.
    """

    heights: Floats
    """The z of each level, in the field's `frame`, ascending."""
    depth: int
    """How many layers, from the coarsest on, the nodes draw level by level."""
    from_planes: range
    """The layers, among the first `depth`, that are too fine to correlate two levels.
    For them each level has a 2-D plane of noise, which replaces the lattice's sum along
    z and takes a fourteenth of the normals."""


@dataclass(frozen=True, eq=False)
class LocalField:
    """A nonstationary field as a function of position, for nodes and data alike."""

    scale_levels: ScaleLevels
    frame: Floats
    """(dim, dim), a map to coordinates in which no ellipse has a length under 1."""
    roots: Callable[[Floats], Roots]
    """Gives the `Roots` of points (dim, n), with S in the coordinates of `frame`."""
    gaps: NeighbourDistances | None
    """The distances to neighbours, by which a point draws its finest layers as white
    noise. None if every point takes every layer from the lattices."""
    widest: float
    """The taps of the largest ellipse, over those of the least that the lattices
    hold."""
    levels: HorizontalLevels | None
    """None unless a grid is drawn level by level."""
    error: float

    def _add_layer(self, out: Floats, bumps: EllipseBumps, noise: Noise) -> None:
        """Add to `out` (realization, point) the sums of the noise under the `bumps`."""
        cells = math.prod(map(len, bumps.sides))
        taps = max(bumps.taps, 1)
        if cells > min(_BREAK_EVEN * taps, _LARGEST_BOX):
            for run in runs(len(out), int(TAPS_IN_A_CALL / 8 / taps)):
                noise[run].add_bumps(out[run], bumps)
                stop_if_abandoned()
            return
        at_once = min(int(TAPS_IN_A_CALL / taps), VALUES_IN_A_BOX // cells)
        for run in runs(len(out), at_once):
            bumps.add_from_box(out[run], noise[run].box(*bumps.sides), bumps.sides)
            stop_if_abandoned()

    def _of_planes(
        self,
        layer: int,
        places: Floats,
        roots: Floats,
        noise: Noise,
        levels: HorizontalLevels,
    ) -> Floats:
        """Return the correction (realization, n) that ties points to the planes.

        The nodes draw this layer from 2-D planes of noise, and other points from the
        3-D lattice. So a point adds, for the levels just above and below it, the
        plane's value less the lattice's, times its correlation with that level.
        """
        scale_levels = self.scale_levels
        heights = levels.heights
        above = heights.searchsorted(places[2])
        out = np.zeros((len(noise), above.size))
        for level in np.intersect1d(np.r_[above - 1, above], range(heights.size)):
            own = (above == level) | (above == level + 1)
            moved = np.vstack([places[:2, own], np.full(own.sum(), heights[level])])
            plane, lattice = np.zeros((2, len(noise), own.sum()))
            flat = scale_levels.bumps(layer, moved[:2], roots[own, :2, :2])
            self._add_layer(plane, flat, plane_noise(noise, layer, level))
            solid = scale_levels.bumps(layer, moved, roots[own])
            self._add_layer(lattice, solid, layer_noise(noise, layer))
            lags = (places[2, own] - heights[level]) / roots[own, 2, 2]
            out[:, own] += np.exp(-scale_levels.layers.rates[layer] * lags**2) * (
                plane - lattice
            )
        return out

    def at(self, points: Floats, roots: Roots, noise: Noise, first: int = 0) -> Floats:
        """Return the field (realization, n) at points (dim, n) that lie close together.

        The layers before the index `first` are left out. A point at which the model's
        maps have no value gets NaN.
        """
        scale_levels = self.scale_levels
        known, factors = roots
        points = points[:, known]
        depths = np.full(points.shape[1], scale_levels.tols.size)
        values = np.zeros((len(noise), depths.size))
        if self.gaps:
            depths = scale_levels.depths(self.gaps(points))
            address = map(coordinate_address, in_frame(self.gaps.frame, points))
            values += noise.child(_WHITE).normal(*address) * np.sqrt(
                scale_levels.rests[depths]
            )
        places = in_frame(self.frame, points)
        for k in range(first, depths.max(initial=0)):
            own = slice(None) if k < depths.min() else depths > k
            some = np.ascontiguousarray(values[:, own])
            bumps = scale_levels.bumps(k, places[:, own], factors[own])
            self._add_layer(some, bumps, layer_noise(noise, k))
            if self.levels and k in self.levels.from_planes:
                some += self._of_planes(
                    k, places[:, own], factors[own], noise, self.levels
                )
            values[:, own] = some
        if known.all():
            return values
        out = np.full((len(noise), known.size), np.nan)
        out[:, known] = values
        return out


def layer_noise(noise: Noise, layer: int) -> Noise:
    return noise.child(layer)


def plane_noise(noise: Noise, layer: int, level: int) -> Noise:
    """Return the 2-D noise of a layer on one horizontal level: see `Levels.planar`."""
    return noise.child(_PLANES).child(layer).child(level)
