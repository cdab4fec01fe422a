"""A quicker way to a nonstationary field on an even 3-D grid: level by level.

If the ellipses turn about z alone and have one length along z, each Gaussian kernel is
a horizontal kernel times a vertical one. The lattice noise is then summed along z
first, which gives a 2-D *plane* of noise for each horizontal *level* of the grid. Each
node sums its level's plane under its own 2-D kernel.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.mesh import Floats, Grid, Mesh, is_even, nearest_on_axis
from ...core.noise import Noise
from ...core.threads import runs, stop_if_abandoned
from ...kernels.checks import aligned_empty
from ...kernels.ellipses import EllipseBumps
from ..sparse.points import in_frame
from .field import (
    VALUES_IN_A_BOX,
    HorizontalLevels,
    LocalField,
    Roots,
    layer_noise,
    plane_noise,
)

_LEAST_LEVELS = 2
_BREAK_EVEN = 6.0
"""The most cells of a plane for each node and each tap (cell under its kernel). For a
finer layer, each node draws its own normals."""
_SHARE_OF_LINKS = 1 / 6
"""The share of `white_error` that independent planes may ignore, of the covariance
between levels. That error counts three times between two data."""
_ERRORS_OF_A_DATUM = 5
"""Between two data beside independent planes, the errors of so many pairs of kernels
add up. With data, those layers' tolerances are divided by it."""


def with_levels(
    field: LocalField, grid: Mesh, length: float, *, has_data: bool
) -> LocalField:
    """Return `field`, set up to be drawn level by level if `grid` allows that.

    `length` is the ellipses' length along z.
    """
    if not (isinstance(grid, Grid) and is_even(grid)) or grid.shape[2] < _LEAST_LEVELS:
        return field
    scale_levels = field.scale_levels
    steps = np.abs(np.array(grid.steps))
    cells = np.prod(np.abs(field.frame[:2, :2]) @ steps[:2]) * scale_levels.cells**2
    taps = math.pi * (scale_levels.radii * scale_levels.stretches) ** 2 * field.widest
    depth = from_planes = int(np.cumprod(cells <= _BREAK_EVEN * taps).sum())
    if field.gaps:
        # Data only shorten a node's gap, so every node takes at least these layers.
        gap = field.gaps.to_nodes(grid.points(slice(1)))
        depth = min(depth, scale_levels.depths((1 + 1e-6) * gap)[0])
        from_planes = scale_levels.reaching(
            steps[2] / length, _SHARE_OF_LINKS * scale_levels.white_error
        )
    levels = HorizontalLevels(
        np.sort(field.frame[2, 2] * grid.axes[2]), depth, range(from_planes, depth)
    )
    tols = scale_levels.tols.copy()
    tols[from_planes:depth] /= _ERRORS_OF_A_DATUM if has_data else 1
    error = field.error + (scale_levels.white_error / 2 if levels.from_planes else 0)
    return replace(
        field, scale_levels=replace(scale_levels, tols=tols), levels=levels, error=error
    )


