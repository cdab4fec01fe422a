"""The supports of the data, for one model and one mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....core.accuracy import CONDITIONED_TOL, warn, warn_accuracy
from ....core.mesh import Floats, Mesh, same_mesh
from ....models.covariance import Covariance
from ....models.pointwise import kernel_of
from ..data_set import DataSet
from ..places import DataPlaces, coarsest, combined
from .cells import cell_supports, doubt_about, with_pins_as_nodes
from .quadrature import DEFAULT_TOL, Quadrature, kriged_error
from .supports import Supports

_FAIR_ERROR = CONDITIONED_TOL / 2
_AMPLE_POINTS = 100_000
_LEAST_SHRINK = 1e-3


@dataclass(frozen=True, eq=False)
class Means:
    sets: Sequence[DataSet]
    covariance: Covariance
    tol: float | None
    supports: Supports
    used: np.ndarray
    """Marks the rows of the sets that read any point."""
    is_final: bool

    def serves(
        self,
        sets: Sequence[DataSet],
        covariance: Covariance,
        mesh: Mesh,
        tol: float | None,
    ) -> bool:
        own = self.supports.mesh
        alike = sets is self.sets and covariance is self.covariance and tol == self.tol
        return alike and (own is None or same_mesh(own, mesh))

    def refined(self, weights: Floats, mesh: Mesh) -> "Means | None":
        """Return finer ones, if kriging with such weights magnifies their error."""
        error = self.supports.error
        variance = self.covariance.variance
        kriged = kriged_error(error, weights) / (variance or 1)
        # The error of a segment falls as the square of its points.
        least = max((self.supports.loose.size / _AMPLE_POINTS) ** 2, _LEAST_SHRINK)
        if self.is_final or kriged <= _FAIR_ERROR or least > 0.5:
            return None
        aim = error * max(0.6 * _FAIR_ERROR / kriged, least)
        return _read(self.sets, self.covariance, mesh, self.tol, aim, is_final=True)

    def warn_if_coarse(self) -> None:
        error = self.supports.error / (self.covariance.variance or 1)
        if self.tol and error > self.tol:
            warn_accuracy(
                f"The points that stand for a support leave a covariance error of "
                f"{error:.2g}, and tol={self.tol:g} would take too many. Pass a looser "
                "tol, or give the means of a mesh's nodes with support='cell'."
            )


def _supports_of(
    data: DataSet, covariance: Covariance, quadrature: Quadrature, mesh: Mesh
) -> Supports:
    rows = data.rows
    centres = data.points[:, rows]
    if data.cells is not None:
        for k, (axis, x) in enumerate(zip(data.cells, mesh.given, strict=True)):
            if doubt := doubt_about(axis, x):
                warn(
                    f"With support='cell', the image's axis {k} ({axis[0]:g} to "
                    f"{axis[-1]:g}) {doubt}. To set the extents yourself, label the "
                    "cells by their centres and give their sides as support."
                )
        found = cell_supports(
            data.cells,
            mesh,
            combined(data.rounding, mesh.rounding),
            covariance,
        )
        if not found.counts[rows].any():
            raise ValueError(
                "No node of the mesh lies in a cell of the image that has a value. "
                "Check that the two have one unit and one coordinate system."
            )
        return found if rows.size == found.counts.size else found.take(rows)
    if data.sides is not None and rows.size:
        return quadrature.boxes(centres, data.sides[:, rows])
    if data.shapes is not None and rows.size:
        return quadrature.shapes(data.shapes[rows], centres)
    return Supports.at(centres)


def read_means(
    sets: Sequence[DataSet], covariance: Covariance, mesh: Mesh, tol: float | None
) -> Means:
    aim = (tol or DEFAULT_TOL) * covariance.variance
    return _read(sets, covariance, mesh, tol, aim, is_final=bool(tol))


def _read(
    sets: Sequence[DataSet],
    covariance: Covariance,
    mesh: Mesh,
    tol: float | None,
    aim: float,
    *,
    is_final: bool,
) -> Means:
    points = np.hstack([each.points[:, each.rows] for each in sets])
    kernel = kernel_of(covariance, points.mean(axis=1))
    quadrature = Quadrature(kernel, aim, covariance.on_the_globe)
    supports = Supports.joined(
        [_supports_of(each, covariance, quadrature, mesh) for each in sets]
    )
    exact = np.flatnonzero(np.hstack([each.exact & ~each.is_mean for each in sets]))
    if supports.mesh and covariance.nugget and exact.size:
        # Twins share their node, so each is looked for alone.
        places, twins = np.unique(points[:, exact], axis=1, return_inverse=True)
        rounding = coarsest([each.rounding for each in sets])
        nodes, which = DataPlaces(covariance, kernel, places, rounding).on(mesh)
        node_of = np.full(places.shape[1], -1)
        node_of[which] = nodes
        nodes = node_of[twins.ravel()]
        supports = with_pins_as_nodes(supports, exact[nodes >= 0], nodes[nodes >= 0])
    used = supports.counts > 0
    supports = supports if used.all() else supports.take(np.flatnonzero(used))
    return Means(sets, covariance, tol, supports, used, is_final)
