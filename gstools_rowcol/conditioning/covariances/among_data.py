"""The covariance matrix K of the data, as the solvers take it.

    K = signal + shared nugget + diag(errors)

The *signal* is the covariance of the field without its nugget. The shared nugget is
sparse, and links the data of one sample, or means that have nodes in common.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...core.mesh import Floats, Ints
from ..data.numbering import NONE
from ..data.observations import Observations
from ..data.samples import Samples
from ..model import KrigingModel
from .among_points import ALL, PointCovariance, Rows
from .sums.product import Multiply, Product


def _with_nugget(nuggets: csr_array, of_signal: Multiply, vectors: Floats) -> Floats:
    return of_signal(vectors) + (nuggets @ vectors.T).T


@dataclass(frozen=True, eq=False)
class DataCovariance:
    """The matrix K, which is not stored. It gives its rows, and products with it."""

    model: KrigingModel
    signal: PointCovariance
    """The covariances of the field without its nugget."""
    variables: Ints
    samples: Samples | None
    """Which data share a nugget, or None if the model has no nugget."""
    measurement: Floats
    """The variance of each datum's error of measurement."""

    @classmethod
    def of(cls, data: Observations, signal: PointCovariance, samples: Samples) -> Self:
        nuggets = samples if data.model.nugget.any() else None
        return cls(data.model, signal, data.variables, nuggets, data.errors)

    def take(self, rows: Ints) -> Self:
        samples = self.samples and self.samples.take(rows)
        columns = self.variables[rows], samples, self.measurement[rows]
        return type(self)(self.model, self.signal.take(rows), *columns)

    def tabled(self) -> Self:
        """Return a copy that reads even small matrices from the kernel's tables."""
        return replace(self, signal=self.signal.tabled())

    @property
    def count(self) -> int:
        return self.variables.size

    @cached_property
    def _own_nuggets(self) -> Floats:
        """The variance of each datum's nugget, where that counts among the `errors`.

        An `SRF` draws the nugget together with the error of measurement. A `MultiSRF`
        draws it with its fields, so there this is 0.
        """
        if not (self.samples and self.model.is_scalar):
            return np.zeros(self.count)
        return np.where(self.samples.of_data == NONE, 0, self.model.nugget[0, 0])

    @cached_property
    def errors(self) -> Floats:
        """The variance of the noise that is drawn for each datum alone."""
        return self.measurement + self._own_nuggets

    @cached_property
    def _shared_nuggets(self) -> csr_array | None:
        """What the nugget adds to K beyond the `errors`, or None if that is nothing."""
        if not self.samples:
            return None
        nuggets = self.samples.covariances(self.model.nugget)
        nuggets = (nuggets - diags_array(self._own_nuggets)).tocsr()
        return nuggets if nuggets.count_nonzero() else None

    @property
    def variances(self) -> Floats | float:
        """The diagonal of the approximate matrix of `pairs`, without the `errors`."""
        nuggets = self._shared_nuggets
        return self.signal.variances + (0 if nuggets is None else nuggets.diagonal())

    def matrix(self, rows: Rows, workers: int) -> Floats:
        """Return some `rows` of the covariance matrix K of the data."""
        matrix = self.signal.matrix(rows, workers)
        numbers = np.arange(self.count)[rows]
        if self._shared_nuggets is not None:
            nuggets = self._shared_nuggets[numbers].tocoo()
            matrix[nuggets.coords] += nuggets.data
        matrix[np.arange(numbers.size), numbers] += self.errors[numbers]
        return matrix

    def among(self, rows: Ints, workers: int) -> Floats:
        """Return K within these `rows` and the same columns."""
        matrix = self.signal.take(rows).matrix(ALL, workers)
        if self._shared_nuggets is not None:
            nuggets = self._shared_nuggets[rows][:, rows].tocoo()
            matrix[nuggets.coords] += nuggets.data
        np.einsum("ii->i", matrix)[:] += self.errors[rows]
        return matrix

    def pairs(self, members: Ints, first: Ints, second: Ints) -> Floats:
        """Return approximate entries off the diagonal. See `PointCovariance.pairs`."""
        entries = self.signal.pairs(members, first, second)
        if not self.samples or self.model.variable_count == 1:
            return entries
        samples = self.samples.of_data[members]
        these = samples.take(first, 1)
        row, pair = np.nonzero((these == samples.take(second, 1)) & (these != NONE))
        variables = self.variables[members]
        both = variables[row, first[pair]], variables[row, second[pair]]
        entries[row, pair] += self.model.nugget[both]
        return entries

    def near_matrix(self, rows: Ints) -> Floats:
        """Return K among a few data. For means it is approximate."""
        matrix = self.signal.near_matrix(rows)
        if self._shared_nuggets is not None:
            matrix += self._shared_nuggets[rows][:, rows].toarray()
        return matrix + np.diag(self.errors[rows])

    def product(self, workers: int) -> Product:
        """Return the fast product of K - diag(errors) with vectors."""
        product = self.signal.product(workers)
        if (nuggets := self._shared_nuggets) is None:
            return product

        def build() -> Multiply:
            return partial(_with_nugget, nuggets, product.quickest)

        return Product.built_on([product], build, product.cost)
