"""The nodes, near and far, that may help to predict a point between them."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from ...core.kernel import Kernel
from ...core.mesh import Floats, Grid, Ints, Mesh, nearest_on_axis


def spread_evenly(count: int, dim: int) -> Floats:
    """Return a fixed low-discrepancy sequence (count, dim) in the unit cube.

    It is the additive recurrence whose steps are the inverse powers of the generalized
    golden ratio, the root of x^(dim + 1) = x + 1.
    """
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (dim + 1))
    steps = root ** -np.arange(1.0, dim + 1)
    return (0.5 + np.outer(np.arange(1, count + 1), steps)) % 1


def rays(count: int, dim: int, shortest: Floats, longest: Floats) -> Floats:
    """Return offsets (..., count, dim) that are spread over all directions.

    Their lengths are spread evenly on a log scale, from `shortest` to `longest`.
    """
    cube = spread_evenly(count, dim + 1)
    directions = ndtri(cube[:, 1:])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    lengths = shortest[..., None] * (longest / shortest)[..., None] ** cube[:, 0]
    return lengths[..., None] * directions


class Candidates:
    """Finds nodes of a Cartesian mesh round given points, as their flat indices.

    Distances are measured in the kernel's isotropic coordinates.
    """

    def __init__(self, kernel: Kernel, mesh: Mesh) -> None:
        self._kernel = kernel
        self._mesh = mesh
        steps = kernel.unit_steps
        self._to_points = np.linalg.inv(steps)
        lengths = np.linalg.norm(steps, axis=1)
        self._diameter = float(lengths @ [np.ptp(x) for x in mesh.given])
        # Under a strongly tilted anisotropy, the nearest nodes lie along no axis of the
        # grid, so they need a k-d tree as scattered points do.
        skew = np.abs(np.triu(steps @ steps.T / np.outer(lengths, lengths), 1)).max()
        self._grid = mesh if isinstance(mesh, Grid) and skew < 0.5 else None

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._kernel.places(self._mesh.points()), balanced_tree=False)

    def places(self, nodes: Ints) -> Floats:
        """Return the isotropic coordinates (..., k) of an array of nodes."""
        places = self._kernel.places(self._mesh.points(nodes.ravel()))
        return places.reshape(*nodes.shape, -1)

    def snap(self, points: Floats) -> Ints:
        """Return a node near each point (dim, n)."""
        if self._grid is None:
            return self._tree.query(self._kernel.places(points))[1]
        index = tuple(map(nearest_on_axis, self._grid.axes, points))
        return np.asarray(np.ravel_multi_index(index, self._mesh.shape))

    def _closest(self, points: Floats, count: int) -> Ints:
        """Return about `count` nodes (n, ...) round each point."""
        if (mesh := self._grid) is None:
            ranks = np.arange(1, count + 1)
            return self._tree.query(self._kernel.places(points), ranks)[1]
        half = max(round(count ** (1 / len(mesh.shape)) / 2), 1)
        nodes = np.zeros((points.shape[1], 1), np.intp)
        for axis, x in zip(mesh.axes, points, strict=True):
            order = np.argsort(axis)
            width = min(2 * half, axis.size)
            first = np.clip(axis[order].searchsorted(x) - half, 0, axis.size - width)
            window = order[first[:, None] + np.arange(width)]
            nodes = (nodes[:, :, None] * axis.size + window[:, None]).reshape(
                len(x), -1
            )
        return nodes

    def around(self, points: Floats, count: int) -> Ints:
        """Return about `count` nodes (n, count) for each point (dim, n).

        A third are the closest nodes. The others lie in all directions, out to twice
        the range or across the mesh. Each row is sorted, and may hold repeats.
        """
        if self._mesh.size <= count:
            return np.tile(np.arange(self._mesh.size), (points.shape[1], 1))
        closest = self._closest(points, count // 3)
        anchors = self.snap(points)
        gaps = np.linalg.norm(
            self.places(closest) - self.places(anchors)[:, None], axis=2
        )
        reach = self._kernel.reach(1e-4 * self._kernel.variance)
        longest = np.full(len(gaps), min(self._diameter, 2 * reach) + 1e-300)
        shortest = np.where(gaps > 0, 2 * gaps, longest[:, None]).min(axis=1)
        offsets = rays(count - count // 3, len(points), shortest, longest)
        targets = self._mesh.points(anchors).T[:, None] + offsets @ self._to_points
        further = self.snap(targets.reshape(-1, len(points)).T).reshape(len(gaps), -1)
        return np.sort(np.hstack([closest, further]), axis=1)
