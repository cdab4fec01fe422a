"""The Bessel expansion of isotropic fields on the plane."""

import math

import gstools as gs
import numpy as np

from ..core.accuracy import NO_GUARANTEE
from ..core.arguments import Seed, is_integer
from ..core.memory import require_memory
from ..core.mesh import Floats, Ints, Mesh, Polar
from ..core.noise import Noise
from ..core.pickling import State
from ..core.sampler import Sampler
from ..generators.base import ExactGenerator
from ..generators.request import Draw
from ..methods.bessel.polar import PolarSampler, circle_of
from ..methods.bessel.series import Series, SeriesSampler
from ..models.covariance import radial_covariance
from ..models.spectral import (
    is_isotropic,
    published_bound,
    radial_objection,
    shortest_length,
)


def exact_circle(model: gs.CovModel, mesh: Mesh | None) -> tuple[Floats, Ints] | None:
    """Return the periodic circle on which the expansion is exact, if there is one."""
    return (
        circle_of(mesh.angles)
        if isinstance(mesh, Polar) and is_isotropic(model)
        else None
    )


def design_series(
    model: gs.CovModel, mesh: Mesh, order: int | None, tol: float
) -> tuple[Series, Floats, Floats]:
    """Return the series, and the radius and the angle of each point."""
    require_memory(
        100.0 * mesh.size, f"The series on {mesh.size:,} points", "Use fewer points."
    )
    if isinstance(mesh, Polar) and is_isotropic(model):
        radii, angles = (
            a.ravel() for a in np.meshgrid(mesh.radii, mesh.angles, indexing="ij")
        )
    else:
        points = mesh.points()
        # Of all centres, this needs about the lowest order.
        middle = (points.min(axis=1) + points.max(axis=1)) / 2
        x, y = model.isometrize(points - middle[:, None])
        radii, angles = np.hypot(x, y), np.arctan2(y, x)
    series = Series.design(
        radial_covariance(model), shortest_length(model), radii, order, tol * model.var
    )
    return series, radii, angles


def is_smooth_within(model: gs.CovModel, mesh: Mesh, tol: float) -> bool:
    """Tell at no cost whether a series has any chance of meeting `tol` on a mesh."""
    extents = model.isometrize(np.diag([np.ptp(x) for x in mesh.given]).astype(float))
    # A series resolves no more than 2^15 steps across, and misses what is rough there.
    lags = np.linalg.norm(extents, axis=0).max() / 2**15 * np.arange(3)
    return bool(
        abs(radial_covariance(model)(lags) @ [3, -4, 1]) <= 100 * tol * model.var
    )


class BesselExpansion(ExactGenerator):
    """Fields of a radial 2-D model as a Fourier series in the angle.

    On a polar grid with even angles it is exact for every isotropic model. Elsewhere
    it is the published series, cut at an order.

    Parameters
    ----------
    model : CovModel
        With dim=2. An anisotropic model is expanded in its isotropic coordinates.
    seed : int, SeedSequence, numpy Generator or None
    tol : float, optional
        Bound on the covariance error, relative to the variance, from which the order
        follows. The default is 1e-8, or no bound if `order` is given.
    workers : int, optional
        Threads, BLAS included. The default is the cores that BLAS and OpenMP may use.
    order : int, optional
        The highest order of the series.
    """

    rank = 2

    def __init__(
        self,
        model: gs.CovModel,
        *,
        seed: Seed = None,
        tol: float | None = None,
        workers: int | None = None,
        order: int | None = None,
    ) -> None:
        if order is not None and not (is_integer(order) and 0 <= order <= 100_000):
            raise ValueError(
                f"order={order!r} must be a whole number from 0 to 100,000. Leave it "
                "out to have it follow from tol."
            )
        self._order = None if order is None else int(order)
        self._warns = order is None
        super().__init__(model, seed=seed, tol=tol, workers=workers)

    def _arguments(self) -> State:
        return {**super()._arguments(), "order": self._order}

    @classmethod
    def objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        return radial_objection(model)

    @classmethod
    def is_sure(cls, model: gs.CovModel, mesh: Mesh | None, tol: float | None) -> bool:
        return exact_circle(model, mesh) is not None

    def plan(self, mesh: Mesh, workers: int) -> Sampler:
        model, error = self._model, self.tol * self._model.var
        circle = exact_circle(model, mesh) if self._order is None else None
        polar = None
        if circle is not None and isinstance(mesh, Polar):
            polar = PolarSampler(radial_covariance(model), mesh, circle, error, workers)
            if polar.error <= error:
                return polar
        series, radii, angles = design_series(model, mesh, self._order, self.tol)
        if polar and polar.error <= series.error:
            return polar
        return SeriesSampler(
            radial_covariance(model), series, radii, angles, error, workers
        )

    def annotate(self, sampler: Sampler, noise: Noise, draw: Draw, warn: bool) -> None:
        if isinstance(sampler, SeriesSampler):
            series = sampler.series
            bound = published_bound(self._model, series.radius, series.order)
            draw.attrs.update(
                order=series.order,
                radius=series.radius,
                truncation_error=series.truncation / self._model.var,
                # Zarr has no standard way to store an infinite attribute.
                published_bound=bound if math.isfinite(bound) else NO_GUARANTEE,
            )
