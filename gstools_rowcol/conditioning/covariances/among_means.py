"""The covariances among data of which some are means, as in block kriging.

    cov(a, b) = sum_i sum_j w_ai w_bj C(x_ai, x_bj)

for the points x and the weights w of two supports. `MeanCovariance` forms these sums
for any supports, and `CellCovariance` looks them up for cells of an even grid. *Places*
are points in the kernel's isotropic coordinates.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ...core.kernel import Kernel
from ...core.mesh import Floats, Grid, Ints, is_even
from ...core.progress import steps
from ...core.threads import run_tasks, runs
from ..data.supports.supports import Supports
from .among_points import PointCovariance, Rows
from .cell_table import CellTable
from .sums import prices
from .sums.product import Multiply, Product

# The sizes of the batches, which bound the temporary arrays.
_VALUES_AT_ONCE = 1 << 22
_POINTS_AT_ONCE = 2048
_ENTRIES_AT_ONCE = 1 << 16
_MOST_BORDER = 1 << 26
"""The most entries that `CellCovariance.border` may hold: 540 MB."""
_MOST_BORDER_PAIRS = 2e10
"""The most pairs of points that may be summed to form that border."""


def _through_points(means: csr_array, sums: Multiply, vectors: Floats) -> Floats:
    """Return H C H' times each of the `vectors` (r, n).

    `means` is the matrix H (n, point) of the supports, and `sums` multiplies by C.
    """
    out = np.empty(vectors.shape)
    for run in runs(len(out), _VALUES_AT_ONCE // means.shape[1]):
        out[run] = (means @ sums((means.T @ vectors[run].T).T).T).T
    return out


@dataclass(frozen=True, eq=False)
class MeanCovariance(PointCovariance):
    """The covariance matrix of means over any supports, summed point by point.

    `matrix` has the full sums. The approximate entries, which only steer the solver and
    gauge errors, replace each support by four points.
    """

    supports: Supports

    @property
    def points(self) -> Floats:
        return self.supports.points

    @property
    def is_of_one_kernel(self) -> bool:
        return False

    @cached_property
    def _all_places(self) -> Floats:
        return self.kernel.places(self.points)

    @cached_property
    def places(self) -> Floats:
        """(n, k), the centroids of the supports, in isotropic coordinates."""
        return self.supports.matrix @ self._all_places

    @cached_property
    def _inertia(self) -> Floats:
        """(n, k, k), the second moments of each support about its centroid."""
        lags = self._all_places - np.repeat(self.places, self.supports.counts, axis=0)
        rows = [self.supports.matrix @ (x[:, None] * lags) for x in lags.T]
        return np.stack(rows, axis=1)

    @property
    def marks(self) -> Floats:
        """The centroid of each support, and its second moments scaled to lengths."""
        inertia = self._inertia.reshape(len(self.places), -1)
        size = np.sqrt(np.abs(inertia).max(axis=1, keepdims=True))
        return np.hstack([self.places, inertia / np.where(size > 0, size, 1)])

    @cached_property
    def _proxies(self) -> Floats:
        """(k, 4, n), four places that stand for each support.

        They have its centroid, and its spread along its two longest principal axes.
        """
        sizes, axes = np.linalg.eigh(self._inertia)
        arms = np.sqrt(sizes.clip(0))[:, None] * axes
        long = arms[..., -1]
        short = arms[..., -2] if arms.shape[-1] > 1 else 0 * long
        corners = [a * long + b * short for a in (-1, 1) for b in (-1, 1)]
        return np.ascontiguousarray((self.places + corners).transpose(2, 0, 1))

    def _entries(self, first: Ints, second: Ints) -> Floats:
        """Return approximate covariances between the data in `first` and in `second`.

        Both are arrays of indices, and have the shape of the result.
        """
        out = self.kernel.at(self.places.T[:, first] - self.places.T[:, second])
        extended = self.supports.counts > 1
        either = extended[first] | extended[second]
        these = self._proxies[..., first[either]]
        those = self._proxies[..., second[either]]
        out[either] = self.kernel.at(these[:, None] - those[:, :, None]).mean(
            axis=(0, 1)
        )
        return out

    @cached_property
    def variances(self) -> Floats:
        each = np.arange(len(self.places))
        return self._entries(each, each)

    @property
    def matrix_cost(self) -> float:
        return super().matrix_cost + prices.PAIR_IN_A_MEAN * self.points.shape[1] ** 2

    @property
    def pairs_of_a_row(self) -> float:
        return self.points.shape[1] ** 2 / len(self.places)

    def take(self, rows: Ints) -> Self:
        return replace(super().take(rows), supports=self.supports.take(rows))

    def _rows_of_matrix(self, rows: Ints, workers: int) -> Floats:
        """Return the covariances of the data in `rows` with all the data.

        For the whole matrix, only the upper triangle is summed, and then mirrored.
        """
        if not rows.size:
            return np.empty((0, self.supports.counts.size))
        some = self.supports.take(rows)
        places = self.kernel.places(some.points)
        means = some.matrix.tocsc()
        out = np.zeros((rows.size, len(self.places)))
        is_square = np.array_equal(rows, np.arange(len(self.places)))
        for run in steps(
            runs(len(places), min(_VALUES_AT_ONCE // out.shape[1], _POINTS_AT_ONCE))
        ):
            ends = some.starts.searchsorted([run.start, run.stop - 1], "right")
            own = slice(ends[0] - 1, ends[1])
            first = own.start if is_square else 0
            with_points = self.supports.covariances(
                self.kernel, self._all_places, places[run], workers, first=first
            )
            out[own, first:] += means[own, run] @ with_points[first:].T
        for row in range(rows.size if is_square else 0):
            out[row + 1 :, row] = out[row, row + 1 :]
        return out

    def matrix(self, rows: Rows, workers: int) -> Floats:
        return self._rows_of_matrix(np.arange(len(self.places))[rows], workers)

    def pairs(self, members: Ints, first: Ints, second: Ints) -> Floats:
        return self._entries(members[:, first], members[:, second])

    def near_matrix(self, rows: Ints) -> Floats:
        matrix = self._entries(*np.meshgrid(rows, rows))
        np.fill_diagonal(matrix, self.variances[rows])
        return matrix

    def _through(self, of_points: Product) -> Multiply:
        return partial(_through_points, self.supports.matrix, of_points.quickest)

    def product(self, workers: int) -> Product:
        of_points = super().product(workers)
        build = partial(self._through, of_points)
        return Product.built_on([of_points], build, of_points.cost)


@dataclass(frozen=True, eq=False)
class CellCovariance(MeanCovariance):
    """The covariance matrix of data that are mostly means over cells of an even grid.

    The covariances among the cells come from a `table`. The rows of the other data,
    such as gauges, are stored whole as the `border`.
    """

    table: CellTable
    boxes: Ints
    """The index of each datum's box in the table, or -1 if it is no cell."""
    border: Floats
    """(other datum, n), the covariances of the data that are no cells with all data."""

    @cached_property
    def _others(self) -> Ints:
        """Each datum's row of `border`, or -1 for a cell."""
        return np.where(self.boxes < 0, np.cumsum(self.boxes < 0) - 1, -1)

    @property
    def matrix_cost(self) -> float:
        return 3 * PointCovariance(self.kernel, self.centres).matrix_cost

    @property
    def pairs_of_a_row(self) -> float:
        return 0.0

    @property
    def can_iterate(self) -> bool:
        return bool(self.kernel.variance)

    def take(self, rows: Ints) -> Self:
        others = self._others[rows]
        border = self.border[np.ix_(others[others >= 0], rows)]
        return replace(super().take(rows), boxes=self.boxes[rows], border=border)

    def _entries(self, first: Ints, second: Ints) -> Floats:
        """Return the exact covariances of the data in two arrays, which broadcast."""
        out = self.table.between(self.boxes[first], self.boxes[second])
        for one, other in (
            ((first, second), (second, first)) if self.border.size else ()
        ):
            rows = self._others[one]
            out = np.where(rows >= 0, self.border[rows, other], out)
        return out

    def _rows_of_matrix(self, rows: Ints, workers: int) -> Floats:
        out = np.empty((rows.size, self.boxes.size))
        each = np.arange(self.boxes.size)

        def fill(run: slice) -> None:
            out[run] = self._entries(rows[run, None], each)

        run_tasks(fill, runs(rows.size, _ENTRIES_AT_ONCE // each.size), workers)
        return out

    def _in_blocks(self, among_cells: Multiply, vectors: Floats) -> Floats:
        """Multiply `vectors` (r, n) by the border, and by the block of the cells."""
        cells = self.boxes >= 0
        out = np.empty(vectors.shape)
        # One vector at a time, so that rounding does not depend on the batch.
        for row, own in zip(out, vectors, strict=True):
            row[:] = own[~cells] @ self.border
            row[~cells] = self.border @ own
        out[:, cells] += among_cells(vectors[:, cells])
        return out

    def _sums(self, workers: int) -> Multiply:
        """Build the product, by an FFT of the table if all cells have one size."""
        cells = np.flatnonzero(self.boxes >= 0)
        sums = partial(self.table.sums, self.boxes[cells])
        if not self.table.is_regular:
            own = self.supports.take(cells)
            plain = PointCovariance(self.kernel, own.points).product(workers)
            sums = partial(_through_points, own.matrix, plain.quickest)
        return partial(self._in_blocks, sums)

    def product(self, workers: int) -> Product:
        nodes = self.points.shape[1] * 2 ** len(self.points)
        cells = self.table.values.size if self.table.is_regular else nodes
        cost = (
            prices.CELL_TABLE_ENTRY * cells + self.workload.members * self.border.size
        )
        return Product(partial(self._sums, workers), cost)


def _boxes_of_nodes(supports: Supports, grid: Grid) -> tuple[Ints, Ints, Ints]:
    """Return the data that are cells, and their lowest nodes and sizes (dim, cell)."""
    cells = np.flatnonzero(supports.reads_nodes)
    low, high = (
        np.array(np.unravel_index(supports.nodes[ends], grid.shape))
        for ends in (supports.starts[cells], supports.starts[cells + 1] - 1)
    )
    return cells, low, high - low + 1


def among_means(
    kernel: Kernel, centres: Floats, supports: Supports, workers: int
) -> MeanCovariance:
    """Return the covariances among means, from a table of cells where one can serve."""
    general = MeanCovariance(kernel, centres, supports)
    grid = supports.mesh
    if not (
        kernel.is_stationary
        and isinstance(grid, Grid)
        and is_even(grid)
        and len(centres) == len(grid.shape)
    ):
        return general
    cells, low, sizes = _boxes_of_nodes(supports, grid)
    others = np.setdiff1d(np.arange(supports.counts.size), cells)
    pairs = float(supports.counts[others].sum()) * supports.weights.size
    too_many = others.size * supports.counts.size > _MOST_BORDER
    if too_many or pairs > _MOST_BORDER_PAIRS or not cells.size:
        return general
    if not (table := CellTable.of(kernel, grid, low, sizes, workers)):
        return general
    boxes = np.full(supports.counts.size, -1)
    boxes[cells] = np.arange(cells.size)
    border = general.matrix(others, workers)
    return CellCovariance(kernel, centres, supports, table, boxes, border)
