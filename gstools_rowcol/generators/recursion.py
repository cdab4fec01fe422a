"""The Ornstein-Uhlenbeck recursion, for separable models along the grid's axes."""

import gstools as gs
import numpy as np

from ..models.decomposition import is_separable
from ..models.inspection import whitening
from ..sampling.mesh import Grid, Mesh
from ..sampling.recursion import RecursionSampler
from ..sampling.sampler import Sampler
from ..sampling.subset import SubsetSampler, product_grid, product_size
from .base import ExactGenerator


def _is_monotonic(mesh: Mesh) -> bool:
    steps = map(np.diff, mesh.axes) if isinstance(mesh, Grid) else None
    return steps is not None and all((s > 0).all() or (s < 0).all() for s in steps)


class OURecursion(ExactGenerator):
    """Exact separable Markov fields, by one recursion along each axis.

    It is stationary from the first node, and takes even and uneven axes. Scattered
    points are picked from the grid of all their coordinates, while that is small.

    Parameters
    ----------
    model : OrnsteinUhlenbeck or DampedOscillator
        Rotated by right angles at most.
    seed : int, SeedSequence, numpy Generator or None
    tol : float
        Bound on the covariance error, relative to the variance.
    workers : int, optional
        Threads, BLAS included. The default is every core.
    """

    @classmethod
    def _objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        if not is_separable(model):
            return "it needs an OrnsteinUhlenbeck or DampedOscillator model"
        if (np.abs(model.main_axes()) > 1e-15).sum() > model.dim:
            return "it runs along the grid's axes, and the model is rotated"
        if mesh is not None and product_size(mesh) > max(30 * mesh.size, 1 << 26):
            return "the points have too many distinct coordinates"
        return None

    def _plan(self, mesh: Mesh, workers: int) -> Sampler:
        if isinstance(mesh, Grid) and _is_monotonic(mesh):
            return self._plan_grid(mesh)
        grid, index = product_grid(mesh)
        return SubsetSampler(self._plan_grid(grid), grid, index)

    def _plan_grid(self, grid: Grid) -> Sampler:
        model = self._model
        along = np.abs(model.main_axes()).argmax(axis=0)
        rates = np.abs(whitening(model))[along, np.arange(model.dim)]
        processes = [model._processes()[axis] for axis in along]
        return RecursionSampler(processes, rates, model.var, grid)
