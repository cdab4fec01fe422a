"""Which data belong to one sample, and the covariances that the nugget gives them.

The variables that were measured on one sample share a nugget. A row of a user's table
is one sample. Rows of different tables at one place are one sample too, unless a
variable or a table occurs twice there, so that it is unknown which values belong
together. Neither rule depends on the order of the rows or of the calls.
"""

import itertools
import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np
from scipy.sparse import csr_array, hstack

from ...core.kernel import Kernel
from ...core.mesh import Floats, Ints
from .exact_data import ExactData, NodesAtData, places_of
from .numbering import NONE, is_repeated, numbered
from .observations import Observations
from .supports.supports import Supports


def _marks_repeats(places: Ints, labels: Ints, rows: Ints) -> np.ndarray:
    """Mark all the data at any place where a label occurs twice among these `rows`."""
    again = is_repeated(places[rows], labels[rows])
    return np.isin(places, places[rows[again]])


def sample_numbers(data: Observations, places: Ints) -> Ints:
    """Return each datum's sample number. Data at one place have equal `places`."""
    if data.model.variable_count == 1:
        return np.arange(data.count)
    tables = data.tables
    variables = data.variables
    of_rows = numbered(places, tables, data.rows)[0]
    joins = np.zeros(places.size, bool)
    # Data with a cond_err have no nugget, so they must not keep the others apart.
    for counted in (np.ones(places.size, bool), data.has_nugget):
        own = np.flatnonzero(counted)
        one_of_each_row = own[np.unique(of_rows[own], return_index=True)[1]]
        unclear = _marks_repeats(places, variables, own)
        unclear |= _marks_repeats(places, tables, one_of_each_row)
        joins |= counted & ~unclear
    return numbered(places, np.where(joins, NONE, of_rows))[0]


@dataclass(frozen=True, eq=False)
class Borrowing:
    """The share of the field's nugget in the inexact data of a partly exact sample.

    The nugget e of such a datum is correlated with the nugget n of the sample's exact
    variables, which is the field's own. With b the regression of e on n, e = b'n +
    (e - b'n). The datum *borrows* b'n, and the bracket is independent of the field.
    """

    slots: Ints
    """For each datum, the slot (see `Samples`) that holds its n, or NONE."""
    slopes: Floats
    """(datum, variable), the regression coefficients b of each datum."""

    @classmethod
    def of(
        cls,
        samples: Ints,
        slots: Ints,
        variables: Ints,
        exact: np.ndarray,
        nugget: Floats,
    ) -> Self | None:
        """Return None unless one of the `samples` has exact and inexact nuggets."""
        exact_slots = np.full(samples.max() + 1, NONE)
        exact_slots[samples[exact]] = slots[exact]
        borrowed = np.where(exact | (slots == NONE), NONE, exact_slots[samples])
        if not (rows := np.flatnonzero(borrowed != NONE)).size:
            return None
        is_exact = np.zeros((exact_slots.size, len(nugget)), bool)
        is_exact[samples[exact], variables[exact]] = True
        patterns, kinds = np.unique(
            is_exact[samples[rows]], axis=0, return_inverse=True
        )
        slopes = np.zeros((samples.size, len(nugget)))
        for kind, known in enumerate(patterns):
            own = rows[kinds.ravel() == kind]
            inverse = np.linalg.pinv(
                nugget[np.ix_(known, known)], 1e-12, hermitian=True
            )
            slopes[np.ix_(own, known)] = nugget[np.ix_(variables[own], known)] @ inverse
        return cls(borrowed, slopes)


