"""Which data are of one sample, and so share a nugget."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, hstack

from ...core.mesh import Ints, Mesh
from ..means.supports import Supports
from ..pins import Places

NONE = -1


def numbered(*keys: np.ndarray) -> tuple[Ints, Ints]:
    """Number the different tuples as they first appear. Return also where that is."""
    order = np.lexsort(keys)
    is_new = np.ones(order.size, bool)
    is_new[1:] = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    firsts, numbers = order[is_new], np.empty(order.size, np.intp)
    numbers[order] = firsts.argsort().argsort()[np.cumsum(is_new) - 1]
    return numbers, np.sort(firsts)


def repetition(*keys: np.ndarray) -> Ints:
    """Return how many entries before each have the same keys."""
    numbers = numbered(*keys)[0]
    order, counts = np.argsort(numbers, kind="stable"), np.empty(numbers.size, np.intp)
    counts[order] = np.arange(order.size) - numbers[order].searchsorted(numbers[order])
    return counts


@dataclass(frozen=True, eq=False)
class Samples:
    """The nugget is white noise over slots: the samples, then the nodes of any cells.

    An exact sample is the field itself, so a node at its place takes its slot.
    """

    of_data: Ints
    """The sample of each datum, or NONE."""
    count: int
    places: Places
    of_places: Ints
    """The exact sample at each place, or NONE."""
    cells: Supports | None
    """Those of all the data, if any read nodes."""

    def take(self, rows: Ints) -> Self:
        cells = self.cells and self.cells.take(rows)
        return replace(self, of_data=self.of_data[rows], cells=cells)

    def exact_nodes(self, mesh: Mesh) -> tuple[Ints, Ints]:
        """Return the nodes that lie at an exact sample, and which that is."""
        nodes, places = self.places.on(mesh)
        samples = self.of_places[places]
        return nodes[samples != NONE], samples[samples != NONE]

    def slots(self, mesh: Mesh) -> tuple[Ints, Ints]:
        """Return the nodes whose nugget a datum may read, and their slots."""
        nodes, samples = self.exact_nodes(mesh)
        if not self.cells:
            return nodes, samples
        twins = self.cells.twins
        slots = self.count + (np.arange(mesh.size) if twins is None else twins)
        slots[nodes] = samples
        return np.arange(mesh.size), slots

    @cached_property
    def matrix(self) -> csr_array:
        """(datum, slot), the weights with which the data read them."""
        rows = np.flatnonzero(self.of_data != NONE)
        entries = np.ones(rows.size), (rows, self.of_data[rows])
        own = csr_array(entries, (self.of_data.size, self.count))
        if not (self.cells and self.cells.mesh):
            return own
        means, slots = self.cells.of_nodes, self.slots(self.cells.mesh)[1]
        own = hstack([own, csr_array(means.shape)], "csr")
        return own + csr_array(
            (means.data, slots[means.indices], means.indptr), own.shape
        )
