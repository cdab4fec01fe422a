"""Meshes in the isotropic coordinates of a model that has its own, as on the globe."""

import gstools as gs
import numpy as np

from ..core.memory import require_memory
from ..core.mesh import Floats, Globe, Grid, Mesh, Points, is_window


def warped_points(model: gs.CovModel, points: Floats) -> Floats:
    """Return the isotropic points. A pole is one place, and so are 0 and 360."""
    points = points.copy()
    if model.latlon:
        latitudes, longitudes = points[:2]
        longitudes[:] = np.round(longitudes % 360, 11) % 360
        polar = np.abs(latitudes) >= 90
        longitudes[polar] *= 0  # A NaN stays.
        latitudes[polar] = np.copysign(90, latitudes[polar])
    return np.array(model.isometrize(points))


def warped_mesh(model: gs.CovModel, mesh: Mesh) -> Points:
    require_memory(
        32.0 * model.dim * mesh.size,
        f"Placing {mesh.size:,} nodes in the coordinates of {model.name}",
        "Ask for a window of the mesh.",
    )
    points = warped_points(model, mesh.points())
    if is_window(mesh):
        return Points(points, index=mesh.in_whole(np.arange(mesh.size)))
    if (
        isinstance(mesh, Grid)
        and model.latlon
        and type(model).isometrize is gs.CovModel.isometrize
    ):
        return Globe(points, mesh)
    return Points(points)
