"""The most compact cells of an even grid, in the isotropic coordinates of a model.

Under a tilted anisotropy the grid is sheared in those coordinates, and a node's nearest
neighbours lie along none of its axes. Lattice basis reduction finds whole combinations
of the grid's steps that are shorter, and these are the edges of the cells.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.mesh import Floats, Ints

_SHORTER = 1 - 1e-6
"""An edge counts as shorter only by more than rounding, which must not decide ties."""


def _shortened(edges: Floats, moves: Ints) -> Ints | None:
    """Shorten one edge by subtracting whole multiples of the others, or return None.

    The edges are the columns of ``edges @ moves``, and the result is the new `moves`.
    """
    dim = len(moves)
    for own in range(dim):
        others = np.delete(moves, own, axis=1)
        vectors = edges @ others
        edge = edges @ moves[:, own]
        nearest = np.rint(np.linalg.solve(vectors.T @ vectors, vectors.T @ edge) + 1e-7)
        shifts = np.array([*itertools.product((0, -1, 1), repeat=dim - 1)]) + nearest
        lengths = np.linalg.norm(edge - shifts @ vectors.T, axis=1)
        best = np.argmax(lengths * _SHORTER <= lengths.min())
        if lengths[best] < _SHORTER**2 * np.linalg.norm(edge):
            shorter = moves.copy()
            shorter[:, own] -= others @ shifts[best].astype(moves.dtype)
            return shorter
    return None


@dataclass(frozen=True, eq=False)
class GridCells:
    """The cells of an even grid: one compact parallelepiped centred on each node."""

    steps: Floats
    """The isotropic lag (k, axis) of one step along each axis of the grid."""

    @cached_property
    def moves(self) -> Ints:
        """The whole numbers of steps (axis, edge) that make up each edge of a cell."""
        moves: Ints = np.eye(self.steps.shape[1], dtype=np.int64)
        while len(moves) > 1 and (shorter := _shortened(self.steps, moves)) is not None:
            moves = shorter
        return moves

    @cached_property
    def edges(self) -> Floats:
        """The edges (k, edge) of a cell, as isotropic lags."""
        return self.steps @ self.moves

    @cached_property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.edges, axis=0)

    @property
    def size(self) -> float:
        """The root mean square of the lengths of the edges."""
        return float(np.sqrt(np.mean(self.lengths**2)))

    def nodes_near(self, numbers: Floats) -> Ints:
        """Return the node whose cell holds each point (axis, n), given in steps."""
        # The irrational offset breaks the tie for a point on the face between cells.
        along = np.rint(np.linalg.inv(self.moves).round() @ numbers + 1e-6 / np.pi)
        return self.moves @ along.astype(np.int64)
