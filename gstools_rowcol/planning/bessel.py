"""The Bessel expansion of isotropic fields on the plane.

In polar coordinates the field is a Fourier series in the angle:

    f(r, phi) = sum_k A_k(r) cos(k phi) + B_k(r) sin(k phi)

The A_k and B_k are independent random functions of the radius. On a polar grid with
even angles a finite sum is exact. On other meshes the series is cut at an order.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..core.accuracy import NO_GUARANTEE
from ..core.memory import require_memory
from ..core.mesh import Floats, Ints, Mesh, Polar, is_even
from ..core.sampler import Sampler
from ..methods.at_data.joint import Sites
from ..methods.bessel.harmonics import factor_bytes, plane_rings
from ..methods.bessel.polar import RingSampler, circle_of
from ..methods.bessel.series import Series, SeriesSampler
from ..models.covariance import Covariance
from ..models.spectral import published_bound, radial_objection
from .costs import Cost, Estimate
from .method import Attributes, Method, SamplerRequest

_MOST_STEPS_ACROSS = 2**15
"""A cut series resolves at most this many steps across the mesh, and misses the
roughness at that step."""
_HOPELESS = 100
"""A series is ruled out if the covariance's second difference at that step, 3 C(0) - 4
C(h) + C(2 h), is over this many times the error allowed."""
_ENTRY_COST = Cost(plan=60, member=0.6)
"""Nanoseconds for each entry of the factors, on a polar grid."""
_SERIES_COST = Cost(plan=2e9)
_SERIES_POINT_COST = Cost(plan=5e4, member=3e3)


def exact_circle(
    covariance: Covariance, mesh: Mesh | None
) -> tuple[Floats, Ints] | None:
    """Return the even circle that holds a polar grid's angles, as `circle_of` does.

    The expansion is exact on it. Return None if the mesh or the model allows none.
    """
    if isinstance(mesh, Polar) and covariance.is_isotropic:
        return circle_of(mesh.angles)
    return None


def design_series(
    covariance: Covariance, mesh: Mesh, order: int | None, tol: float
) -> tuple[Series, Floats, Floats]:
    """Return the cut series for a mesh, and the radius and the angle of each point."""
    require_memory(
        100.0 * mesh.size, f"The series on {mesh.size:,} points", "Use fewer points."
    )
    if isinstance(mesh, Polar) and covariance.is_isotropic:
        radii, angles = (
            a.ravel() for a in np.meshgrid(mesh.radii, mesh.angles, indexing="ij")
        )
    else:
        points = mesh.points()
        # The middle of the bounding box needs about the lowest order of any centre.
        middle = (points.min(axis=1) + points.max(axis=1)) / 2
        x, y = covariance.isometry @ (points - middle[:, None])
        radii = np.hypot(x, y)
        angles = np.arctan2(y, x)
    length = min(covariance.lengths)
    error = tol * covariance.variance
    series = Series.design(covariance.at_distances, length, radii, order, error)
    return series, radii, angles


def is_smooth_within(covariance: Covariance, mesh: Mesh, tol: float) -> bool:
    """Tell cheaply whether a cut series has any chance of meeting `tol` on a mesh."""
    extents = covariance.isometry * [np.ptp(x) for x in mesh.given]
    lags = np.linalg.norm(extents, axis=0).max() / _MOST_STEPS_ACROSS * np.arange(3)
    roughness = abs(covariance.at_distances(lags) @ [3, -4, 1])
    return bool(roughness <= _HOPELESS * tol * covariance.variance)


@dataclass(frozen=True, eq=False)
class Bessel(Method):
    """The method of `BesselExpansion`."""

    order: int | None = None
    """The order at which to cut the series. With None, `tol` decides."""
    name: str = field(default="BesselExpansion", kw_only=True)

    @property
    def aims_for_default(self) -> bool:
        return self.order is None

    def objection(self, covariance: Covariance, mesh: Mesh | None) -> str | None:
        return radial_objection(covariance)

    def is_sure(
        self, covariance: Covariance, mesh: Mesh | None, tol: float | None
    ) -> bool:
        return exact_circle(covariance, mesh) is not None

    def estimate(self, request: SamplerRequest, sites: Sites | None) -> Estimate | None:
        covariance = request.covariance
        mesh = request.mesh
        if isinstance(mesh, Polar) and (circle := exact_circle(covariance, mesh)):
            if sites and not sites.lie_on(mesh):
                return None
            entries = factor_bytes(mesh.radii.size, circle[0].size // 2) / 8
            return Estimate(entries * _ENTRY_COST, request.tol)
        if (
            sites
            or is_even(mesh)
            or not is_smooth_within(covariance, mesh, request.tol)
        ):
            return None
        return Estimate(_SERIES_COST + mesh.size * _SERIES_POINT_COST, request.tol)

    def tol_at_short_lags(self, request: SamplerRequest) -> float:
        mesh = request.mesh
        circle = exact_circle(request.covariance, mesh) if self.order is None else None
        if circle is not None and isinstance(mesh, Polar):
            # Refuse a grid too large for memory, before its neighbours are searched.
            plane_rings(mesh.radii, circle[0].size // 2)
        return super().tol_at_short_lags(request)

    def sampler(self, request: SamplerRequest) -> Sampler:
        covariance = request.covariance
        mesh = request.mesh
        error = request.error
        function = covariance.at_distances
        polar = None
        circle = exact_circle(covariance, mesh) if self.order is None else None
        if circle is not None and isinstance(mesh, Polar):
            rings = plane_rings(mesh.radii, circle[0].size // 2)
            polar = RingSampler(function, rings, circle, error, request.workers)
            if polar.error <= error:
                return polar
        series, radii, angles = design_series(covariance, mesh, self.order, request.tol)
        if polar and polar.error <= series.error:
            return polar
        return SeriesSampler(function, series, radii, angles, error, request.workers)

    def notes(
        self, request: SamplerRequest, sampler: Sampler
    ) -> tuple[Attributes, list[str]]:
        if not isinstance(sampler, SeriesSampler):
            return {}, []
        series = sampler.series
        bound = published_bound(request.covariance, series.radius, series.order)
        return {
            "order": series.order,
            "radius": series.radius,
            "truncation_error": series.truncation / request.covariance.variance,
            # Zarr has no standard way to store an infinite attribute.
            "published_bound": bound if math.isfinite(bound) else NO_GUARANTEE,
        }, []
