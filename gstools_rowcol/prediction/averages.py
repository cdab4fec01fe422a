"""Means of a function over blocks, by rules that are doubled until two of them agree.

The rule of a block's covariances suits the model. A trend or a covariate may vary far
more within the block, as a fine raster does, and so needs a rule of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..conditioning.data.supports.quadrature import Quadrature
from ..conditioning.data.supports.supports import Supports
from ..core.accuracy import warn_accuracy
from ..core.mesh import Floats, Ints, Mesh
from ..core.progress import portion
from ..core.threads import runs
from .supports import NodeSupports

Integrand = Callable[[Supports, Ints], tuple[Floats, Floats]]
"""A function of some supports and their nodes in the whole mesh.

It returns the means (support, k) of k quantities, and the errors that those may have.
"""

_FIRST_ORDERS = (8, 4, 3)
"""The points along each axis of the first rule, in one, two and more dimensions."""
_POINTS_AT_ONCE = 1 << 20
_DOUBTFUL = 0.05
"""Two rules that differ by so many standard deviations deserve a warning.

The finer of the two is used, which errs by far less.
"""


def warn_if_rough(miss: float) -> None:
    """Warn if the finest two rules still differ by a large `miss`, in deviations."""
    if miss > _DOUBTFUL:
        warn_accuracy(
            "The estimate varies too much within a support, as over a fine raster, so "
            f"its mean may be off by {miss:.2g} standard deviations. Predict smaller "
            "supports, and average those."
        )


@dataclass(frozen=True, eq=False)
class Averaging:
    """Averages functions over the supports at the nodes of a mesh or a window."""

    supports: NodeSupports
    quadrature: Quadrature
    mesh: Mesh
    most_points: int
    """No rule has many more points than this."""

    def _orders(self) -> Iterator[int]:
        dim = self.supports.dim
        order = _FIRST_ORDERS[min(dim, len(_FIRST_ORDERS)) - 1]
        while order**dim <= self.most_points:
            yield order
            order *= 2

    def _at_order(self, integrand: Integrand, nodes: Ints, order: int) -> Floats:
        """Return the means and their allowed errors, as (2, node, k)."""
        quadrature = replace(self.quadrature, order=order)
        parts = []
        for run in runs(nodes.size, _POINTS_AT_ONCE // order**self.supports.dim):
            with portion(0, 0):
                own = self.supports.discretized(quadrature, self.mesh, nodes[run])
                found = integrand(own, self.mesh.in_whole(nodes[run]))
            parts.append(np.broadcast_arrays(*found))
        return np.concatenate(parts, axis=1)

    def means(self, integrand: Integrand, nodes: Ints) -> tuple[Floats, Ints, Floats]:
        """Return the means (node, k), and how each node's rule ended.

        That is the order of the coarser of its last two rules, and their difference as
        a multiple of the allowed error.
        """
        first, *others = self._orders()
        means = self._at_order(integrand, nodes, first)[0]
        orders = np.full(nodes.size, first)
        misses = np.zeros(nodes.size)
        left = np.flatnonzero(~np.isnan(means).all(axis=1))
        for order in others:
            if not left.size:
                break
            finer, allowed = self._at_order(integrand, nodes[left], order)
            shares = np.abs(finer - means[left]) / np.maximum(allowed, 1e-300)
            misses[left] = np.nan_to_num(shares).max(axis=1, initial=0)
            means[left] = finer
            orders[left] = order // 2
            left = left[misses[left] > 1]
        return means, orders, misses
