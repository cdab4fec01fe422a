"""The Ornstein-Uhlenbeck recursion, for separable models along the grid's axes."""

import gstools as gs
import numpy as np

from ..core.mesh import Floats, Grid, Ints, Mesh
from ..core.sampler import Sampler
from ..core.subset import SubsetSampler, product_grid, product_size
from ..generators.base import ExactGenerator
from ..methods.recursion.markov import FirstOrder, Process
from ..methods.recursion.sampler import RecursionSampler
from ..models.decomposition import is_separable
from ..models.inspection import has_formula_of, whitening


def monotonic_grid(mesh: Mesh) -> tuple[Grid, Ints | None]:
    """Return a grid with monotonic axes, and the mesh's nodes if it is another."""
    if isinstance(mesh, Grid) and mesh.monotonic:
        return mesh, None
    return product_grid(mesh)


def is_exponential_line(model: gs.CovModel) -> bool:
    return model.dim == 1 and has_formula_of(model, gs.Exponential)


class OURecursion(ExactGenerator):
    """Exact separable Markov fields, by one recursion along each axis.

    It is stationary from the first node, and takes even and uneven axes. Scattered
    points are picked from the grid of all their coordinates, while that is small.

    Parameters
    ----------
    model : OrnsteinUhlenbeck or DampedOscillator
        Rotated by right angles at most. ``gs.Exponential(dim=1)`` serves too.
    seed : int, SeedSequence, numpy Generator or None
    tol : float, optional
        Bound on the covariance error, relative to the variance.
    workers : int, optional
        Threads, BLAS included. The default is the cores that BLAS and OpenMP may use.
    """

    @classmethod
    def objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        if not (is_separable(model) or is_exponential_line(model)):
            return "it needs OrnsteinUhlenbeck, DampedOscillator, or Exponential in 1-D"
        if (np.abs(model.main_axes()) > 1e-15).sum() > model.dim:
            return "it runs along the grid's axes, and the model is rotated"
        if mesh is not None and product_size(mesh) > max(30 * mesh.size, 1 << 26):
            return "the points have too many distinct coordinates"
        return None

    @classmethod
    def is_sure(cls, model: gs.CovModel, mesh: Mesh | None, tol: float | None) -> bool:
        return True

    def plan(self, mesh: Mesh, workers: int) -> Sampler:
        grid, index = monotonic_grid(mesh)
        sampler = RecursionSampler(*along_axes(self._model), grid)
        return sampler if index is None else SubsetSampler(sampler, grid, index)


def along_axes(model: gs.CovModel) -> tuple[list[Process], Floats, float]:
    """Return the process and the rate of each of the grid's axes; the variance."""
    along = np.abs(model.main_axes()).argmax(axis=0)
    rates = np.abs(whitening(model))[along, np.arange(model.dim)]
    processes = [FirstOrder()] if is_exponential_line(model) else model.processes()
    return [processes[axis] for axis in along], rates, model.var
