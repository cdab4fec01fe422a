"""The matrices of sills, as coordinates of the search: B = L L' for each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..core.mesh import Floats, Ints

_STEP = 1e-4
_LEAST_SHARE = 1e-3
"""A start has so much of each variance, since the search cannot leave L = 0."""


@dataclass(frozen=True, eq=False)
class Sills:
    given: Floats
    """(term, variable, variable), with the nugget last. Those not `free` stay."""
    free: np.ndarray
    totals: Floats
    """What the free ones add up to for each variable, or NaN for anything."""

    @cached_property
    def _lower(self) -> tuple[Ints, Ints]:
        return np.tril_indices(self.given.shape[1])

    @property
    def size(self) -> int:
        return int(self.free.sum()) * self._lower[0].size

    def matrices(self, coordinates: Floats) -> Floats:
        """Take coordinates (..., size), and return (..., term, variable, variable)."""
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
        sizes = np.maximum(matrices.sum(axis=0).diagonal(), _LEAST_SHARE)
        roots = np.linalg.cholesky(matrices[self.free] + _LEAST_SHARE * np.diag(sizes))
        return roots[:, *self._lower].ravel()

    def jacobian(self, coordinates: Floats) -> Floats:
        """Return the derivatives (entry, coordinate) of the matrices."""
        steps = _STEP * np.eye(self.size)
        change = self.matrices(coordinates + steps) - self.matrices(coordinates - steps)
        return change.reshape(self.size, self.given.size).T / (2 * _STEP)

    def curvature(self, coordinates: Floats, gradient: Floats) -> Floats:
        """Return the second derivatives of the entries, summed with their `gradient`.

        It alone tells the search that a matrix is best left singular.
        """
        steps = _STEP * np.eye(self.size)
        rows = [gradient @ self.jacobian(coordinates + step) for step in steps]
        change = np.reshape(rows, steps.shape) - gradient @ self.jacobian(coordinates)
        return (change + change.T) / (2 * _STEP)

    def directions(self, seen: np.ndarray) -> Floats:
        """Return a basis (entry, direction) of the allowed changes to those `seen`."""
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
