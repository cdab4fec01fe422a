"""The covariances among data of several variables, without nugget and errors.

In a linear model of coregionalization, data of the variables i and j have

    cov = sum_k B_k[i, j] C_k(s, t)

with B_k the sills of structure k, and C_k its covariance between their sites s and t. A
*site* is here a distinct support, which data of several variables may share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ...core.mesh import Floats, Ints
from ...core.threads import run_tasks, runs
from ...methods.sparse.inverse_factor import earlier_neighbours
from ..data.numbering import numbered
from ..model import KrigingModel
from .among_points import NEIGHBOURS, PointCovariance, Rows
from .order import sparse_first
from .sums.product import Multiply, Product

_ENTRIES_AT_ONCE = 1 << 16
"""This many entries of the matrix fit in the processor's cache."""
_MORE_NEIGHBOURS = 10
"""The preconditioner's extra neighbours for each further variable.

It needs them since the data at one place then count as several neighbours.
"""
_MOST_NEIGHBOURS = 60
"""A cap, since the preconditioner's time grows as the cube of the neighbours."""


def by_site(sites: Ints, variables: Ints, count: int) -> csr_array:
    """Return the matrix that sums the data of each of `count` variables at each site.

    Its shape is (variable * site, datum), with the sites running fastest.
    """
    width = sites.max(initial=-1) + 1
    entries = np.ones(sites.size), (variables * width + sites, np.arange(sites.size))
    return csr_array(entries, (count * width, sites.size))


def mixed(sills: Floats, gather: csr_array, weights: Floats) -> Floats:
    """Return the weights (variable, r, site) on the sites of one structure.

    For variable i, a site gets the sum of B[i, j] times the `weights` (r, datum) of its
    data, with j the variable of each. `sills` is B, and `gather` is from `by_site`.
    """
    own = (gather @ weights.T).T.reshape(len(weights), sills.shape[1], -1)
    # Not BLAS, which would round a member differently from one batch to the next.
    return np.einsum("ij,rjs->irs", sills, own, order="C")


@dataclass(frozen=True, eq=False)
class MixedCovariance(PointCovariance):
    """The covariance matrix of several variables, as a sum over the structures.

    `kernel` and `centres` belong to the leading structure, which decides which data are
    near each other.
    """

    model: KrigingModel
    parts: Sequence[PointCovariance]
    """For each structure, the covariances among its sites."""
    sites: Sequence[Ints]
    """For each structure, the site of each datum."""
    variables: Ints

    @classmethod
    def of(
        cls,
        model: KrigingModel,
        parts: Sequence[PointCovariance],
        sites: Sequence[Ints],
        variables: Ints,
    ) -> Self:
        leading = parts[model.leading]
        centres = leading.centres[:, sites[model.leading]]
        return cls(leading.kernel, centres, model, parts, sites, variables)

    def _terms(self) -> list[tuple[Floats, PointCovariance, Ints]]:
        """Return for each structure its sills, its covariances and the data's sites."""
        return [*zip(self.model.sills, self.parts, self.sites, strict=True)]

    @property
    def is_of_one_kernel(self) -> bool:
        return False

    @property
    def marks(self) -> Floats:
        return self.parts[self.model.leading].marks[self.sites[self.model.leading]]

    @cached_property
    def variances(self) -> Floats:
        total = np.zeros(self.variables.size)
        for sills, part, sites in self._terms():
            of_sites = np.broadcast_to(part.variances, len(part.places))
            total += sills.diagonal()[self.variables] * of_sites[sites]
        return total

    @property
    def matrix_cost(self) -> float:
        return super().matrix_cost + sum(part.matrix_cost for part in self.parts)

    @property
    def pairs_of_a_row(self) -> float:
        return sum(part.pairs_of_a_row for part in self.parts)

    @property
    def can_iterate(self) -> bool:
        return all(part.can_iterate for part in self.parts)

    def earlier_neighbours(self, workers: int) -> tuple[Ints, Ints]:
        order = sparse_first(
            self.places, self.sites[self.model.leading], self.variables
        )
        more = _MORE_NEIGHBOURS * (np.unique(self.variables).size - 1)
        count = min(NEIGHBOURS + more, _MOST_NEIGHBOURS)
        return order, earlier_neighbours(self.places[order], count, workers)

    def take(self, rows: Ints) -> Self:
        parts = []
        all_sites = []
        for part, sites in zip(self.parts, self.sites, strict=True):
            own, firsts = numbered(sites[rows])
            parts.append(part.take(sites[rows[firsts]]))
            all_sites.append(own)
        variables = self.variables[rows]
        return replace(
            super().take(rows), parts=parts, sites=all_sites, variables=variables
        )

    def tabled(self) -> Self:
        return replace(self, parts=[part.tabled() for part in self.parts])

    def matrix(self, rows: Rows, workers: int) -> Floats:
        numbers = np.arange(self.variables.size)[rows]
        out = np.zeros((numbers.size, self.variables.size))
        for term in self._terms():
            self._add_structure(out, numbers, *term, workers)
        return out

    def _add_structure(
        self,
        out: Floats,
        rows: Ints,
        sills: Floats,
        part: PointCovariance,
        sites: Ints,
        workers: int,
    ) -> None:
        """Add one structure to these `rows` of the matrix."""
        used, site_of_row = np.unique(sites[rows], return_inverse=True)
        of_sites = part.matrix(used, workers)
        shares = sills[:, self.variables]
        variables = self.variables[rows]

        def add(run: slice) -> None:
            out[run] += (
                of_sites[site_of_row[run]].take(sites, 1) * shares[variables[run]]
            )

        run_tasks(add, runs(len(out), _ENTRIES_AT_ONCE // out.shape[1]), workers)

    def pairs(self, members: Ints, first: Ints, second: Ints) -> Floats:
        variables = self.variables[members]
        entry = variables.take(first, 1) * self.model.variable_count + variables.take(
            second, 1
        )
        out = np.zeros(entry.shape)
        for sills, part, sites in self._terms():
            out += sills.take(entry) * part.pairs(sites[members], first, second)
        return out

    def near_matrix(self, rows: Ints) -> Floats:
        out = np.zeros((rows.size, rows.size))
        variables = self.variables[rows]
        for sills, part, sites in self._terms():
            used, index = np.unique(sites[rows], return_inverse=True)
            of_sites = part.near_matrix(used)[np.ix_(index, index)]
            out += sills[np.ix_(variables, variables)] * of_sites
        return out

    def _multiply_by(self, products: Sequence[Product]) -> Multiply:
        """Return the product with the whole matrix, given that of each structure."""
        present, variables = np.unique(self.variables, return_inverse=True)
        terms = [
            (
                sills[np.ix_(present, present)],
                by_site(sites, variables, present.size),
                product.quickest,
            )
            for (sills, _, sites), product in zip(self._terms(), products, strict=True)
        ]

        def multiply(vectors: Floats) -> Floats:
            out = np.zeros(vectors.shape)
            for sills, gather, of_sites in terms:
                own = mixed(sills, gather, vectors)
                summed = of_sites(own.reshape(-1, own.shape[2])).reshape(own.shape)
                out += np.hstack([*summed]) @ gather
            return out

        return multiply

    def product(self, workers: int) -> Product:
        parts = [part.product(workers) for part in self.parts]
        cost = np.unique(self.variables).size * sum(part.cost for part in parts)
        return Product.built_on(parts, partial(self._multiply_by, parts), cost)
