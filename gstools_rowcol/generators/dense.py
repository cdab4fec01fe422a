"""The dense factor, which the automatic choice uses for small meshes."""

import gstools as gs

from ..core.mesh import Mesh
from ..core.sampler import Sampler
from ..methods.dense.factor import DenseSampler
from ..models.validity import CLEARLY_NEGATIVE, no_covariance
from .base import ExactGenerator

MOST_POINTS = 3000


class DenseFactor(ExactGenerator):
    """Exact fields of any planar model on a few thousand points."""

    offered = False

    @classmethod
    def objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        if mesh is not None and mesh.size > MOST_POINTS:
            return f"it takes at most {MOST_POINTS} points"
        return None

    def plan(self, mesh: Mesh, workers: int) -> Sampler:
        model = self._model
        sampler = DenseSampler(model.cov_spatial, mesh, self._tol * model.var, workers)
        if sampler.error > max(CLEARLY_NEGATIVE, self._tol) * model.var:
            raise no_covariance(
                model, "its matrix on these points has negative eigenvalues"
            )
        return sampler
