"""The sill matrices of a linear model of coregionalization, as numbers to search.

Each free matrix is B = L L', which is positive semidefinite for any lower triangular L.
The entries of the L are the *coordinates* that the search moves. If a variable's total
sill is prescribed, its rows of all the L are scaled to meet that total.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..core.mesh import Floats, Ints

_STEP = 1e-4
"""The step of the finite differences in the coordinates."""
_LEAST_SHARE = 1e-3
"""The share of each variance that is added to every free matrix of a start, since the
search cannot leave L = 0."""


@dataclass(frozen=True, eq=False)
class Sills:
    """The map from coordinates to the sill matrices of all terms and of the nugget."""

    given: Floats
    """(term, variable, variable), the model's own matrices, with the nugget last."""
    free: np.ndarray
    """Marks the matrices that are fitted. The others stay as `given`."""
    totals: Floats
    """For each variable, what its free sills must add up to, or NaN for no limit."""

    @cached_property
    def _lower(self) -> tuple[Ints, Ints]:
        return np.tril_indices(self.given.shape[1])

    @property
    def size(self) -> int:
        return int(self.free.sum()) * self._lower[0].size

    def matrices(self, coordinates: Floats) -> Floats:
        """Return the sills (..., term, variable, variable) at (..., size) numbers."""
        leading = coordinates.shape[:-1]
        count = int(self.free.sum())
        roots = np.zeros((*leading, count, *self.given.shape[1:]))
        roots[..., *self._lower] = coordinates.reshape(
            *leading, count, self._lower[0].size
        )
        if count:
            sums = np.square(roots).sum(axis=(-3, -1), keepdims=True)
            roots *= np.sqrt(
                np.nan_to_num(self.totals[:, None] / (sums + 1e-300), nan=1)
            )
        out = np.tile(self.given, (*leading, 1, 1, 1))
        out[..., self.free, :, :] = roots @ roots.swapaxes(-1, -2)
        return out

    def coordinates(self, matrices: Floats) -> Floats:
        """Return the coordinates of a start near `matrices`, but of full rank."""
        sizes = np.maximum(matrices.sum(axis=0).diagonal(), _LEAST_SHARE)
        roots = np.linalg.cholesky(matrices[self.free] + _LEAST_SHARE * np.diag(sizes))
        return roots[:, *self._lower].ravel()

    def jacobian(self, coordinates: Floats) -> Floats:
        """Return the derivatives (entry, coordinate) of the matrices."""
        steps = _STEP * np.eye(self.size)
        change = self.matrices(coordinates + steps) - self.matrices(coordinates - steps)
        return change.reshape(self.size, self.given.size).T / (2 * _STEP)

    def curvature(self, coordinates: Floats, gradient: Floats) -> Floats:
        """Return the Hessian of ``gradient @ entries`` in the coordinates.

        `gradient` is that of the cost in the entries of the matrices. Only this part of
        the cost's curvature tells the search that a matrix is best left singular.
        """
        steps = _STEP * np.eye(self.size)
        rows = [gradient @ self.jacobian(coordinates + step) for step in steps]
        change = np.reshape(rows, steps.shape) - gradient @ self.jacobian(coordinates)
        return (change + change.T) / (2 * _STEP)

    def directions(self, seen: np.ndarray) -> Floats:
        """Return a basis (entry, direction) of the allowed changes to the matrices.

        A change is symmetric, keeps the `totals`, and touches only those entries of
        free matrices that `seen` marks.
        """
        count = int(self.free.sum())
        basis = np.zeros((count, self._lower[0].size, *self.given.shape))
        for number, term in enumerate(np.flatnonzero(self.free)):
            for entry, (i, j) in enumerate(zip(*self._lower, strict=True)):
                basis[number, entry, term, [i, j], [j, i]] = 1
        basis = basis.reshape(self.size, *self.given.shape) * seen
        basis = basis[basis.any(axis=(1, 2, 3))]
        held = np.einsum("dkii->id", basis)[~np.isnan(self.totals)]
        flat = basis.reshape(len(basis), self.given.size).T
        return flat @ scipy.linalg.null_space(held) if held.size else flat
