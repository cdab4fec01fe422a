"""The anisotropy and the angles of a term, as coordinates of the search.

Coordinates are the unbounded numbers that the search moves. `MainAxes` has one for each
of GSTools' ratios and angles. `Ellipse` takes the matrix logarithm of the ellipse of
anisotropy, which is easier to search, but cannot fix a single ratio or angle.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import gstools as gs
import numpy as np
from gstools.tools.geometric import matrix_isometrize

from ..core.mesh import Floats
from ..models.rotation import angles_of
from .scalars import Scalar


class Geometry(Protocol):
    """A map from `size` coordinates to the anisotropy and the rotation of a term."""

    @property
    def size(self) -> int: ...

    @property
    def free_ratios(self) -> np.ndarray:
        """Marks the entries of ``anis`` that the coordinates can change."""

    def isometry(self, coordinates: Floats) -> Floats:
        """Return the matrix that makes lags isotropic."""

    def lengths(self, coordinates: Floats) -> Floats:
        """Return the lengths along the main axes, before scaling by the term's size."""

    def angles(self, coordinates: Floats) -> Floats: ...

    def coordinates(self, anis: Floats, angles: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class MainAxes:
    """A geometry in GSTools' own anisotropy ratios and angles.

    Each of the `free` ones has a coordinate. The others keep their values in `model`.
    """

    model: gs.CovModel
    free: Sequence[Scalar]

    @property
    def size(self) -> int:
        return len(self.free)

    @property
    def free_ratios(self) -> np.ndarray:
        indices = [each.index for each in self.free if each.attribute == "anis"]
        return np.array([k in indices for k in range(self.model.dim - 1)], bool)

    def _values(self, attribute: str, coordinates: Floats) -> Floats:
        values = getattr(self.model, attribute).copy()
        for scalar, coordinate in zip(self.free, coordinates, strict=True):
            if scalar.attribute == attribute:
                values[scalar.index] = scalar.value(coordinate)
        return values

    def lengths(self, coordinates: Floats) -> Floats:
        return np.append(1, self._values("anis", coordinates))

    def angles(self, coordinates: Floats) -> Floats:
        return self._values("angles", coordinates)

    def isometry(self, coordinates: Floats) -> Floats:
        anis = self._values("anis", coordinates)
        return matrix_isometrize(self.model.dim, self.angles(coordinates), anis)

    def coordinates(self, anis: Floats, angles: Floats) -> Floats:
        own = {"anis": anis, "angles": angles}
        return np.array(
            [x.coordinate(own[x.attribute][x.index or 0]) for x in self.free]
        )


def log_ellipse(isometry: Floats) -> Floats:
    """Return the matrix logarithm of the ellipse that `isometry` makes a unit circle.

    The ellipse is the symmetric matrix whose eigenvectors are the main axes, and whose
    eigenvalues are the main lengths.
    """
    _, sizes, axes = np.linalg.svd(isometry)
    return -(axes.T * np.log(sizes)) @ axes


@dataclass(frozen=True, eq=False)
class Ellipse:
    """A geometry given by the matrix logarithm of an ellipse of unit volume.

    The coordinates are the lower triangle of that symmetric matrix, less the last
    entry, which follows from a trace of 0. The log of the length in time comes last, if
    there is time. Unlike angles, these coordinates are smooth at a circle, so the
    search can leave isotropy in any direction.
    """

    space: int
    """The number of spatial axes. `dim` also counts time."""
    dim: int

    @property
    def size(self) -> int:
        return self.space * (self.space + 1) // 2 - 1 + self.dim - self.space

    @property
    def free_ratios(self) -> np.ndarray:
        return np.ones(self.dim - 1, bool)

    def _main(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Return the logs of the main lengths, the longest first, and their axes."""
        matrix = np.zeros((self.space,) * 2)
        count = self.size - self.dim + self.space
        matrix[np.tri(self.space, dtype=bool)] = [*coordinates[:count], 0]
        matrix[-1, -1] = -matrix.trace()
        logs, vectors = np.linalg.eigh(matrix)
        axes = np.eye(self.dim)
        axes[: self.space, : self.space] = vectors[:, ::-1]
        return np.append(logs[::-1], coordinates[count:]), axes

    def isometry(self, coordinates: Floats) -> Floats:
        logs, axes = self._main(coordinates)
        return (axes * np.exp(-logs)) @ axes.T

    def lengths(self, coordinates: Floats) -> Floats:
        return np.exp(self._main(coordinates)[0])

    def angles(self, coordinates: Floats) -> Floats:
        upright = np.eye(3)
        axes = self._main(coordinates)[1]
        upright[: self.space, : self.space] = axes[: self.space, : self.space]
        # Reversing an axis gives the same ellipse, so take the smallest rotation.
        turns = [upright * signs for signs in itertools.product([1, -1], repeat=3)]
        best = max((x for x in turns if np.linalg.det(x) > 0), key=np.trace)
        angles = np.zeros(self.dim * (self.dim - 1) // 2)
        count = self.space * (self.space - 1) // 2
        angles[:count] = angles_of(best)[:count]
        return angles

    def coordinates(self, anis: Floats, angles: Floats) -> Floats:
        matrix = log_ellipse(matrix_isometrize(self.dim, angles, anis))
        space = self.space
        matrix -= np.eye(self.dim) * matrix[:space, :space].trace() / space
        return np.r_[matrix[np.tril_indices(space)][:-1], matrix.diagonal()[space:]]
