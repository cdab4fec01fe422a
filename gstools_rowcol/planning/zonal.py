"""The zonal expansion, for latlon models on grids with even longitudes."""

import gstools as gs
import numpy as np

from ..core.mesh import Floats, Globe, Ints, Mesh, exact_angles
from ..core.sampler import Sampler
from ..generators.base import ExactGenerator
from ..methods.bessel.polar import circle_of
from ..methods.zonal.sampler import Rings, ZonalSampler
from ..models.covariance import radial_covariance
from ..models.inspection import is_on_the_globe, is_radial

_MOST_LONGITUDES = 100_000


def _circle(mesh: Globe) -> tuple[Floats, Ints] | None:
    return circle_of(
        np.radians(exact_angles(mesh.grid.given[1], 360)), _MOST_LONGITUDES
    )


def _rings(mesh: Globe) -> Rings:
    shape = mesh.grid.shape
    x, y, *others = mesh.given.reshape(len(mesh.given), *shape[:2], -1)[:, :, 0]
    radii = np.where(np.abs(mesh.grid.axes[0][:, None]) >= 90, 0, np.hypot(x, y))
    places = np.array([radii, *others]).reshape(1 + len(others), -1)
    return Rings.of(places, 1e-13 * np.abs(mesh.given[:3, 0]).max())


def zonal_entries(mesh: Mesh | None) -> float:
    """Return the size of the factors for a mesh, and infinity if there are none."""
    circle = _circle(mesh) if isinstance(mesh, Globe) else None
    return (
        _rings(mesh).entries(circle[0].size)
        if circle and isinstance(mesh, Globe)
        else np.inf
    )


class ZonalExpansion(ExactGenerator):
    """Exact fields of any ``latlon`` model, on grids with even longitudes.

    The field is a Fourier series along each circle of latitude. The latitudes, and the
    times of a temporal model, may lie anywhere. The factors take 4 x longitudes x
    (latitudes x times)^2 bytes, or half that if the south mirrors the north.

    Parameters
    ----------
    model : CovModel
        With ``latlon=True``.
    seed : int, SeedSequence, numpy Generator or None
    tol : float, optional
        Bound on the covariance error, relative to the variance.
    workers : int, optional
        Threads, BLAS included. The default is the cores that BLAS and OpenMP may use.

    Examples
    --------
    >>> model = gs.Exponential(latlon=True, len_scale=0.3)
    >>> srf = gs.SRF(model, generator=ZonalExpansion)
    >>> srf.structured([range(-80, 81, 20), range(0, 360, 30)]).shape
    (9, 12)
    """

    rank = -1

    @classmethod
    def objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        if not (is_on_the_globe(model) and is_radial(model)):
            return "it needs a model with latlon=True"
        if mesh is not None and zonal_entries(mesh) == np.inf:
            return "it needs a grid of latitudes and even longitudes"
        return None

    @classmethod
    def is_sure(cls, model: gs.CovModel, mesh: Mesh | None, tol: float | None) -> bool:
        return zonal_entries(mesh) < 2.5e8

    def plan(self, mesh: Mesh, workers: int) -> Sampler:
        assert isinstance(mesh, Globe)
        circle, model = _circle(mesh), self._model
        assert circle is not None
        covariance, error = radial_covariance(model), self.tol * model.var
        return ZonalSampler(
            covariance, _rings(mesh), circle, mesh.grid.shape[0], error, workers
        )
