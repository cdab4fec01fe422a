"""A rough field on an even grid, any window of which is the same field."""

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
    """It lists the nodes only to sample them, since a lazy grid may be of any size."""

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
    """Scales under the grid's spacing are near, and the others far."""

    def __init__(self, scales: Scales, whitening: Floats, grid: Grid) -> None:
        self._scales = scales
        self._whitening = whitening
        nodes = NodeLattice(whitening, grid)
        # Else rounding would decide for a grid whose step is a whole share of a scale.
        is_far = scales.lengths > 1.001 * nodes.spacing
        self._depth = depth = int(np.cumprod(is_far).sum())
        parts: list[Addressed] = []
        if depth > bool(scales.smooth_part):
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
            shared = min(beside.error, beside.rest.error)  # Only the greater counts.
        return SumSampler(parts, self._scales.error - shared)
