"""A rough field on an even grid, as the sum of independent far and near levels.

The far levels, wider than the grid's spacing, are moving averages on lattices of their
own. The finer, near levels together are one moving average of noise at the nodes. Any
window of the grid shows the same field.
"""

import numpy as np

from ....core.mesh import Floats, Grid
from ....core.noise import Noise
from ....core.sampler import Addressed, Sampler, SumSampler, deliver, sampled
from ...splines import SplineSampler
from ..layers import layers_from
from .far import far_parts, places_of
from .near_beside_grid import NearBesideGrid
from .near_on_grid import NearGrid, NodeLattice
from .scales import NoiseChild, Scales
from .smooth_part import SmoothPart


class _SmoothPartOnGrid:
    """Samples the smooth part of a model at the nodes of a grid, by splines.

    The nodes are listed only when first sampled, since a lazy grid may be of any size.
    """

    def __init__(self, smooth_part: SmoothPart, whitening: Floats, grid: Grid) -> None:
        self.error = smooth_part.error
        self._smooth_part = smooth_part
        self._whitening = whitening
        self._grid = grid
        self._splines: SplineSampler | None = None

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        if self._splines is None:
            places = places_of(self._whitening, self._grid.points())
            self._splines = SplineSampler(self._smooth_part, places, self.error)
        self._splines.sample(out, noise, workers, add=add)


class RoughGrid:
    """Samples the field of `scales` on an even grid.

    The scale levels that are longer than the grid's spacing are far, and the rest near.
    """

    def __init__(self, scales: Scales, whitening: Floats, grid: Grid) -> None:
        self._scales = scales
        self._whitening = whitening
        nodes = NodeLattice(whitening, grid)
        # Without the 1.001, rounding would decide where the spacing equals a scale.
        is_far = scales.lengths > 1.001 * nodes.spacing
        self._depth = depth = int(np.cumprod(is_far).sum())
        parts: list[Addressed] = []
        first_layer_level = 1 if scales.smooth_part else 0
        if depth > first_layer_level:
            first = scales.layer_at(depth - 1)
            error = 2 * scales.allowed
            layers = layers_from(
                first, whitening, scales.layers, grid, error, layering=scales.layering
            )
            parts.append(((NoiseChild.LAYERS,), layers))
        if depth and scales.smooth_part:
            parts.append(
                (
                    (NoiseChild.SMOOTH_PART,),
                    _SmoothPartOnGrid(scales.smooth_part, whitening, grid),
                )
            )
        self._near = None
        if depth < scales.lengths.size:
            covariance, reach = scales.near(depth, scales.allowed / 2)
            self._near = NearGrid(nodes, grid, covariance, reach, 2 * scales.allowed)
            parts.append(((NoiseChild.NEAR,), self._near))
        self.whole = SumSampler(parts, scales.error)
        self.error = self.whole.error

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        if out.dtype == np.float64 and out.flags.c_contiguous:
            self.whole.sample(out, noise, workers, add=add)
        else:
            deliver(out, sampled(self.whole, out.shape[1:], noise, workers), add=add)

    def at(self, points: Floats) -> Sampler:
        """Return the sampler of the same field at points (dim, n)."""
        depths = np.full(points.shape[1], self._depth)
        parts = far_parts(self._scales, self._whitening, points, depths)
        shared = 0.0
        if self._near:
            beside = NearBesideGrid(self._near, points)
            parts += [
                ((NoiseChild.NEAR,), beside),
                ((NoiseChild.NEAR_AT_DATA,), beside.rest),
            ]
            # One error is between points and nodes, and the other among the points. So
            # only the greater counts, and the lesser is taken out of their sum.
            shared = min(beside.error, beside.rest.error)
        return SumSampler(parts, self._scales.error - shared)
