"""Lower bounds on the *gap* from each node or datum to the nearest other one.

Gaussian layers that are too fine to reach across a point's gap correlate it with
nothing else, so the point can draw them as white noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...core.mesh import Floats, Grid, Mesh
from ..sparse.points import distinct_points, in_frame, quick_tree


@dataclass(frozen=True, eq=False)
class NeighbourDistances:
    """Gives a lower bound on the gap at each of some points (dim, n), when called.

    The bound depends on position alone, so windows and data agree with the whole mesh.
    """

    frame: Floats
    """(dim, dim), a map to coordinates in which no ellipse has a length over 1. Gaps
    are measured in those."""
    mesh: Mesh
    data: Floats | None
    """(dim, n), the places of the data, if there are any."""

    @cached_property
    def _tree(self) -> KDTree | None:
        scattered = [] if self.data is None else [self.data]
        if not isinstance(self.mesh, Grid):
            scattered.append(self.mesh.points())
        if not scattered:
            return None
        return quick_tree(
            distinct_points(in_frame(self.frame, np.hstack(scattered)))[0]
        )

    @cached_property
    def _axes(self) -> list[Floats]:
        axes = self.mesh.axes if isinstance(self.mesh, Grid) else ()
        return [np.r_[-np.inf, np.unique(x), np.inf] for x in axes]

    def to_nodes(self, points: Floats) -> Floats:
        """Return a lower bound on the distance from each point to the grid's nodes.

        A point that is a node does not count itself. Any other node then differs from
        it along some axis, so the least step to a neighbour is a bound. A point off the
        grid is at least as far from all nodes as along its worst axis.
        """
        widths = np.linalg.norm(np.linalg.inv(self.frame), axis=1)
        near = []
        other = []
        for axis, x, width in zip(self._axes, points, widths, strict=True):
            above = axis.searchsorted(x)
            below = x - axis[above - 1]
            near.append(np.minimum(below, axis[above] - x) / width)
            other.append(
                np.minimum(below, axis[axis.searchsorted(x, "right")] - x) / width
            )
        off = np.max(near, axis=0)
        return np.where(off > 0, off, np.min(other, axis=0))

    def __call__(self, points: Floats) -> Floats:
        gaps = self.to_nodes(points) if self._axes else np.full(points.shape[1], np.inf)
        if self._tree is None:
            return gaps
        reach = {"distance_upper_bound": gaps.max(initial=0)}
        first, second = self._tree.query(in_frame(self.frame, points).T, 2, **reach)[
            0
        ].T
        return np.minimum(gaps, np.where(first > 0, first, second))
