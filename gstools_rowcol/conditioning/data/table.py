"""The data of all the variables, read into one table of observations."""

from collections.abc import Mapping, Sequence

import gstools as gs

from ...core.mesh import Mesh
from ...labels.layout import Layout
from ..model import KrigingModel
from .data_set import DataSet
from .observations import Observations
from .reading import read_variable
from .supports.reading import Discretization, discretize

Kriges = Mapping[int, gs.Krige]
"""For each variable that has data, the kriging object that holds them."""
Sets = Mapping[int, Sequence[DataSet]]
"""For each variable that has data, one set for each call of `condition`."""
Discretizations = Mapping[int, Sequence[Discretization]]
"""For each variable that has data, the points of its supports under each structure."""


def discretize_all(
    sets: Sets, model: KrigingModel, mesh: Mesh, tol: float | None
) -> Discretizations:
    """Turn the supports of each variable into weighted points, for each structure."""
    return {
        variable: [discretize(own, shape, mesh, tol) for shape in model.shapes]
        for variable, own in sets.items()
    }


def _table_numbers(sets: Sets) -> dict[int, list[int]]:
    """Return for each variable the number of the user's table behind each of its sets.

    Sets with the same points are columns of one table. If some variable has those
    points in several sets, only the sets that came in one call are.
    """
    if len(sets) == 1:
        return {variable: [*range(len(own))] for variable, own in sets.items()}
    fingerprints = {
        i: [hash(x.points.tobytes()) for x in own] for i, own in sets.items()
    }
    repeated = {x for own in fingerprints.values() for x in own if own.count(x) > 1}
    numbers = dict[tuple[int, int], int]()
    found = {variable: list[int]() for variable in sets}
    for variable, own in fingerprints.items():
        for k, (data, points) in enumerate(zip(sets[variable], own, strict=True)):
            # Pickles of 0.3.0 record no calls, so their sets are paired in order.
            call = data.call or -own[:k].count(points)
            key = points, call if points in repeated else 0
            found[variable].append(numbers.setdefault(key, len(numbers)))
    return found


def read_table(
    kriges: Kriges,
    model: KrigingModel,
    layout: Layout | None,
    supports: Discretizations,
) -> Observations:
    """Return the observations of all the variables. `layout` locates any rasters."""
    tables = _table_numbers({i: own[0].sets for i, own in supports.items()})
    parts = []
    for i, krige in kriges.items():
        for each in supports[i]:
            each.warn_if_coarse()
        try:
            parts.append(read_variable(krige, i, model, layout, supports[i], tables[i]))
        except ValueError as error:
            if model.variable_count == 1:
                raise
            raise ValueError(f"{model.variable_names[i]!r}: {error}") from None
    return Observations.joined(parts)
