"""The supports of a prediction: the box or the shape that each node stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Self

import numpy as np

from ..conditioning.data.data_set import read_sides
from ..conditioning.data.supports.quadrature import Quadrature
from ..conditioning.data.supports.shapes import Rule
from ..conditioning.data.supports.supports import Supports
from ..core.mesh import Floats, Ints, Mesh
from ..labels.axes import ModelAxes
from ..labels.inputs import Support, UserArray
from ..labels.layout import Layout
from ..labels.reading import at_every_node


def _in_mesh_order(own: ModelAxes, layout: Layout, side: UserArray) -> Floats:
    return at_every_node(side, own, layout, "support").ravel()


@dataclass(frozen=True, eq=False)
class NodeSupports:
    """Boxes or shapes for the nodes of a whole mesh. With neither, they are points."""

    sides: Floats | None = None
    """(dim, node), or (dim, 1) if all the boxes have one size."""
    shapes: np.ndarray | None = None

    @classmethod
    def read(
        cls, support: Support, shapes: np.ndarray | None, own: ModelAxes, layout: Layout
    ) -> Self:
        """Read the user's `support`, beside any `shapes` that the positions were."""
        if support is None:
            return cls(None, shapes)
        if shapes is not None:
            raise ValueError(
                "The positions are lines or polygons, which are their own support. "
                "Leave support out."
            )
        is_one = isinstance(support, Real) and len(own.names) > 1
        if is_one or isinstance(support, str | Mapping):
            raise ValueError(
                f"support={support!r} does not give the sides of the blocks. Give a "
                f"list with one side for each of {', '.join(own.names)}."
            )
        is_a_list = layout.dims == ("point",) and not layout.order
        in_order = None if is_a_list else partial(_in_mesh_order, own, layout)
        sides = read_sides(support, layout.mesh.size, own, in_order, "nodes")
        if sides is not None and (sides == sides[:, :1]).all():
            sides = sides[:, :1]
        return cls(sides)

    @property
    def are_points(self) -> bool:
        return self.sides is None and self.shapes is None

    @property
    def common_sides(self) -> Floats | None:
        """The sides (dim,) that all the boxes have, if they do."""
        if self.sides is None or self.sides.shape[1] > 1:
            return None
        return self.sides[:, 0] if np.isfinite(self.sides).all() else None

    @cached_property
    def dim(self) -> int:
        """The most axes along which any of the supports extends."""
        if self.sides is not None:
            return int(np.count_nonzero(np.nan_to_num(self.sides), axis=0).max())
        assert self.shapes is not None
        return 2 if any(getattr(each, "area", 0) for each in self.shapes) else 1

    def _sides_of(self, nodes: Ints) -> Floats:
        assert self.sides is not None
        return self.sides.take(nodes, 1, mode="clip")

    def points_and_means(self, mesh: Mesh, nodes: Ints) -> tuple[Ints, Ints]:
        """Split some `nodes` of a mesh or a window into points and means.

        A mean without a place or a size is in neither.
        """
        if self.are_points:
            return nodes, nodes[:0]
        in_whole = mesh.in_whole(nodes)
        known = np.isfinite(mesh.points(nodes)).all(axis=0)
        if self.shapes is None:
            sides = self._sides_of(in_whole)
            known &= np.isfinite(sides).all(axis=0)
            is_mean = sides.any(axis=0)
        else:
            sizes = [getattr(each, "length", 0) for each in self.shapes[in_whole]]
            is_mean = np.array(sizes) > 0
        return nodes[~is_mean], nodes[is_mean & known]

    def discretized(self, quadrature: Quadrature, mesh: Mesh, nodes: Ints) -> Supports:
        """Return the weighted points of the means at some `nodes`."""
        centres = mesh.points(nodes)
        if self.shapes is None:
            return quadrature.boxes(centres, self._sides_of(mesh.in_whole(nodes)))
        return quadrature.shapes(self.shapes[mesh.in_whole(nodes)], centres)


def placed(rule: Rule, centres: Floats) -> Supports:
    """Return the supports that have one rule's offsets about each of the `centres`."""
    offsets, weights = rule
    count = centres.shape[1]
    points = (centres[..., None] + offsets[:, None]).reshape(len(centres), -1)
    return Supports.of(points, np.tile(weights, count), np.full(count, weights.size))
