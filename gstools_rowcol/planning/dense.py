"""The dense factor, for any model on a few thousand points.

With C the covariance matrix of all the points and w white noise, the field is F w,
where F F' = C. F is the Cholesky factor (the LU method of geostatistics), or the
symmetric root if C is nearly singular.
"""

from dataclasses import dataclass, field
from functools import partial

from ..core.memory import require_memory
from ..core.mesh import Floats, Mesh
from ..core.sampler import JointSampler, Sampler
from ..methods.at_data.joint import Sites, Together
from ..methods.dense.factor import DenseSampler, covariance_matrix
from ..models.covariance import Covariance
from ..models.validity import CLEARLY_NEGATIVE, no_covariance
from .costs import Cost, Estimate
from .method import Method, SamplerRequest

_BEARABLE_POINTS = 8000
"""Up to this many points, a factor takes under a minute and 3 GB."""
_MOST_POINTS = 12_000
"""Up to this many points, a factor may still beat an interpolated grid, for a separable
model with creases along its axes."""
_ENTRY_COST = Cost(plan=20, member=0.3)
_CUBE_COST = Cost(plan=0.012)
"""Nanoseconds for the Cholesky factor, over the cube of the number of points."""
_EIGENVALUE_FACTOR = 14
"""A smooth model needs eigenvectors, which take this many times as long."""


@dataclass(frozen=True, eq=False)
class Dense(Method):
    """The method of `DenseFactor`. The sites of any data join the mesh's points."""

    name: str = field(default="DenseFactor", kw_only=True)

    def objection(self, covariance: Covariance, mesh: Mesh | None) -> str | None:
        return None

    def is_sure(
        self, covariance: Covariance, mesh: Mesh | None, tol: float | None
    ) -> bool:
        return mesh is not None and mesh.size <= _BEARABLE_POINTS

    def least_cost(self, request: SamplerRequest) -> float:
        return (request.mesh.size**2 * _ENTRY_COST).total

    def estimate(self, request: SamplerRequest, sites: Sites | None) -> Estimate | None:
        if request.mesh.size > (
            _MOST_POINTS if request.covariance.dim <= 3 else _BEARABLE_POINTS
        ):
            return None
        covariance = request.covariance
        count = request.mesh.size + (sites.points.shape[1] if sites else 0)
        cubes = count**3 * (
            _EIGENVALUE_FACTOR if covariance.leaves_the_origin_flat else 1
        )
        return Estimate(count**2 * _ENTRY_COST + cubes * _CUBE_COST, request.tol)

    def _matrix(self, request: SamplerRequest, points: Floats) -> Floats:
        return covariance_matrix(
            request.covariance.at_lags, points, points, request.workers
        )

    def sampler(self, request: SamplerRequest) -> Sampler:
        covariance = request.covariance
        mesh = request.mesh
        require_memory(
            40.0 * mesh.size**2,
            f"A dense factor for {mesh.size:,} points",
            "Use fewer points, or rc.SRF with generator='auto'.",
        )
        sampler = DenseSampler(partial(self._matrix, request), mesh, request.error)
        if sampler.error > max(CLEARLY_NEGATIVE, request.tol) * covariance.variance:
            evidence = "its matrix on these points has negative eigenvalues"
            raise no_covariance(covariance.model, evidence)
        return sampler

    def with_data(
        self, request: SamplerRequest, sites: Sites, most_error: float
    ) -> JointSampler:
        both = self.sampler(request.on(sites.after(request.mesh)))
        return Together(both, sites.points.shape[1])
