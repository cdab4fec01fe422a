"""The covariances among data of several variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ...core.mesh import Floats, Ints
from ...core.threads import run_tasks, runs
from ...methods.sparse.inverse_factor import earlier_neighbours
from ...models.structures import Structures
from ..data.places import first_at_each_place
from ..data.samples import NONE, Samples, numbered
from ..data.table import Table
from .among_points import NEIGHBOURS, PointCovariance, Rows
from .observation_operator import ObservationOperator
from .order import sparse_first
from .sums.product import BuiltProduct, Product, Sums

_ENTRIES_AT_ONCE = 1 << 16
_MORE_NEIGHBOURS = 10
"""For each further variable, since a place then fills several."""
_MOST_NEIGHBOURS = 60
_DETERMINED = 1e-12


@dataclass(frozen=True, eq=False)
class StructureAtData:
    """One structure. Data of several variables that read the same are one site."""

    read: ObservationOperator
    sites: Ints
    """That of each datum."""

    @classmethod
    def all_of(
        cls, structures: Structures, table: Table, *, tables: bool = True
    ) -> tuple[Self, ...]:
        parts = []
        points = table.data.design.points
        for k, shape in enumerate(structures.shapes):
            sites, firsts = table.sites(k)
            supports = table.supports[k].take(firsts) if table.supports else None
            read = ObservationOperator.of(
                shape, points[:, firsts], supports, tables=tables
            )
            parts.append(cls(read, sites))
        return tuple(parts)

    def take(self, rows: Ints) -> Self:
        sites, firsts = numbered(self.sites[rows])
        return type(self)(self.read.take(self.sites[rows[firsts]]), sites)


def by_site(sites: Ints, variables: Ints, count: int) -> csr_array:
    """Return (variable and site, datum), which sums the data of each."""
    width = sites.max(initial=-1) + 1
    each = np.arange(sites.size)
    entries = np.ones(sites.size), (variables * width + sites, each)
    return csr_array(entries, (count * width, sites.size))


def mixed(sills: Floats, gather: csr_array, factors: Floats) -> Floats:
    """Return each variable's factors (variable, r, site), for those (r, n) of data."""
    own = (gather @ factors.T).T.reshape(len(factors), sills.shape[1], -1)
    # Not BLAS, which would round a member differently from one batch to the next.
    return np.einsum("ij,rjs->irs", sills, own, order="C")


