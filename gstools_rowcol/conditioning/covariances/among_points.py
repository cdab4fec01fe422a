"""The covariances among values at points, without their nugget and their errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from ...core.kernel import Kernel
from ...core.mesh import Floats, Ints, Points
from ...core.subset import enclosing_grid
from ...methods.sparse.inverse_factor import coarse_to_fine, earlier_neighbours
from .sums import prices
from .sums.lattice import has_radial_parts
from .sums.product import Product

Rows = Ints | slice
ALL = slice(None)
NEIGHBOURS = 30
"""The neighbours of each datum in the preconditioner.

More would save too few iterations for their cost.
"""
_USUAL_PAIRS = 100_000
"""A check that sums up to so many pairs of points takes about a millisecond."""


@dataclass(frozen=True, eq=False)
class PointCovariance:
    """The covariance matrix of one field at some points, as the solvers ask for it.

    It is never stored whole. Subclasses do the same for means, and for several
    variables.
    """

    kernel: Kernel
    centres: Floats
    """(dim, n), the points of the data or the centres of means, all Cartesian."""
    workload: prices.Workload = field(default=prices.AMONG_THE_DATA, kw_only=True)
    """How much use is expected of the `product`, which decides how it is computed."""

    @cached_property
    def places(self) -> Floats:
        """(n, k), the data in the kernel's isotropic coordinates."""
        return self.kernel.places(self.centres)

    @property
    def points(self) -> Floats:
        """All the points at which the data depend on the field. A mean has many."""
        return self.centres

    @property
    def marks(self) -> Floats:
        """(n, k), numbers that are equal only for data with the same support."""
        return self.places

    @property
    def variances(self) -> Floats | float:
        """The diagonal of the approximate matrix whose other entries are `pairs`."""
        return self.kernel.variance

    @property
    def matrix_cost(self) -> float:
        """The rough time to form the whole matrix, in nanoseconds."""
        return prices.MATRIX_ENTRY * self.centres.shape[1] ** 2

    @property
    def pairs_of_a_row(self) -> float:
        """How many pairs of points a row of the matrix must average, if any."""
        return 0.0

    @property
    def can_iterate(self) -> bool:
        """Whether there is a fast `product`, as conjugate gradients need."""
        kernel = self.kernel
        return bool(
            kernel.variance
            and kernel.is_stationary
            and (has_radial_parts(kernel) or enclosing_grid(Points(self.points)))
        )

    @property
    def is_of_one_kernel(self) -> bool:
        """Whether the `kernel` at the `places` gives every entry."""
        return True

    def earlier_neighbours(self, workers: int) -> tuple[Ints, Ints]:
        """Return an order of the data from coarse to fine, and their neighbours.

        The neighbours (n, neighbour) of a datum are the nearest data before it in that
        order. Both the rows and their entries are ranks in the order.
        """
        order = coarse_to_fine(self.places)
        return order, earlier_neighbours(self.places[order], NEIGHBOURS, workers)

    def take(self, rows: Ints) -> Self:
        return replace(self, centres=self.centres[:, rows])

    def tabled(self) -> Self:
        """Return a copy that reads even small matrices from the kernel's tables."""
        return replace(self, kernel=replace(self.kernel, tables_from=0))

    def matrix(self, rows: Rows, workers: int) -> Floats:
        """Return the covariances of the data in `rows` with all the data."""
        return self.kernel.matrix(self.places[rows], self.places, workers)

    def pairs(self, members: Ints, first: Ints, second: Ints) -> Floats:
        """Return approximate covariances between pairs of data, for a preconditioner.

        Row i of `members` lists the neighbours of datum i, and `first` and `second`
        pick the pairs from it.
        """
        around = self.places.T[:, members]
        return self.kernel.at(around.take(first, 2) - around.take(second, 2))

    def near_matrix(self, rows: Ints) -> Floats:
        """Return the covariances among a few data. For means they are approximate."""
        return self.kernel.matrix(self.places[rows], self.places[rows])

    def product(self, workers: int) -> Product:
        """Return the fast product of the matrix with vectors."""
        return Product.of_points(self.kernel, self.points, self.workload, workers)


def affordable_checks(checks: Ints, pairs: float, usual: float = _USUAL_PAIRS) -> Ints:
    """Return an evenly thinned part of the `checks`, if all would take too long.

    Each check sums so many `pairs` of points. All are kept if that is under `usual`.
    """
    return checks[:: 1 + int(pairs / usual)]