@dataclass(frozen=True, eq=False)
class Samples:
    """The nugget of the data, as weights on independent vectors of white noise.

    Each vector is a *slot*, with one entry for each variable and the nugget matrix as
    its covariance. There is a slot for each sample, and then, if any data are means of
    nodes, one for each node. An exact sample is the field itself, so the exact data at
    one place share a slot, and a node at that place takes it too.
    """

    of_data: Ints
    """The slot of each datum, or NONE if it has no nugget of its own."""
    count: int
    """The number of the samples' slots, after which those of the nodes begin."""
    variables: Ints
    is_exact: np.ndarray
    exact_data: ExactData
    of_places: Ints
    """For each place of the `exact_data`, the slot of its exact sample, or NONE."""
    cells: Supports | None
    """The supports of all the data, or None unless some are means of nodes."""
    borrowing: Borrowing | None

    @classmethod
    def of(cls, data: Observations, kernel: Kernel) -> Self:
        """Find the samples of the data. `kernel` tells which are at one place."""
        places = places_of(data, kernel)
        samples = sample_numbers(data, places)
        of_data, firsts = numbered(places, np.where(data.exact, NONE, samples))
        of_data[~data.has_nugget] = NONE
        exact_data = ExactData.of(data, kernel, places)
        at_first_data = np.full(data.count, NONE)
        at_first_data[places[data.exact]] = of_data[data.exact]
        return cls(
            of_data,
            firsts.size,
            data.variables,
            data.exact,
            exact_data,
            at_first_data[exact_data.firsts],
            data.supports[0] if data.supports[0].mesh else None,
            Borrowing.of(
                samples, of_data, data.variables, data.exact, data.model.nugget
            ),
        )

    def take(self, rows: Ints) -> Self:
        lent = self.borrowing
        return replace(
            self,
            of_data=self.of_data[rows],
            variables=self.variables[rows],
            is_exact=self.is_exact[rows],
            cells=self.cells and self.cells.take(rows),
            borrowing=lent and Borrowing(lent.slots[rows], lent.slopes[rows]),
        )

    def exact_nodes(self, found: NodesAtData) -> tuple[Ints, Ints]:
        """Return the nodes that lie at an exact sample, and the slot of each."""
        samples = self.of_places[found.places]
        return found.nodes[samples != NONE], samples[samples != NONE]

    def slots(self, found: NodesAtData) -> tuple[Ints, Ints]:
        """Return the nodes whose nugget may enter a datum, and the slot of each."""
        nodes, samples = self.exact_nodes(found)
        if not (self.cells and self.cells.mesh):
            return nodes, samples
        every_node = np.arange(self.cells.mesh.size)
        first_at_place = self.cells.first_at_place
        slots = self.count + (every_node if first_at_place is None else first_at_place)
        slots[nodes] = samples
        return every_node, slots

    @cached_property
    def matrix(self) -> csr_array:
        """(datum, slot), the weight of each slot in each datum, before borrowing."""
        rows = np.flatnonzero(self.of_data != NONE)
        entries = np.ones(rows.size), (rows, self.of_data[rows])
        own = csr_array(entries, (self.of_data.size, self.count))
        if not (self.cells and self.cells.mesh):
            return own
        means = self.cells.of_nodes
        slots = self.slots(self.exact_data.on(self.cells.mesh))[1]
        own = hstack([own, csr_array(means.shape)], "csr")
        return own + csr_array(
            (means.data, slots[means.indices], means.indptr), own.shape
        )

    @cached_property
    def terms(self) -> list[tuple[csr_array, Ints]]:
        """The nugget of the data as a sum of terms: the `matrix`, then any borrowing.

        A term is a pair: its weights (datum, slot), and for each datum the variable
        whose entry it takes from the slots.
        """
        terms = [(self.matrix, self.variables)]
        if not (lent := self.borrowing):
            return terms
        for variable in np.flatnonzero(lent.slopes.any(axis=0)):
            rows = np.flatnonzero(lent.slopes[:, variable])
            slopes = lent.slopes[rows, variable]
            slots = np.r_[lent.slots[rows], self.of_data[rows]]
            entries = np.r_[slopes, -slopes], (np.r_[rows, rows], slots)
            weights = csr_array(entries, self.matrix.shape)
            terms.append((weights, np.full_like(self.variables, variable)))
        return terms

    def covariances(self, nugget: Floats) -> csr_array:
        """Return what the `nugget` matrix adds to the covariances among the data."""
        parts = []
        for (first, these), (second, those) in itertools.product(self.terms, repeat=2):
            shared = (first @ second.T).tocoo()
            shared.data *= nugget[these[shared.row], those[shared.col]]
            parts.append(shared.tocsr())
        return reduce(operator.add, parts)

    def with_slots(self, nugget_row: Floats) -> csr_array:
        """Return the covariances (slot, datum) of one variable's nugget with the data.

        `nugget_row` is that variable's row of the nugget matrix.
        """
        parts = (x.multiply(nugget_row[own][:, None]) for x, own in self.terms)
        return reduce(operator.add, parts).T.tocsr()

    @property
    def shared_matrix(self) -> csr_array:
        """`matrix`, with the inexact data of a partly exact sample in its exact slot.

        Among the data alone that gives the same covariances as the borrowing, and it is
        linear in the nugget, as a fit needs. It fails only where one slot would hold a
        variable twice, and there the data keep their own slots.
        """
        if not (lent := self.borrowing):
            return self.matrix
        slots = np.where(lent.slots == NONE, self.of_data, lent.slots)
        clashes = _marks_repeats(slots, self.variables, np.arange(slots.size))
        return replace(self, of_data=np.where(clashes, self.of_data, slots)).matrix
