"""The dense factor, for any model on a few thousand points."""

from dataclasses import dataclass, field

from ..core.memory import require_memory
from ..core.mesh import Mesh
from ..core.sampler import JointSampler, Sampler
from ..methods.at_data.joint import Sites, Together
from ..methods.dense.factor import DenseSampler
from ..models.covariance import Covariance
from ..models.validity import CLEARLY_NEGATIVE, no_covariance
from .method import Method, Task

QUICK_POINTS = 3000
"""Up to here a factor takes about a second."""
BEARABLE_POINTS = 8000
"""Up to here it takes under a minute, and 3 GB."""


@dataclass(frozen=True, eq=False)
class Dense(Method):
    name: str = field(default="DenseFactor", kw_only=True)

    def objection(self, covariance: Covariance, mesh: Mesh | None) -> str | None:
        return None

    def is_sure(
        self, covariance: Covariance, mesh: Mesh | None, tol: float | None
    ) -> bool:
        return mesh is not None and mesh.size <= BEARABLE_POINTS

    def sampler(self, task: Task) -> Sampler:
        covariance, mesh = task.covariance, task.mesh
        require_memory(
            40.0 * mesh.size**2,
            f"A dense factor for {mesh.size:,} points",
            "Use fewer points, or rc.SRF with generator='auto'.",
        )
        sampler = DenseSampler(covariance.at_lags, mesh, task.error, task.workers)
        if sampler.error > max(CLEARLY_NEGATIVE, task.tol) * covariance.variance:
            evidence = "its matrix on these points has negative eigenvalues"
            raise no_covariance(covariance.model, evidence)
        return sampler

    def with_data(self, task: Task, sites: Sites, most_error: float) -> JointSampler:
        both = self.sampler(task.on(sites.after(task.mesh)))
        return Together(both, sites.points.shape[1])
