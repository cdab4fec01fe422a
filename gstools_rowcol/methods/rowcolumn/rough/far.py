"""The far scale levels of a rough field, at scattered points.

Far levels are those wider than the spacing of the points. They come from lattices of
noise that depend on no mesh, so every set of points sees the same field. The coarse
layers are summed on one lattice and read by splines, where that is cheaper. The others
are summed at each point.
"""

import math
from typing import Any

import numpy as np

from ....core.mesh import Floats, Ints, Points
from ....core.noise import Noise
from ....core.sampler import Addressed, Sampler, sampled
from ...sparse.points import in_frame
from ...splines import DEGREES, SplineSampler, Tiles, cells_of
from ..lattice import Lattice, triangular
from ..lattice_at_points import PointSampler
from .layer_stack import LayerStack, coarsest_stack_step, tile_side
from .scales import NoiseChild, Scales

# Rough costs in nanoseconds. They choose the splines, so seeded values depend on them.
_NODE_COST = 25.0  # For each point of the common lattice.
_TILE_COST = 60_000.0  # For each tile and layer.
_TAP_COST = 1.5  # For each spline coefficient that a point reads.


class OnSomePoints:
    """Samples the field of `source` at the points `index`, and 0 at all others."""

    def __init__(self, source: Sampler, index: Ints) -> None:
        self.error = source.error
        self.source = source
        self.index = index

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        values = sampled(self.source, self.index.shape, noise, workers)
        if not add:
            out[...] = 0
        for member, own in zip(out, values, strict=True):  # Quicker than one 2-D index.
            member[self.index] += own


def places_of(whitening: Floats, points: Floats) -> Floats:
    """Return points (dim, n) in isotropic coordinates, along the lattices' axes."""
    return in_frame(triangular(whitening), points)


def lattice_at(scales: Scales, whitening: Floats, level: int) -> Lattice:
    """Return the lattice of the layer at a scale level."""
    k = scales.layer_at(level)
    layers = scales.layers
    layering = scales.layering
    return Lattice.design(
        whitening * math.sqrt(layers.rates[k]),
        layers.weights[k],
        layering.tols[k],
        layering.margin,
    )


def cost_at_a_point(lattice: Lattice) -> float:
    """Return the rough time to sum a lattice's noise at one point, in nanoseconds."""
    return 200 + 3.0 * math.prod(lattice.taps)


def _stack_cost(places: Floats, step: float, degree: int, layers: int) -> float:
    """Estimate the nanoseconds to sum `layers` on one lattice and read it by splines.

    The tiles that hold points are counted from a sample of the `places`.
    """
    dim, count = places.shape
    some = places[:, :: 1 + count // 10_000]
    tiles = Tiles.of(cells_of(some, step), tile_side(dim))
    nodes = np.prod(tiles.shapes + degree + LayerStack.halo / 2, axis=0).sum()
    cost = _NODE_COST * nodes + _TILE_COST * layers * tiles.starts.size
    # Tiles with one point of the sample stand for others that it missed.
    lone = np.mean(np.diff(tiles.starts, append=some.shape[1]) == 1)
    missed = lone * (count / some.shape[1] - 1)
    return cost * (1 + missed) + _TAP_COST * count * (degree + 1) ** dim


def _stacked(
    scales: Scales, places: Floats, levels: range
) -> tuple[int, list[Addressed]]:
    """Choose how many of the `levels`, coarsest first, to sum on one lattice.

    Return that number and a list with their sampler, which is empty for 0.
    """
    dim, count = places.shape
    lattices = [lattice_at(scales, np.eye(dim), level) for level in levels]
    apart = np.cumsum(
        [0, *(count * cost_at_a_point(each) + _TILE_COST for each in lattices[::-1])]
    )
    best: tuple[Any, ...] | None
    best = None
    least = apart[-1]
    last = math.inf
    for stacked in range(len(levels), 1, -1):
        layers = scales.layers[scales.layer_at(levels[stacked - 1]) :]
        options = []
        for degree in DEGREES:
            step, lost = coarsest_stack_step(layers, dim, degree, scales.allowed)
            if lost <= scales.allowed:
                options.append(
                    (_stack_cost(places, step, degree, stacked), step, degree, lost)
                )
                if len(options) > 1 and options[-1] > options[-2]:
                    break
        cost, *design = min(options, default=(math.inf,))
        cost += apart[len(levels) - stacked]
        if cost < least:
            best = (stacked, *design)
            least = cost
        elif apart[len(levels) - stacked] > least or (best and cost > last):
            break
        last = cost
    if best is None:
        return 0, []
    stacked, step, degree, lost = best
    chosen = dict(zip(map(scales.layer_at, levels), lattices[:stacked], strict=False))
    slope = sum(
        scales.layers.weights[k] * scales.layers.rates[k] ** 0.5 for k in chosen
    )
    rounding = 1e-15 * np.abs(places).max() * slope
    error = lost + rounding + sum(lattice.error for lattice in chosen.values())
    first = scales.layering.first_number
    source = LayerStack({first + k: each for k, each in chosen.items()}, step, degree)
    return stacked, [((NoiseChild.LAYERS,), SplineSampler(source, places, error))]


def far_parts(
    scales: Scales, whitening: Floats, points: Floats, depths: Ints
) -> list[Addressed]:
    """Return the samplers whose sum gives point i its ``depths[i]`` coarsest levels."""
    index = np.flatnonzero(depths > 0)
    if not index.size:
        return []
    places = places_of(whitening, points.take(index, axis=1))
    first = 1 if scales.smooth_part else 0
    shared = range(first, max(int(depths[index].min()), first))
    stacked, parts = _stacked(scales, places, shared)
    if smooth_part := scales.smooth_part:
        parts.append(
            (
                (NoiseChild.SMOOTH_PART,),
                SplineSampler(smooth_part, places, smooth_part.error),
            )
        )
    if index.size < depths.size:
        parts = [(path, OnSomePoints(part, index)) for path, part in parts]
    for level in range(first + stacked, int(depths.max())):
        index = np.flatnonzero(depths > level)
        layer = PointSampler(
            lattice_at(scales, whitening, level), Points(points.take(index, axis=1))
        )
        path = NoiseChild.LAYERS, scales.number_at(level)
        parts.append(
            (path, OnSomePoints(layer, index) if index.size < depths.size else layer)
        )
    return parts
