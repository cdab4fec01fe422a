"""The even grids from which one term of a model could be interpolated.

A grid either refines the user's mesh, which then lies on its nodes, or is *free* of the
mesh, whose nodes are then interpolated like the data. Isotropic lags and distances are
measured after the term's rotation and anisotropy are undone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import expm
from scipy.spatial.distance import cdist

from ...core.kernel import Kernel
from ...core.mesh import Floats, Grid, Ints, Mesh, Points, bounding_box
from ...core.subset import Placement
from ...core.tilted_grid import Frame
from ...methods.at_data.candidate_nodes import spread_evenly
from ...methods.interpolated.cells import GridCells
from ...methods.sparse.points import distinct_points
from ...models.covariance import Covariance
from ...models.pointwise import kernel_of
from ..costs import sample_of

_PARTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256)
"""The numbers of parts into which a step of the mesh may be divided."""
_FINEST_SHARE = 1e-6
"""No step of a free grid is finer than this share of the points' extent, or of the
length scale if that is shorter."""
_LEAST_STEPS = 8
"""Steps beyond the extent of the points that a stencil may always reach."""
_ZONAL_RATIO = 10
"""From this ratio of anisotropy on, a range that is tilted against the grid may need
far more padding."""
_SAMPLED_POINTS = 2000
_SAMPLED_CENTRES = 100
"""Near pairs are counted between this many centres and `_SAMPLED_POINTS` points."""
_RADII = 2.0 ** np.arange(-24, 0.1, 0.125)
"""The distances within which pairs are counted, as shares of the longest lag."""


@dataclass(frozen=True, eq=False)
class InterpolatedPoints:
    """One term, the points at which it is interpolated, and the axes of its grid."""

    term: Covariance
    points: Floats
    """(dim, n): the mesh's nodes, unless the mesh is `placed`, and then the data."""
    placed: Placement | None
    """Where the mesh lies on an even grid that is to be refined. None for a free
    grid."""
    frame: Frame | None
    """The origin and the axes of the grid, or None if it follows the coordinate
    axes."""

    @cached_property
    def coordinates(self) -> Floats:
        """The coordinates (dim, n) of the points along the axes of the grid."""
        return self.frame.nodes(self.points) if self.frame else self.points

    @cached_property
    def box(self) -> Floats:
        """The bounding box (dim, 2) of the mesh and the data, along the grid's axes."""
        meshes: list[Mesh] = [self.placed.grid] if self.placed else []
        meshes += [Points(self.coordinates)] if self.points.size else []
        ends = np.hstack([*map(bounding_box, meshes)])
        return np.array([ends.min(axis=1), ends.max(axis=1)]).T

    @cached_property
    def live(self) -> np.ndarray:
        """The axes along which the grid has more than one node."""
        has_extent = np.asarray(self.box[:, 1] > self.box[:, 0])
        return has_extent if has_extent.any() else ~has_extent

    @cached_property
    def kernel(self) -> Kernel:
        return replace(
            kernel_of(self.term.planar, np.zeros(self.term.dim)), tables_from=0
        )

    @cached_property
    def unit_steps(self) -> Floats:
        """(k, dim), the isotropic lag of one unit along each axis."""
        return (
            self.term.isometry @ self.frame.basis if self.frame else self.term.isometry
        )

    @cached_property
    def longest(self) -> float:
        """A bound on the isotropic distance between any two places in the box."""
        return float(np.linalg.norm(np.abs(self.unit_steps) @ np.ptp(self.box, axis=1)))

    @cached_property
    def distinct(self) -> tuple[Floats, Ints]:
        """The distinct `coordinates`, and the index of each point among them."""
        given = self.coordinates
        return distinct_points(given) if given.size else (given, np.empty(0, np.intp))

    def reach(self, share: float) -> float:
        """Return a distance beyond which the correlation is surely under `share`."""
        if self.term.is_separable:
            sides = [process.reach(share) for process in self.term.processes]
            return self.term.length * math.hypot(*sides)
        return self.kernel.reach(share * self.term.variance)

    @cached_property
    def _shares_within(self) -> Floats:
        """The share of all pairs of points that lie within each of `_RADII`."""
        some = sample_of(self.coordinates, _SAMPLED_POINTS) - self.box[:, :1]
        places = self.unit_steps @ some / (self.longest or 1)
        distances = cdist(sample_of(places, _SAMPLED_CENTRES).T, places.T).ravel()
        ranks = np.log2(distances[distances > 0] / _RADII[0]) / np.log2(
            _RADII[1] / _RADII[0]
        )
        counts = np.bincount(
            np.ceil(ranks).clip(0, _RADII.size - 1).astype(int), None, _RADII.size
        )
        return np.cumsum(counts) / distances.size

    def pairs(self, radius: float) -> float:
        """Estimate the number of pairs of points within an isotropic distance."""
        share = np.interp(radius / (self.longest or 1), _RADII, self._shares_within)
        return float(share) * self.points.shape[1] ** 2 / 2


