"""The cells of an even grid, in the metric of a model."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.mesh import Floats, Ints

_SHORTER = 1 - 1e-6
"""A move must shorten an edge by more than rounding, or ties would decide."""


def _shortened(edges: Floats, moves: Ints) -> Ints | None:
    """Return `moves` with one of its edges made shorter by the others, if any can."""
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
    """Under a tilted anisotropy, the nearest nodes lie along none of a grid's axes."""

    steps: Floats
    """(k, axis), the isotropic lag of one step along each axis."""

    @cached_property
    def moves(self) -> Ints:
        """(axis, edge), the steps that make up the edges of the most compact cell."""
        moves: Ints = np.eye(self.steps.shape[1], dtype=np.int64)
        while len(moves) > 1 and (shorter := _shortened(self.steps, moves)) is not None:
            moves = shorter
        return moves

    @cached_property
    def edges(self) -> Floats:
        return self.steps @ self.moves

    @cached_property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.edges, axis=0)

    @property
    def size(self) -> float:
        """The root mean square of the edges."""
        return float(np.sqrt(np.mean(self.lengths**2)))

    def nodes_near(self, numbers: Floats) -> Ints:
        """Return the node whose cell holds each point (axis, n), given in steps."""
        # The odd offset keeps points on the face of a cell from a tie.
        along = np.rint(np.linalg.inv(self.moves).round() @ numbers + 1e-6 / np.pi)
        return self.moves @ along.astype(np.int64)
