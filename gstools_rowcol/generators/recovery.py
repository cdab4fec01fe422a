"""The user's mesh, rebuilt from the list of points that GSTools hands to a generator.

GSTools' own fields flatten a grid into points and make them isotropic. Our methods need
the grid itself, so both steps are undone here.
"""

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..core.mesh import Floats, Grid, Mesh, Points
from ..models.covariance import Covariance


def _as_grid(points: Floats, rounding: Floats) -> Grid | None:
    """Return the grid whose nodes, in C order, are `points` (dim, n), or else None.

    `rounding` (dim,) is how far each coordinate may be off.
    """
    strides = [points.shape[1]]
    for row, limit in zip(points[:-1], rounding, strict=False):
        moved = np.abs(row[: strides[-1]] - row[0]) > limit
        strides.append(int(moved.argmax()) or strides[-1])
        if strides[-2] % strides[-1]:
            return None
    strides.append(1)
    axes = [row[: strides[k] : strides[k + 1]] for k, row in enumerate(points)]
    nodes = points.reshape(len(axes), *map(len, axes))
    for row, axis, limit in zip(nodes, np.ix_(*axes), rounding, strict=True):
        if np.abs(row - axis).max() > limit:
            return None
    return Grid(tuple(map(_evened, axes, rounding)))


def _evened(axis: Floats, rounding: float) -> Floats:
    """Return the axis with exactly even steps, if it is even but for rounding."""
    even = np.linspace(axis[0], axis[-1], axis.size)
    return even if np.abs(axis - even).max() <= 2 * rounding else axis.copy()


def _recover_planar(model: gs.CovModel, pos: ArrayLike) -> Mesh:
    """Undo `model.isometrize`, and find the grid if there was one."""
    points = model.anisometrize(pos)
    if points.size == 0 or np.isinf(points).any() or np.isnan(points).any(axis=0).all():
        raise ValueError(
            "The positions are empty, infinite or all NaN. Give finite coordinates."
        )
    if np.isnan(points).any():
        return Points(points)
    identity = np.eye(model.dim)
    round_trip = np.abs(model.anisometrize(identity)) @ np.abs(
        model.isometrize(identity)
    )
    rounding = 8 * np.finfo(float).eps * round_trip @ np.abs(points).max(axis=1)
    return _as_grid(points, rounding) or Points(points)


def _recover_globe(model: gs.CovModel, places: Floats) -> Mesh:
    """Undo the `isometrize` of a latlon model, and find the grid if there was one."""
    points = model.anisometrize(places)
    points[0] = np.degrees(np.arctan2(places[2], np.hypot(places[0], places[1])))
    rounding = 1e-12 * np.maximum(np.abs(points).max(axis=1), 100)
    east = (points[1] - points[1, 0] + rounding[1]) % 360
    points[1] = points[1, 0] + east - rounding[1]
    grid = None if np.isnan(points).any() else _as_grid(points, rounding)
    return grid or Points(points)


def recover_mesh(covariance: Covariance, pos: ArrayLike) -> Mesh:
    """Return the mesh, in Cartesian coordinates, that GSTools turned into `pos`."""
    mesh = _recover_planar(
        covariance.model if covariance.warp else covariance.given, pos
    )
    if covariance.warp and covariance.on_the_globe:
        return covariance.warp.mesh(_recover_globe(covariance.given, mesh.points()))
    return mesh