@dataclass(frozen=True, eq=False)
class Spacing:
    """The steps of one possible grid for some targets."""

    targets: InterpolatedPoints
    steps: Floats
    """(dim,), along the axes of the grid."""
    parts: Ints
    """(dim,), the grid's steps in one step of the mesh. All are 1 for a free grid."""

    @cached_property
    def cells(self) -> GridCells:
        return GridCells((self.targets.unit_steps * self.steps)[:, self.targets.live])

    @property
    def most_steps(self) -> Floats:
        """The most steps on each live axis from a cell to any point or its stencil."""
        extents = np.ptp(self.targets.box, axis=1) / self.steps
        return np.ceil(extents[self.targets.live]) + _LEAST_STEPS

    @property
    def origin(self) -> Floats:
        """The coordinates of node 0."""
        placed = self.targets.placed
        return bounding_box(placed.grid)[:, 0] if placed else self.targets.box[:, 0]

    def grid(self, low: Ints, high: Ints) -> Grid:
        """Return the grid of the nodes numbered from `low` to `high`.

        It starts at 0, since a shift changes no covariance.
        """
        along = zip(self.steps, high - low + 1, strict=True)
        return Grid(tuple(step * np.arange(count) for step, count in along))


def _even_steps(targets: InterpolatedPoints) -> Floats:
    """Return steps at which no point lies farther from a node than in a unit cube."""
    steps = np.ones(targets.term.dim)
    live = targets.live
    steps[live] = 1 / np.abs(np.diag(np.linalg.qr(targets.unit_steps[:, live], "r")))
    return steps


def refinements(targets: InterpolatedPoints) -> Iterator[Spacing]:
    """Yield the grid of the mesh, and ever finer ones that hold its nodes.

    Each refines the one axis that shrinks the cells most for the nodes that it adds.
    """
    assert targets.placed is not None
    given = np.array([step or 0.0 for step in targets.placed.grid.steps])
    # An axis of one node has no step, so it gets the others' longest isotropic step.
    even = _even_steps(targets)
    usual = (given / even).max() or targets.term.length / 8
    steps = np.where(given > 0, given, usual * even)

    def divided(ranks: Ints) -> Spacing:
        parts = np.take(_PARTS, ranks)
        return Spacing(targets, steps / parts, parts)

    ranks = np.zeros(len(steps), int)
    spacing = divided(ranks)
    while True:
        yield spacing
        moves = np.eye(len(steps), dtype=int)[targets.live & (ranks < len(_PARTS) - 1)]
        if not (moves.size and targets.points.size):
            return
        finer = [divided(ranks + move) for move in moves]
        gains = [
            math.log(spacing.cells.size / each.cells.size)
            / np.log(spacing.steps / each.steps).sum()
            for each in finer
        ]
        best = int(np.argmax(np.round(gains, 6)))
        ranks = ranks + moves[best]
        spacing = finer[best]


def free_spacings(targets: InterpolatedPoints) -> Iterator[Spacing]:
    """Yield ever finer grids. Each has about twice the nodes of the one before."""
    even = _even_steps(targets)
    longest = targets.longest or targets.term.length
    size = targets.term.length / 2
    while size > _FINEST_SHARE * min(longest, targets.term.length):
        yield Spacing(targets, size * even, np.ones(len(even), int))
        size /= 2 ** (1 / targets.live.sum())


def _askew(term: Covariance, points: Floats) -> Frame:
    """Return grid axes that run along no crease of a separable model.

    The covariance has a crease along each main axis. If the grid followed one, the
    kriging residuals of distant points would correlate.
    """
    turns = np.triu(spread_evenly(term.dim, term.dim), 1)
    basis = np.linalg.solve(term.isometry, expm(turns - turns.T))
    return Frame(points[:, :1], basis, misfit=0.0, shared=False)


def free_targets(term: Covariance, mesh: Mesh, data: Floats) -> InterpolatedPoints:
    """Return the targets of a free grid: all nodes of the mesh, and then the data."""
    points = np.hstack([mesh.points(), data])
    fills_space = term.dim > 1 and np.ptp(points, axis=1).all()
    frame = _askew(term, points) if fills_space and not term.is_radial else None
    return InterpolatedPoints(term, points, None, frame)


def turned_targets(free: InterpolatedPoints) -> InterpolatedPoints | None:
    """Return the `free` targets with a grid along the main axes of the model.

    Return None unless the model is tilted and strongly anisotropic, and the grid has no
    other frame yet.
    """
    term = free.term
    is_tilted = (np.abs(term.main_axes) > 1e-9).sum() > term.dim
    if free.frame or not is_tilted or np.linalg.cond(term.isometry) < _ZONAL_RATIO:
        return None
    frame = Frame(free.points[:, :1], term.main_axes.T, misfit=0.0, shared=False)
    return replace(free, frame=frame)
