"""Maps points to a model's isotropic coordinates, as from the globe to 3-D space."""

from dataclasses import dataclass

import gstools as gs
import numpy as np

from ..core.memory import require_memory
from ..core.mesh import Floats, Globe, Grid, Mesh, Points


@dataclass(frozen=True, eq=False)
class Warp:
    """The map of a model that has latlon=True, or an `isometrize` of its own."""

    model: gs.CovModel

    def places(self, points: Floats) -> Floats:
        """Return points (dim, n) as isotropic places (n, k), just as the model does."""
        return np.ascontiguousarray(self.model.isometrize(points).T)

    def points(self, points: Floats) -> Floats:
        """Return points (dim, n) in isotropic coordinates (k, n).

        Unlike `places`, this gives exactly one point for all longitudes at a pole, and
        for longitudes that are 360 degrees apart.
        """
        points = points.copy()
        if self.model.latlon:
            latitudes, longitudes = points[:2]
            longitudes[:] = np.round(longitudes % 360, 11) % 360
            polar = np.abs(latitudes) >= 90
            longitudes[polar] *= 0  # A NaN stays.
            latitudes[polar] = np.copysign(90, latitudes[polar])
        return np.array(self.model.isometrize(points))

    def mesh(self, mesh: Mesh) -> Points:
        """Return the nodes in isotropic coordinates. A lat-lon grid gives a `Globe`."""
        model = self.model
        require_memory(
            32.0 * model.dim * mesh.size,
            f"Placing {mesh.size:,} nodes in the coordinates of {model.name}",
            "Ask for a window of the mesh.",
        )
        points = self.points(mesh.points())
        spherical = model.latlon and type(model).isometrize is gs.CovModel.isometrize
        if isinstance(mesh, Grid) and spherical:
            return Globe(points, mesh)
        return Points(points)
