"""The covariances among the data, as the kriging systems ask for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ...core.kernel import Kernel
from ...core.mesh import Floats, Ints, Points
from ...core.subset import enclosing_grid
from ...methods.sparse.inverse_factor import coarse_to_fine, earlier_neighbours
from ..data.places import first_at_each_place
from .sums.lattice import has_radial_parts
from .sums.product import Product

Rows = Ints | slice
ALL = slice(None)
NEIGHBOURS = 30
_ENTRY_COST = 15
"""Nanoseconds to form an entry of the matrix, and to read its factor in a few calls."""


@dataclass(frozen=True, eq=False)
class PointCovariance:
    """Those of values at points, less their errors. Subclasses serve others."""

    kernel: Kernel
    centres: Floats
    """(dim, n), planar."""

    @cached_property
    def places(self) -> Floats:
        return self.kernel.places(self.centres)

    @property
    def points(self) -> Floats:
        """All that the data read."""
        return self.centres

    @property
    def marks(self) -> Floats:
        """(n, k), alike for data that read the same."""
        return self.places

    @property
    def variances(self) -> Floats | float:
        """Those that go with `pairs`."""
        return self.kernel.variance

    @property
    def matrix_cost(self) -> float:
        return _ENTRY_COST * self.centres.shape[1] ** 2

    @property
    def pairs_of_a_row(self) -> float:
        """The pairs of points that a row of `matrix` sums, if it must sum any."""
        return 0.0

    @property
    def can_iterate(self) -> bool:
        """Whether there is a fast product."""
        kernel = self.kernel
        return bool(
            kernel.variance
            and kernel.is_stationary
            and (has_radial_parts(kernel) or enclosing_grid(Points(self.points)))
        )

    @property
    def is_of_one_kernel(self) -> bool:
        """Whether `kernel` gives them all, at the `places`."""
        return True

    def earlier_neighbours(self, workers: int) -> tuple[Ints, Ints]:
        """Return an order from coarse to fine, and as ranks in it, the near data."""
        order = coarse_to_fine(self.places)
        return order, earlier_neighbours(self.places[order], NEIGHBOURS, workers)

    def repeats(self, pinned: np.ndarray) -> csr_array:
        """Return (n, n), the data as sums of others. One that is needed is itself.

        `pinned` marks those with no own error.
        """
        twins = first_at_each_place(self.marks, self.kernel.same_place, pinned)
        entries = np.ones(twins.size), twins, np.arange(twins.size + 1)
        return csr_array(entries, (twins.size,) * 2)

    def take(self, rows: Ints) -> Self:
        return replace(self, centres=self.centres[:, rows])

    def tabled(self) -> Self:
        """Return it with small matrices read from tables too."""
        return replace(self, kernel=replace(self.kernel, tables_from=0))

    def matrix(self, rows: Rows, workers: int) -> Floats:
        """Return those of some data with all."""
        return self.kernel.matrix(self.places[rows], self.places, workers)

    def pairs(self, members: Ints, first: Ints, second: Ints) -> Floats:
        """Return about those of two lists of the columns of `members` (n, m)."""
        around = self.places.T[:, members]
        return self.kernel.at(around.take(first, 2) - around.take(second, 2))

    def near_matrix(self, rows: Ints) -> Floats:
        """Return about those among a few data."""
        return self.kernel.matrix(self.places[rows], self.places[rows])

    def product(self, workers: int, *, as_released: bool) -> Product:
        return Product(self.kernel, self.points, workers, as_released=as_released)


def fair_sample(checks: Ints, pairs: float, usual: float = 100_000) -> Ints:
    """Return fewer of the `checks`, if each takes more `pairs` of points than usual."""
    return checks[:: 1 + int(pairs / usual)]
