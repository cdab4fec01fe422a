"""Plain sums s(t) = sum_i C(t, x_i) w_i, pair by pair, from points x to the nodes t.

The mesh is cut into tiles, so that memory does not grow as data x nodes. If the kernel
has `terms`, which are tables of radial covariances, a compiled loop sums the pairs
within their range. Otherwise each tile forms its matrix of covariances. *Places* are
points in the kernel's isotropic coordinates.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy.spatial.distance import cdist

from ....core.kernel import Kernel, RadialTerm
from ....core.mesh import Floats, Grid, Ints, Mesh
from ....core.sampler import compact_boxes
from ....core.threads import run_tasks, runs
from ....methods.at_data.candidate_nodes import spread_evenly
from ....methods.sparse.points import quick_tree
from . import prices

Drift = Callable[[Floats, Ints], Floats]
"""A function from points (dim, m) and their flat node indices to drift terms (m, p)."""

_PAIRS_IN_A_MATRIX = 1 << 20
"""The entries that a tile's matrix of covariances aims at: 8 MB."""
_PAIRS_IN_A_CALL = 1 << 27
"""This many take a third of a second, and Python sees Ctrl-C only between calls."""
_MEMBERS_AT_ONCE = 128
"""With this many, forming the covariances again for each batch costs little."""
_WORTH_SORTING = 200
"""With fewer data, sorting the nodes costs more than the pairs that it spares."""
_SHORTEST_RUN = 16
"""`_side_by_side` halves its groups of places down to this size."""
_LEAST_TILES = 8
"""The fewest tiles for many data, so that threads share the work evenly."""
_MOST_KEPT_NODES = 1 << 19
"""On a larger mesh, tiles do not keep their places from one call to the next."""
_SAMPLED_NODES = 64
"""The nodes at which `PlainSums.cost` counts the data within range."""


def no_drift(points: Floats, nodes: Ints) -> Floats:
    return np.empty((points.shape[1], 0))


def _side_by_side(places: Floats) -> Ints:
    """Return an order in which each run of 16, 32 or 64 places lies close together.

    As in a k-d tree, each group is halved across its widest axis. The compiled sums are
    quickest on targets in such an order.
    """
    count = len(places)
    size = max(1 << (count - 1).bit_length(), _SHORTEST_RUN)
    padded = np.full((places.shape[1], size), np.nan)  # These sort last.
    padded[:, :count] = np.nan_to_num(places).T
    order = np.arange(size)[None]
    while order.shape[1] > _SHORTEST_RUN:
        groups = padded[:, order]
        extents = np.fmax.reduce(groups, axis=2) - np.fmin.reduce(groups, axis=2)
        widest = groups[extents.argmax(axis=0), np.arange(len(order))]
        order = np.take_along_axis(order, widest.argsort(axis=1), axis=1)
        order = order.reshape(2 * len(order), -1)
    return order[order < count].astype(np.int64)


@dataclass(frozen=True, eq=False)
class Tile:
    """A compact part of a mesh, whose sums are computed together."""

    kernel: Kernel
    mesh: Mesh
    box: tuple[slice | Ints, ...]
    """A slice of each axis of a grid, or the indices of some points."""

    @property
    def points(self) -> Floats:
        if not isinstance(self.mesh, Grid):
            return self.mesh.points(*self.box)
        axes = map(np.ndarray.__getitem__, self.mesh.axes, self.box)
        columns = np.meshgrid(*axes, indexing="ij")
        return np.array(columns).reshape(len(columns), -1)

    @cached_property
    def _numbers(self) -> list[Ints]:
        return [np.r_[run] for run in self.box]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self._numbers))

    @property
    def first_node(self) -> int:
        return int(self._numbers[0][0])

    @cached_property
    def places(self) -> Floats:
        return self.kernel.places(self.points)

    @property
    def nodes(self) -> Ints:
        """The flat indices of the tile's nodes in the whole mesh, even in a window."""
        nodes = np.ravel_multi_index(np.ix_(*self._numbers), self.mesh.shape).ravel()
        return self.mesh.in_whole(nodes)

    def drift(self, drift: Drift) -> Floats:
        return drift(self.points, self.nodes)


