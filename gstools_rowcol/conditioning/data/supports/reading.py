"""The discretization of the supports of one variable, for one structure of the model.

A box, a line or a polygon becomes weighted points, as in block kriging. A cell of an
image becomes the nodes of the mesh that lie in it. A point stays as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....core.accuracy import CONDITIONED_TOL, warn, warn_accuracy
from ....core.mesh import Floats, Mesh
from ....models.covariance import Covariance
from ....models.pointwise import kernel_of
from ..data_set import DataSet
from ..places import DataPlaces, coarsest, combined
from .cells import cell_supports, doubt_about, with_points_as_nodes
from .quadrature import DEFAULT_TOL, Quadrature, kriged_error
from .supports import Supports

_FAIR_ERROR = CONDITIONED_TOL / 2
"""Quadrature may use half of the covariance error allowed in a conditioned field."""
_AMPLE_POINTS = 100_000
"""Refining stops near this many points in all, which take some seconds."""
_LEAST_SHRINK = 1e-3
"""One refinement aims at no less than this share of the error before it."""


@dataclass(frozen=True, eq=False)
class Discretization:
    """The points that stand for the supports, and what they were made from."""

    sets: Sequence[DataSet]
    covariance: Covariance
    mesh: Mesh
    tol: float | None
    supports: Supports
    used: np.ndarray
    """Marks the usable rows of the sets that got any point. A cell may hold no node."""
    is_final: bool
    """Whether the points are final, since they were refined or the user set `tol`."""

    def refined(self, weights: Floats) -> "Discretization | None":
        """Return a finer discretization, or None if none is needed or affordable.

        One is needed if the kriging `weights` (datum, node) magnify the error too much.
        """
        error = self.supports.error
        kriged = kriged_error(error, weights) / (self.covariance.variance or 1)
        if self.is_final or kriged <= _FAIR_ERROR:
            return None
        # With m points on a segment the error goes as 1 / m^2, which gives the share
        # of the error that would be left with `_AMPLE_POINTS`.
        least = max((self.supports.loose.size / _AMPLE_POINTS) ** 2, _LEAST_SHRINK)
        if least > 0.5:
            return None
        aim = error * max(0.6 * _FAIR_ERROR / kriged, least)
        return discretize(self.sets, self.covariance, self.mesh, self.tol, aim)

    def warn_if_coarse(self) -> None:
        """Warn if the points could not reach the user's `tol`."""
        error = self.supports.error / (self.covariance.variance or 1)
        if self.tol and error > self.tol:
            warn_accuracy(
                f"The points that stand for a support leave a covariance error of "
                f"{error:.2g}, and tol={self.tol:g} would take too many. Pass a looser "
                "tol, or give the means of a mesh's nodes with support='cell'."
            )


def _of_cells(data: DataSet, covariance: Covariance, mesh: Mesh) -> Supports:
    """Return the supports of an image's usable cells, and warn of doubtful edges."""
    assert data.cells is not None
    for k, (axis, x) in enumerate(zip(data.cells, mesh.given, strict=True)):
        if doubt := doubt_about(axis, x):
            warn(
                f"With support='cell', the image's axis {k} ({axis[0]:g} to "
                f"{axis[-1]:g}) {doubt}. To set the extents yourself, label the "
                "cells by their centres and give their sides as support."
            )
    rounding = combined(data.rounding, mesh.rounding)
    found = cell_supports(data.cells, mesh, rounding, covariance)
    if not found.counts[data.rows].any():
        raise ValueError(
            "No node of the mesh lies in a cell of the image that has a value. "
            "Check that the two have one unit and one coordinate system."
        )
    return found if data.rows.size == found.counts.size else found.take(data.rows)


def _of_set(
    data: DataSet, covariance: Covariance, quadrature: Quadrature, mesh: Mesh
) -> Supports:
    rows = data.rows
    centres = data.points[:, rows]
    if data.cells is not None:
        return _of_cells(data, covariance, mesh)
    if data.sides is not None and rows.size:
        return quadrature.boxes(centres, data.sides[:, rows])
    if data.shapes is not None and rows.size:
        return quadrature.shapes(data.shapes[rows], centres)
    return Supports.at(centres)


def _with_exact_data_as_nodes(
    supports: Supports, sets: Sequence[DataSet], places: DataPlaces, mesh: Mesh
) -> Supports:
    """Return the supports, with each exact datum at a node marked as that node.

    Such a datum then shares the node's nugget with the cell means that contain the
    node.
    """
    exact = np.flatnonzero(np.hstack([each.exact & ~each.is_mean for each in sets]))
    # Data at one place share their node, so each place is looked for once.
    points, place = np.unique(places.points[:, exact], axis=1, return_inverse=True)
    nodes, found = replace(places, points=points).on(mesh)
    node_of_place = np.full(points.shape[1], -1)
    node_of_place[found] = nodes
    nodes = node_of_place[place.ravel()]
    return with_points_as_nodes(supports, exact[nodes >= 0], nodes[nodes >= 0])


def discretize(
    sets: Sequence[DataSet],
    covariance: Covariance,
    mesh: Mesh,
    tol: float | None,
    aim: float | None = None,
) -> Discretization:
    """Return the weighted points that stand for the supports of the `sets`.

    The error allowed in a covariance is `tol` times the variance, or `aim` if given.
    """
    is_final = bool(aim or tol)
    points = np.hstack([each.points[:, each.rows] for each in sets])
    supports = Supports.at(points)
    if any(each.has_means and each.rows.size for each in sets):
        kernel = kernel_of(covariance, points.mean(axis=1))
        aim = aim or (tol or DEFAULT_TOL) * covariance.variance
        quadrature = Quadrature(kernel, aim, covariance.on_the_globe)
        supports = Supports.joined(
            [_of_set(x, covariance, quadrature, mesh) for x in sets]
        )
        if supports.mesh and covariance.nugget:
            rounding = coarsest([each.rounding for each in sets])
            places = DataPlaces(covariance, kernel, points, rounding)
            supports = _with_exact_data_as_nodes(supports, sets, places, mesh)
    used = supports.counts > 0
    supports = supports if used.all() else supports.take(np.flatnonzero(used))
    return Discretization(sets, covariance, mesh, tol, supports, used, is_final)
