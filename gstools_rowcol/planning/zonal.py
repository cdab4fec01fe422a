"""The zonal expansion, for latlon models on grids with even longitudes.

Along each ring (circle of latitude) the field is a Fourier series in the longitude:

    f(lat, lon) = sum_k A_k(lat) cos(k lon) + B_k(lat) sin(k lon)

Different wavenumbers k are independent. Each has one covariance matrix between the
rings, which is factored. This is block circulant embedding without padding.
"""

from dataclasses import dataclass, field

import numpy as np

from ..core.mesh import Floats, Globe, Ints, Mesh, exact_angles
from ..core.sampler import Sampler
from ..methods.at_data.joint import Sites
from ..methods.bessel.harmonics import Rings
from ..methods.bessel.polar import circle_of
from ..methods.zonal.sampler import ZonalSampler, distinct_rings
from ..models.covariance import Covariance
from .costs import Cost, Estimate
from .method import Method, SamplerRequest

MOST_ENTRIES = 2.5e8
"""The most entries in all factors together for which "auto" takes the method: 2 GB."""
_ENTRY_COST = Cost(plan=40, member=0.6)
_MOST_LONGITUDES = 100_000
"""The number of even steps round the globe up to which `_circle` always searches."""


def _circle(mesh: Globe) -> tuple[Floats, Ints] | None:
    """Return the angles of an even circle, and the index of each longitude on it.

    Return None if the longitudes lie on no such circle.
    """
    return circle_of(
        np.radians(exact_angles(mesh.grid.given[1], 360)), _MOST_LONGITUDES
    )


def _rings(mesh: Globe) -> Rings:
    """Return the mesh's distinct circles of latitude, once for each of any times."""
    shape = mesh.grid.shape
    x, y, *others = mesh.given.reshape(len(mesh.given), *shape[:2], -1)[:, :, 0]
    radii = np.where(np.abs(mesh.grid.axes[0][:, None]) >= 90, 0, np.hypot(x, y))
    places = np.array([radii, *others]).reshape(1 + len(others), -1)
    return distinct_rings(places, 1e-13 * np.abs(mesh.given[:3, 0]).max())


def zonal_entries(mesh: Mesh | None) -> float:
    """Return the entries in all factors, or infinity if the mesh does not suit."""
    if isinstance(mesh, Globe) and (circle := _circle(mesh)):
        return _rings(mesh).entries(circle[0].size)
    return np.inf


@dataclass(frozen=True, eq=False)
class Zonal(Method):
    """The method of `ZonalExpansion`."""

    name: str = field(default="ZonalExpansion", kw_only=True)

    def objection(self, covariance: Covariance, mesh: Mesh | None) -> str | None:
        if not (covariance.on_the_globe and covariance.is_radial):
            return "it needs a model with latlon=True"
        if mesh is not None and zonal_entries(mesh) == np.inf:
            return "it needs a grid of latitudes and even longitudes"
        return None

    def is_sure(
        self, covariance: Covariance, mesh: Mesh | None, tol: float | None
    ) -> bool:
        return zonal_entries(mesh) < MOST_ENTRIES

    def estimate(self, request: SamplerRequest, sites: Sites | None) -> Estimate | None:
        entries = zonal_entries(request.mesh)
        if entries > MOST_ENTRIES or (sites and not sites.lie_on(request.mesh)):
            return None
        return Estimate(entries * _ENTRY_COST, request.tol)

    def sampler(self, request: SamplerRequest) -> Sampler:
        mesh = request.mesh
        function = request.covariance.at_distances
        assert isinstance(mesh, Globe)
        circle = _circle(mesh)
        latitudes = mesh.grid.shape[0]
        assert circle is not None
        return ZonalSampler(
            function, _rings(mesh), circle, latitudes, request.error, request.workers
        )