@dataclass(frozen=True, eq=False)
class _Layer:
    """One Gaussian layer on a tile of the grid, as horizontal and vertical kernels."""

    sections: list[EllipseBumps]
    """The horizontal kernels of each level's nodes, or one set for all levels."""
    levels: EllipseBumps
    """The vertical kernel of each level."""

    def _along_z(self, run: slice) -> tuple[range, Floats]:
        """Return the cells that some levels read, and their weights (level, cell)."""
        own = replace(
            self.levels, centres=self.levels.centres[run], roots=self.levels.roots[run]
        )
        points, cells, weights = map(np.hstack, zip(*own.weights(), strict=True))
        matrix = np.zeros((len(own.centres), np.ptp(cells) + 1))
        matrix[points, cells[0] - cells.min()] = weights
        return range(cells.min(), cells.max() + 1), matrix

    @cached_property
    def _sides(self) -> list[range]:
        """The box of horizontal cells that holds the kernels of all levels."""
        return [
            range(min(x.start for x in axis), max(x.stop for x in axis))
            for axis in zip(*(each.sides for each in self.sections), strict=True)
        ]

    def add_planes(self, out: Floats, noises: Sequence[Noise]) -> None:
        """Add the layer to `out` (realization, level, node), from independent planes.

        `noises` holds the 2-D noise of each level.
        """
        sides = self._sides
        area = math.prod(map(len, self._sides))
        for members in runs(len(out), VALUES_IN_A_BOX // area):
            count = VALUES_IN_A_BOX // area // (members.stop - members.start)
            for run in runs(len(noises), count):
                planes = [noise[members].box(*sides)[:, None] for noise in noises[run]]
                stacked = planes[0]
                if len(planes) > 1:
                    stacked = aligned_empty(
                        (len(stacked), len(planes), *stacked.shape[2:])
                    )
                    np.concatenate(planes, axis=1, out=stacked)
                self._sum(out[members, run], stacked, run.start)

    def add(self, out: Floats, noise: Noise) -> None:
        """Add the layer to `out` (realization, level, node), from a 3-D lattice.

        Each level's plane is the lattice's noise, summed along z.
        """
        sides = self._sides
        centres = self.levels.centres
        area = math.prod(map(len, sides))
        step = max(float(np.ptp(centres)) / len(centres), 1)
        taps = self.levels.taps / len(centres)
        count = (
            1 if step > taps else int(1 + max(VALUES_IN_A_BOX / area - taps, 0) / step)
        )
        for run in runs(len(centres), count):
            cells, weights = self._along_z(run)
            for members in runs(
                len(out), VALUES_IN_A_BOX // area // max(weights.shape)
            ):
                box = noise[members].box(*sides, cells).reshape(-1, area, len(cells))
                planes = aligned_empty((len(box), len(weights), *map(len, sides)))
                flat = planes.reshape(len(box), -1, area)
                np.matmul(weights, box.swapaxes(1, 2), out=flat)
                self._sum(out[members, run], planes, run.start)

    def _sum(self, out: Floats, planes: Floats, first: int) -> None:
        """Add to `out` the sums of `planes` (realization, level, *cells) at the nodes.

        The planes are those of the levels from the index `first` on.
        """
        stop_if_abandoned()
        sides = self._sides
        if len(self.sections) == 1:  # Levels with equal kernels can go as realizations.
            sums = np.zeros((out.size // out.shape[2], out.shape[2]))
            self.sections[0].add_from_box(
                sums, planes.reshape(-1, *planes.shape[2:]), sides
            )
            out += sums.reshape(out.shape)
            return
        for level in range(out.shape[1]):
            sums = np.zeros(out[:, level].shape)
            box = np.ascontiguousarray(planes[:, level])
            self.sections[first + level].add_from_box(sums, box, sides)
            out[:, level] += sums


def by_levels(
    field: LocalField,
    points: Floats,
    roots: Roots,
    noise: Noise,
    levels: HorizontalLevels,
) -> Floats:
    """Return the sum (realization, node, level) of the first `levels.depth` layers.

    `points` (3, node, level) are the vertical columns of a tile of the grid.
    """
    known, own = roots
    nodes, count = points.shape[1:]
    factors = np.tile(own[0], (known.size, 1, 1))
    factors[known] = own
    factors = factors.reshape(nodes, count, 3, 3).swapaxes(0, 1)
    flat = np.ascontiguousarray(factors[..., :2, :2])
    flat = flat[:1] if (flat == flat[0]).all() else flat
    across = in_frame(field.frame[:2, :2], points[:2, :, 0])
    down = field.frame[2, 2] * points[2, :1]
    out = np.zeros((len(noise), count, nodes))
    numbers = nearest_on_axis(levels.heights, down[0])
    for k in range(levels.depth):
        sections = [field.scale_levels.bumps(k, across, each) for each in flat]
        along = field.scale_levels.bumps(k, down, factors[:, 0, 2:, 2:])
        layer = _Layer(sections, along)
        if k in levels.from_planes:
            layer.add_planes(out, [plane_noise(noise, k, level) for level in numbers])
        else:
            layer.add(out, layer_noise(noise, k))
    return out.swapaxes(1, 2)
