"""The data that the field passes through, and the nodes of a mesh that equal them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...core.kernel import Kernel
from ...core.mesh import Ints, Mesh
from .numbering import NONE
from .observations import Observations
from .places import DataPlaces, first_at_each_place


class NodesAtData(NamedTuple):
    """The nodes of one mesh that lie at exact data."""

    nodes: Ints
    places: Ints
    """For each node, the index of its place among the places of the `ExactData`."""


def places_of(data: Observations, kernel: Kernel) -> Ints:
    """Return for each datum the index of the first datum at the same place.

    Only data that can share a nugget are compared, and any other gets its own index.
    With several variables those are all the values at points. With one variable they
    are the exact data, if the model has a nugget.
    """
    is_single = data.model.variable_count == 1
    marked = data.exact & data.model.nugget.any() if is_single else ~data.is_mean
    return first_at_each_place(kernel.places(data.points), kernel.same_place, marked)


@dataclass(frozen=True, eq=False)
class ExactData:
    """The values at points that have no error, or whose nugget is the field's own.

    A node at such a place is set to the datum, and its kriging variance to 0.
    """

    places: DataPlaces
    firsts: Ints
    """For each place, the index of the first datum there."""
    rows: Ints
    """(variable, place), the index of the variable's exact datum there, or NONE."""

    @classmethod
    def of(cls, data: Observations, kernel: Kernel, places: Ints) -> Self:
        """Find the exact data. `places` is from `places_of`, for this `kernel`."""
        model = data.model
        has_no_nugget = model.nugget.diagonal()[data.variables] == 0
        has_no_error = (data.errors == 0) & ~data.is_mean
        exact = np.flatnonzero(data.exact | (has_no_error & has_no_nugget))
        firsts, place = np.unique(places[exact], return_inverse=True)
        rows = np.full((model.variable_count, firsts.size), NONE)
        rows[data.variables[exact], place] = exact
        shape = model.shapes[model.leading]
        points = data.points[:, firsts]
        return cls(DataPlaces(shape, kernel, points, data.rounding), firsts, rows)

    def on(self, mesh: Mesh) -> NodesAtData:
        return NodesAtData(*self.places.on(mesh))

    def equalities(self, found: NodesAtData) -> tuple[Ints, Ints, Ints]:
        """Return the variable, node and datum wherever a node equals a datum."""
        variables, which = np.nonzero(self.rows[:, found.places] != NONE)
        return variables, found.nodes[which], self.rows[variables, found.places[which]]
