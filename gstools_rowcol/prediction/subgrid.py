"""An even grid of the points within blocks that fill the cells of a coarser one.

Members are drawn many times faster on an even grid than at scattered points. So such
blocks take the midpoint rule in place of Gauss's.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..conditioning.data.supports.shapes import Rule
from ..conditioning.data.supports.supports import Supports
from ..core.mesh import Floats, Grid, Ints, Mesh, is_even

_LEAST_ORDER = 3
"""At a cusp midpoints do as well as Gauss's points, but two miss much of a curve."""
_LEAST_SHARE = 0.1
"""If the blocks fill less of the box round them, their own points are quicker."""


@dataclass(frozen=True, eq=False)
class Subgrid:
    """The cells of a `mesh`, each cut into `orders` equal parts along the axes."""

    mesh: Grid
    sides: Floats
    """Along an axis they are the mesh's step, with its sign, or 0."""
    orders: Ints

    @classmethod
    def of(cls, mesh: Mesh, sides: Floats, pilot: Supports) -> Self | None:
        """Return None unless blocks with these `sides` are the cells of the mesh.

        `pilot` holds one block's Gauss rule, which tells how many points it needs.
        """
        if not (isinstance(mesh, Grid) and is_even(mesh)):
            return None
        steps = np.array(mesh.steps, float)
        steps = np.where(sides > 0, np.where(steps, steps, sides), 0)
        if not np.allclose(np.abs(steps), sides, rtol=1e-5, atol=0):
            return None
        orders = np.array([np.unique(x).size for x in pilot.points]).clip(_LEAST_ORDER)
        return cls(mesh, steps, np.where(sides > 0, orders, 1))

    @property
    def _offsets(self) -> list[Floats]:
        each = zip(self.sides, self.orders, strict=True)
        return [side * ((np.arange(count) + 0.5) / count - 0.5) for side, count in each]

    @property
    def rule(self) -> Rule:
        """The offsets (dim, q) from a block's centre, and their weights."""
        count = int(self.orders.prod())
        offsets = np.reshape(np.meshgrid(*self._offsets, indexing="ij"), (-1, count))
        return offsets, np.full(count, 1 / count)

    def round(self, nodes: Ints) -> tuple[Grid, Ints] | None:
        """Return the grid over some blocks, and its node at each of their points.

        The points are in the order of `rule`, block after block.
        """
        index = np.array(np.unravel_index(nodes, self.mesh.shape))
        low = index.min(axis=1)
        counts = index.max(axis=1) - low + 1
        if nodes.size < _LEAST_SHARE * counts.prod():
            return None
        axes = []
        along = zip(self.mesh.axes, low, counts, self._offsets, strict=True)
        for axis, first, count, offsets in along:
            ends = axis[first] + offsets[0], axis[first + count - 1] + offsets[-1]
            axes.append(np.linspace(*ends, count * offsets.size))
        grid = Grid(tuple(axes))
        corners = (index - low[:, None]) * self.orders[:, None]
        within = np.indices(self.orders.tolist()).reshape(len(axes), -1)
        first, steps = (
            np.ravel_multi_index(tuple(x), grid.shape) for x in (corners, within)
        )
        return grid, np.add.outer(first, steps).ravel()