@dataclass(frozen=True, eq=False)
class MixedCovariance(PointCovariance):
    """Its kernel and its centres are those of the leading structure."""

    structures: Structures
    parts: Sequence[tuple[PointCovariance, Ints]]
    """For each structure, the covariances among its sites, and each datum's site."""
    variables: Ints
    samples: Samples

    @classmethod
    def of(
        cls,
        structures: Structures,
        parts: Sequence[StructureAtData],
        variables: Ints,
        samples: Samples,
        workers: int,
    ) -> Self:
        own = [(part.read.among(workers), part.sites) for part in parts]
        leading, sites = own[structures.leading]
        centres = leading.centres[:, sites]
        return cls(leading.kernel, centres, structures, own, variables, samples)

    @property
    def is_of_one_kernel(self) -> bool:
        return False

    @cached_property
    def _nuggets(self) -> csr_array:
        return self.samples.covariances(self.structures.nugget)

    def _terms(self) -> list[tuple[Floats, PointCovariance, Ints]]:
        pairs = zip(self.structures.sills, self.parts, strict=True)
        return [(sills, among, sites) for sills, (among, sites) in pairs]

    @cached_property
    def variances(self) -> Floats:
        total = self._nuggets.diagonal()
        for sills, among, sites in self._terms():
            own = np.broadcast_to(among.variances, len(among.places))
            total += sills.diagonal()[self.variables] * own[sites]
        return total

    @property
    def matrix_cost(self) -> float:
        return super().matrix_cost + sum(among.matrix_cost for among, _ in self.parts)

    @property
    def pairs_of_a_row(self) -> float:
        return sum(among.pairs_of_a_row for among, _ in self.parts)

    @property
    def can_iterate(self) -> bool:
        return all(among.can_iterate for among, _ in self.parts)

    def earlier_neighbours(self, workers: int) -> tuple[Ints, Ints]:
        sites = self.parts[self.structures.leading][1]
        order = sparse_first(self.places, sites, self.variables)
        more = _MORE_NEIGHBOURS * (np.unique(self.variables).size - 1)
        count = min(NEIGHBOURS + more, _MOST_NEIGHBOURS)
        return order, earlier_neighbours(self.places[order], count, workers)

    def repeats(self, pinned: np.ndarray) -> csr_array:
        """Under a singular model, some variables at a place determine the others."""
        leading, sites = self.parts[self.structures.leading]
        everywhere = np.ones(len(leading.places), bool)
        place = first_at_each_place(leading.marks, self.kernel.same_place, everywhere)
        has_nugget = self.structures.nugget.diagonal()[self.variables] > 0
        sample = np.where(has_nugget, self.samples.of_data, NONE)
        each = np.arange(sites.size)
        group = numbered(place[sites], sample, np.where(pinned, NONE, each))[0]
        twins, firsts = numbered(group, self.variables)
        rows = np.full((group.max() + 1, len(self.structures.names)), NONE)
        rows[group[firsts], self.variables[firsts]] = firsts
        weights = np.eye(rows.shape[1])[self.variables]
        kinds, examples = numbered(*(rows != NONE).T)
        total = self.structures.sills.sum(axis=0) + self.structures.nugget
        for kind, example in enumerate(examples):
            own = kinds[group] == kind
            weights[own] = _as_sums(total, rows[example] != NONE)[self.variables[own]]
        datum, variable = np.nonzero(weights)
        entries = weights[datum, variable], (datum, rows[group[datum], variable])
        return csr_array(entries, (twins.size,) * 2)

    def take(self, rows: Ints) -> Self:
        parts = []
        for among, sites in self.parts:
            own, firsts = numbered(sites[rows])
            parts.append((among.take(sites[rows[firsts]]), own))
        variables = self.variables[rows]
        samples = self.samples.take(rows)
        plain = super().take(rows)
        return replace(plain, parts=parts, variables=variables, samples=samples)

    def tabled(self) -> Self:
        return replace(self, parts=[(a.tabled(), sites) for a, sites in self.parts])

    def matrix(self, rows: Rows, workers: int) -> Floats:
        numbers = np.arange(self.variables.size)[rows]
        out = np.zeros((numbers.size, self.variables.size))
        pieces = runs(len(out), _ENTRIES_AT_ONCE // out.shape[1])
        for sills, among, sites in self._terms():
            own, index = np.unique(sites[numbers], return_inverse=True)
            shares = sills[:, self.variables]
            fill = partial(
                self._add_rows, out, among.matrix(own, workers), index, sites, shares
            )
            run_tasks(partial(fill, self.variables[numbers]), pieces, workers)
        nuggets = self._nuggets[numbers].tocoo()
        out[nuggets.coords] += nuggets.data
        return out

    @staticmethod
    def _add_rows(
        out: Floats,
        of_sites: Floats,
        rows: Ints,
        columns: Ints,
        shares: Floats,
        variables: Ints,
        run: slice,
    ) -> None:
        out[run] += of_sites[rows[run]].take(columns, 1) * shares[variables[run]]

    def pairs(self, members: Ints, first: Ints, second: Ints) -> Floats:
        variables = self.variables[members]
        samples = self.samples.of_data[members]
        count = len(self.structures.names)
        entry = variables.take(first, 1) * count + variables.take(second, 1)
        these = samples.take(first, 1)
        those = samples.take(second, 1)
        out = self.structures.nugget.take(entry) * ((these == those) & (these != NONE))
        for sills, among, sites in self._terms():
            out += sills.take(entry) * among.pairs(sites[members], first, second)
        return out

    def near_matrix(self, rows: Ints) -> Floats:
        out = self._nuggets[rows][:, rows].toarray()
        own = self.variables[rows]
        for sills, among, sites in self._terms():
            used, index = np.unique(sites[rows], return_inverse=True)
            of_sites = among.near_matrix(used)
            out += sills[np.ix_(own, own)] * of_sites[np.ix_(index, index)]
        return out

    def _sums(self, products: Sequence[Product]) -> Sums:
        present, variables = np.unique(self.variables, return_inverse=True)
        terms = [
            (
                sills[np.ix_(present, present)],
                by_site(sites, variables, present.size),
                product.quickest,
            )
            for (sills, _, sites), product in zip(self._terms(), products, strict=True)
        ]

        def sums(factors: Floats) -> Floats:
            out = (self._nuggets @ factors.T).T
            for sills, gather, of_sites in terms:
                own = mixed(sills, gather, factors)
                summed = of_sites(own.reshape(-1, own.shape[2])).reshape(own.shape)
                out += np.hstack([*summed]) @ gather
            return np.ascontiguousarray(out)

        return sums

    def product(self, workers: int, *, as_released: bool) -> Product:
        parts = [among.product(workers, as_released=False) for among, _ in self.parts]
        cost = np.unique(self.variables).size * sum(part.cost for part in parts)
        return BuiltProduct(partial(self._sums, parts), cost, parts)


def _as_sums(covariance: Floats, present: np.ndarray) -> Floats:
    """Return each variable that is present as itself, or as a sum of earlier ones."""
    sums = np.eye(len(present))
    needed = list[int]()
    for variable in np.flatnonzero(present).tolist():
        with_others = covariance[needed, variable]
        weights = np.linalg.solve(covariance[np.ix_(needed, needed)], with_others)
        if covariance[variable, variable] - weights @ with_others > _DETERMINED:
            needed.append(variable)
        else:
            sums[variable] = 0
            sums[variable, needed] = weights
    return sums
