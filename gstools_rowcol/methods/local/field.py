"""Lattices of noise, under bumps that take the shape of each place.

With S the matrix of a place's lengths, the layer exp(-z h^2) gives the cell at u the
weight exp(-2 z (u - x)' inv(S) (u - x)), scaled to a unit variance.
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
from .gaps import Gaps
from .scale_levels import ScaleLevels

Roots = tuple[np.ndarray, Floats]
"""The mask of the points that have a matrix, and its Cholesky factors (n, dim, dim)."""

TAPS_IN_A_CALL = 1e9
"""A fraction of a second, between which Python sees Ctrl-C."""
VALUES_IN_A_BOX = 1 << 21
_BREAK_EVEN = 1.7
"""A box with more cells for each tap costs more than to make each normal afresh."""
_LARGEST_BOX = 1 << 23
_WHITE = -1
_PLANES = -2


@dataclass(frozen=True, eq=False)
class Levels:
    """Those of an even grid, whose ellipses have one length along z and no tilt."""

    heights: Floats
    """In the frame, ascending."""
    depth: int
    """The layers that its nodes draw level by level."""
    planar: range
    """Those of them that link no two levels. Each level has a plane of noise for them,
    which stands for the lattice's sum along z, at a fourteenth of the normals."""


@dataclass(frozen=True, eq=False)
class LocalField:
    """One field of position."""

    scale_levels: ScaleLevels
    frame: Floats
    """No place has a length under 1 in it."""
    roots: Callable[[Floats], Roots]
    """Those of points, in the frame."""
    gaps: Gaps | None
    """None if every point takes every layer."""
    widest: float
    """The most taps of a place, over the least."""
    levels: Levels | None
    error: float

    def _add_layer(self, out: Floats, bumps: EllipseBumps, noise: Noise) -> None:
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
        self, layer: int, places: Floats, roots: Floats, noise: Noise, levels: Levels
    ) -> Floats:
        """Return what points gain if each near level's sum gives way to its plane."""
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
        """Return the layers from the `first` on (realization, n), at near points.

        A point in a gap of the maps gets NaN.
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
            if self.levels and k in self.levels.planar:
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
    return noise.child(_PLANES).child(layer).child(level)
