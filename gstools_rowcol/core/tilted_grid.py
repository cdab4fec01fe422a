"""Detection of points that form an even grid along other axes, as a rotated grid does.

Each point is fitted as ``origin + basis @ n``, for a vector n of whole node numbers.
"""

from dataclasses import dataclass

import numpy as np

from .mesh import Floats, Grid, Ints

_MOST_MISFIT = 0.02
"""The farthest that a point may lie from its node, in the grid's shortest step."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The position of a tilted grid: node n lies at ``origin + basis @ n``."""

    origin: Floats
    basis: Floats
    misfit: float
    """The farthest that a point lies from its node."""
    shared: bool
    """Whether any distinct points fall on the same node."""

    def points(self, nodes: Floats) -> Floats:
        """Convert node numbers (dim, n) to coordinates."""
        return self.origin + self.basis @ nodes

    def nodes(self, points: Floats) -> Floats:
        """Convert coordinates (dim, n) to node numbers, which need not be whole."""
        return np.linalg.solve(self.basis, points - self.origin)


def _shortest_steps(lags: Floats, lengths: Floats) -> Floats:
    """Return the shortest lags (dim, rank) that point in independent directions."""
    steps: list[Floats] = []
    across = lags
    # The median, since the longest lag may come from a code for a missing value.
    rounding = 1e-9 * np.median(lengths[lengths > 0]) if lengths.any() else 0.0
    for _ in lags:
        remaining = np.linalg.norm(across, axis=0)
        fresh = np.flatnonzero(remaining > np.maximum(0.2 * lengths, rounding))
        if not fresh.size:
            break
        best = fresh[lengths[fresh].argmin()]
        steps.append(lags[:, best])
        direction = across[:, best] / remaining[best]
        across = across - np.outer(direction, direction @ across)
    return np.reshape(steps, (-1, len(lags))).T


def tilted_grid(points: Floats, most: int) -> tuple[Grid, Ints, Frame] | None:
    """Fit an even grid of at most `most` nodes to points (dim, n), or return None.

    The results are the grid, whose axes are the node numbers 0, 1, 2 and so on, the
    flat index of each point in it, and the frame that places it in space.
    """
    centred = points - points.mean(axis=1, keepdims=True)
    middle = np.linalg.norm(centred, axis=0).argmin()
    lags = points - points[:, [middle]]
    basis = _shortest_steps(lags, np.linalg.norm(lags, axis=0))
    if not (rank := basis.shape[1]):
        return None
    # Rounded coordinates give inexact steps, which would misnumber distant points. So
    # the least-squares fit starts near the middle, and grows outward.
    shift = np.zeros((len(points), 1))
    radius = 3.0
    while True:
        nodes = np.linalg.pinv(basis) @ (lags - shift)
        near = np.abs(nodes).max(axis=0) <= radius
        whole = np.rint(nodes[:, near])
        if np.abs(nodes[:, near] - whole).max() > 0.25 or radius > 4 * most:
            return None
        design = np.vstack([whole, np.ones(whole.shape[1])])
        residual = lags[:, near] - shift - basis @ whole
        change = np.linalg.lstsq(design @ design.T, design @ residual.T)[0].T
        basis = basis + change[:, :-1]
        shift = shift + change[:, -1:]
        if near.all():
            break
        radius *= 4
    misfit = float(np.linalg.norm(residual - change @ design, axis=0).max())
    low = whole.min(axis=1, keepdims=True)
    step = np.linalg.norm(basis, axis=0).min()
    counts = np.r_[np.ptp(whole, axis=1) + 1, np.ones(len(points) - rank)]
    if misfit > _MOST_MISFIT * step or counts.prod() > most:
        return None
    grid = Grid(tuple(np.arange(count) for count in counts))
    index = np.ravel_multi_index(
        tuple((whole - low).astype(np.intp)), grid.shape[:rank]
    )
    on_nodes = np.empty((len(points), grid.size))
    on_nodes[:, index] = points
    origin = points[:, [middle]] + shift + basis @ low
    # Points on a plane or a line get further axes across it, with one node each.
    others = step * np.linalg.svd(basis)[0][:, rank:]
    shared = not np.array_equal(on_nodes[:, index], points)
    frame = Frame(origin, np.hstack([basis, others]), misfit, shared)
    return grid, np.asarray(index), frame
