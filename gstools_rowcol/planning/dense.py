"""The dense factor, for any model on a few thousand points."""

import gstools as gs

from ..core.memory import require_memory
from ..core.mesh import Mesh
from ..core.sampler import Sampler
from ..generators.base import ExactGenerator
from ..methods.dense.factor import DenseSampler
from ..models.covariance import spatial_covariance
from ..models.validity import CLEARLY_NEGATIVE, no_covariance

QUICK_POINTS = 3000
"""Up to here a factor takes about a second."""
BEARABLE_POINTS = 8000
"""Up to here it takes under a minute, and 3 GB."""


class DenseFactor(ExactGenerator):
    """Exact fields of any model on any mesh, from its covariance matrix.

    Time grows as points^3 and memory as points^2, so it suits a few thousand.

    Parameters
    ----------
    model : CovModel
    seed : int, SeedSequence, numpy Generator or None
    tol : float, optional
        Bound on the covariance error, relative to the variance.
    workers : int, optional
        Threads, BLAS included. The default is the cores that BLAS and OpenMP may use.
    """

    rank = 3

    @classmethod
    def objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        return None

    @classmethod
    def is_sure(cls, model: gs.CovModel, mesh: Mesh | None, tol: float | None) -> bool:
        return mesh is not None and mesh.size <= BEARABLE_POINTS

    def plan(self, mesh: Mesh, workers: int) -> Sampler:
        require_memory(
            40.0 * mesh.size**2,
            f"A dense factor for {mesh.size:,} points",
            "Use fewer points, or rc.SRF with generator='auto'.",
        )
        model = self._model
        sampler = DenseSampler(
            spatial_covariance(model), mesh, self.tol * model.var, workers
        )
        if sampler.error > max(CLEARLY_NEGATIVE, self.tol) * model.var:
            raise no_covariance(
                model, "its matrix on these points has negative eigenvalues"
            )
        return sampler