def _nodes_in_a_matrix(sources: int) -> float:
    """Return how many nodes make a modest matrix with this many sources."""
    return np.clip(_PAIRS_IN_A_MATRIX // max(sources, 1), 128, 1 << 14)


def _tiles(kernel: Kernel, mesh: Mesh, size: float, sources: int) -> list[Tile]:
    """Cut a mesh into compact tiles of about `size` nodes."""
    boxes: Sequence[tuple[slice | Ints, ...]]
    if isinstance(mesh, Grid):
        gaps = [np.ptp(x) / x.size + 1e-300 for x in mesh.axes]
        sides = np.linalg.norm(kernel.unit_steps, axis=1) * gaps
        boxes = compact_boxes(sides + 1e-300, mesh.shape, size)
    elif sources < _WORTH_SORTING or not kernel.terms:
        boxes = [(run,) for run in runs(mesh.size, int(size))]
    else:
        order = quick_tree(np.nan_to_num(kernel.places(mesh.points())).T).indices
        boxes = [(order[run],) for run in runs(mesh.size, int(size))]
    return [Tile(kernel, mesh, box) for box in boxes]


@dataclass(frozen=True, eq=False)
class PlainSums:
    """The sums from the data at `places` (n, k) to each node, over single pairs."""

    kernel: Kernel
    mesh: Mesh
    places: Floats

    @cached_property
    def _summed_tiles(self) -> list[Tile]:
        size = _nodes_in_a_matrix(len(self.places))
        if self.kernel.terms:  # The compiled sums hold no matrix.
            longest = _PAIRS_IN_A_CALL // max(len(self.places), 1)
            if len(self.places) >= _WORTH_SORTING:
                longest = min(longest, self.mesh.size // _LEAST_TILES + 1)
            size = min(np.clip(2 * size, 1 << 12, 1 << 14), max(longest, 512))
        return _tiles(self.kernel, self.mesh, size, len(self.places))

    @cached_property
    def _orders(self) -> dict[object, list[Ints]]:
        """The results of `_orders_of`, kept for later tiles and calls."""
        return {}

    def _orders_of(self, tile: Tile) -> list[Ints]:
        """Return for each term of the kernel the order in which to sum a tile's nodes.

        On a grid, tiles of the same shape share their orders.
        """
        if len(self.places) < _WORTH_SORTING:
            return [np.arange(len(tile.places), dtype=np.int64)] * len(
                self.kernel.terms
            )
        key = tile.shape if isinstance(self.mesh, Grid) else tile.first_node
        if key not in self._orders:
            terms = self.kernel.terms
            self._orders[key] = [
                _side_by_side(term.places(tile.places)) for term in terms
            ]
        return self._orders[key]

    @cached_property
    def _sources(self) -> list[Floats]:
        """For each term of the kernel, the data (k, n) in its own coordinates."""
        return [term.places(self.places).T.copy() for term in self.kernel.terms]

    def cost(self, calls: int, members: int) -> float:
        """Return the rough nanoseconds for so many `calls`, with `members` in all."""
        if not self.kernel.terms:
            of_a_pair = calls * prices.FORMULA_PAIR + members * prices.PAIR_PRODUCT
            return self.mesh.size * len(self.places) * of_a_pair
        nodes = spread_evenly(_SAMPLED_NODES, 1)[:, 0] * self.mesh.size
        some = self.kernel.places(self.mesh.points(nodes.astype(np.intp)))

        def of_a_node(term: RadialTerm) -> float:
            near = cdist(term.places(some), term.places(self.places)) <= term.horizon
            forming = (
                prices.POLYNOMIAL_PAIR
                if term.table.is_polynomial
                else prices.TABLE_PAIR
            )
            return (
                near.sum()
                / len(some)
                * (calls * forming + members * prices.PAIR_PRODUCT)
            )

        return self.mesh.size * sum(map(of_a_node, self.kernel.terms))

    def _sums(self, tile: Tile, weights: Floats) -> Floats:
        """Return the sums (r, node) at the nodes of a tile, for `weights` (n, r)."""
        if not self.kernel.terms:
            return weights.T @ self.kernel.matrix(self.places, tile.places)
        terms = zip(
            self.kernel.terms, self._orders_of(tile), self._sources, strict=True
        )
        sums = (
            term.table.sums(
                term.places(tile.places), order, data, weights, term.horizon
            )
            for term, order, data in terms
        )
        return reduce(np.add, sums)

    def at(self, nodes: Ints, weights: Floats) -> Floats:
        """Return the sums at a few `nodes`, for one member's `weights` (n,)."""
        targets = self.kernel.places(self.mesh.points(nodes))
        return self.kernel.matrix(targets, self.places) @ weights

    def add(
        self,
        out: Floats,
        weights: Floats,
        workers: int,
        drift: Drift = no_drift,
        slopes: Floats | None = None,
    ) -> None:
        """Add to `out` (r, *mesh shape) the sums for `weights` (r, n).

        The same pass adds the `drift` times its `slopes` (r, p).
        """
        drifts = slopes is not None and slopes.size > 0
        if not (len(self.places) or drifts):
            return
        batches = [
            (run, weights[run].T.copy()) for run in runs(len(out), _MEMBERS_AT_ONCE)
        ]

        def add_tile(tile: Tile) -> None:
            if self.mesh.size > _MOST_KEPT_NODES:
                tile = replace(tile)  # A copy, so that its cached places are freed.
            terms = tile.drift(drift).T if drifts else None
            for run, own in batches:
                kriged = self._sums(tile, own) if own.size else 0.0
                if terms is not None and slopes is not None:
                    kriged += slopes[run] @ terms
                out[run, *tile.box] += np.reshape(kriged, (-1, *tile.shape))

        run_tasks(add_tile, self._summed_tiles, workers)
