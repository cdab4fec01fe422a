"""The cokriging of one call, with what the call before can give to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..conditioning.cokriging import Cokriging
from ..conditioning.data.checks import warn_if_out_of_reach
from ..conditioning.data.conditioning_data import ConditioningData
from ..conditioning.data.drift import DriftTerms
from ..conditioning.data.table import AllMeans, Table, check_known_means, read_table
from ..conditioning.kriged import Kriged, check_maps, means_by_shape, plan_kriged
from ..conditioning.solvers.bounds import require_room_for_bounds
from ..core.mesh import Floats, Ints, Mesh
from ..labels.dates import require_no_years
from ..labels.layout import Layout
from ..models.structures import Structures


@dataclass(frozen=True, eq=False)
class AllDrifts:
    """The terms of all the variables, side by side."""

    parts: Sequence[DriftTerms]

    def __call__(self, points: Floats, nodes: Ints) -> Floats:
        return np.hstack([part(points, nodes) for part in self.parts])


@dataclass(frozen=True, eq=False)
class CokrigingOrder:
    kriges: Mapping[int, ConditioningData]
    """Those of the variables that have data."""
    structures: Structures
    layout: Layout
    tol: float | None
    masked: bool
    split: bool


def _finer(means: AllMeans, kriging: Cokriging, mesh: Mesh) -> AllMeans | None:
    """Return finer supports, if the kriging magnifies the error of any."""
    sills = kriging.structures.sills
    variables = kriging.variables
    shares = np.sqrt(np.einsum("kii->ki", sills))[:, variables, None]
    finer = {
        i: [
            each.refined(share * kriging.crowded_weights, mesh) or each
            for each, share in zip(own, shares, strict=True)
        ]
        for i, own in means.items()
    }
    return None if finer == means else finer


class LastCokriging:
    """Keeps a cokriging for as long as it is asked for."""

    def __init__(self) -> None:
        self.kriged: Kriged | None = None
        self._means: AllMeans = {}

    def _read_means(self, order: CokrigingOrder) -> AllMeans:
        found = {}
        mesh = order.layout.mesh
        for i, krige in order.kriges.items():
            shapes = order.structures.shapes
            before = self._means.get(i, ())
            own = means_by_shape(
                krige, shapes, mesh, order.tol, before, split=order.split
            )
            if own:
                found[i] = own
        return found

    def _factored(self, order: CokrigingOrder, workers: int) -> tuple[Cokriging, Table]:
        structures = order.structures
        layout = order.layout
        means = self._read_means(order)
        table = read_table(order.kriges, structures, layout, means)
        require_room_for_bounds(table.data)
        kriging = self.kriged.plan.kriging if self.kriged else None
        if not (
            isinstance(kriging, Cokriging)
            and kriging.structures is structures
            and means == self._means
            and table.is_laid_out_as(kriging.table)
        ):
            self.kriged = kriging = None  # Frees the old factor first.
            kriging = Cokriging(structures, table, workers)
            if finer := _finer(means, kriging, layout.mesh):
                means = finer
                table = read_table(order.kriges, structures, layout, finer)
                kriging = Cokriging(structures, table, workers)
        self._means = means
        return kriging, table

    def serve(
        self, order: CokrigingOrder, dtype: np.dtype | None, workers: int
    ) -> Kriged:
        """`dtype` is as in `plan_kriging`."""
        layout = order.layout
        mesh = order.layout.mesh
        for krige in order.kriges.values():
            check_maps(krige, layout, masked=order.masked)
        kriging, table = self._factored(order, workers)
        check_known_means(order.kriges, order.structures, table)
        points = table.data.design.points
        parts = []
        longest = max(order.structures.shapes, key=lambda shape: max(shape.lengths))
        for i, krige in order.kriges.items():
            own = points[:, table.variables == i]
            if not krige.clock.calendar:
                require_no_years(own, layout)
            if i in self._means:
                own = self._means[i][0].supports.points
            warn_if_out_of_reach(longest, own, mesh)
            parts.append(DriftTerms.of(krige, mesh, np.empty((0, 0)), layout))
        self.kriged = plan_kriged(
            kriging, table.data, AllDrifts(parts), mesh, dtype, workers, self.kriged
        )
        return self.kriged
