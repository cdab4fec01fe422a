"""The Ornstein-Uhlenbeck recursion, for models that are products over a grid's axes.

Such a separable model is a Markov process along each axis, so one autoregression along
each axis in turn samples it exactly. For the correlation exp(-nu |h|), a step dx and
white noise w, that is

    z[j] = p z[j-1] + sqrt(1 - p^2) w[j],    p = exp(-nu dx)
"""

from dataclasses import dataclass, field

import numpy as np

from ..core.mesh import Floats, Grid, Ints, Mesh
from ..core.sampler import JointSampler, Sampler
from ..core.subset import SubsetSampler, placement, product_grid, product_size
from ..methods.at_data.joint import Sites
from ..methods.at_data.separable import SeparableData
from ..methods.recursion.markov import Process
from ..methods.recursion.sampler import RecursionSampler
from ..models.covariance import Covariance
from .circulant import holds_data, is_filled
from .costs import Cost, Estimate
from .method import Method, SamplerRequest

_MOST_NODES_FOR_A_POINT = 30
"""Scattered points are picked from the grid of all their coordinates. That grid may
have this many nodes for each point, or `_BEARABLE_NODES` in all if that is more."""
_BEARABLE_NODES = 1 << 26
_NODE_COST = Cost(member=8)
_DATUM_COST = Cost(plan=1e5)
_PAIR_COST = Cost(plan=100)
"""Nanoseconds for each pair of data."""


def _monotonic_grid(mesh: Mesh) -> tuple[Grid, Ints | None]:
    """Return a grid with monotonic axes that holds the mesh, and each node's index.

    The flat indices are None if the mesh is that grid itself.
    """
    if isinstance(mesh, Grid) and mesh.monotonic:
        return mesh, None
    return product_grid(mesh)


def _along_axes(covariance: Covariance) -> tuple[list[Process], Floats, float]:
    """Return the Markov process and the rate along each grid axis, and the variance."""
    along = np.abs(covariance.main_axes).argmax(axis=0)
    processes = covariance.processes
    rates = np.abs(covariance.whitening)[along, np.arange(covariance.dim)]
    return [processes[axis] for axis in along], rates, covariance.variance


@dataclass(frozen=True, eq=False)
class RecursionMethod(Method):
    """The method of `OURecursion`, for grids with even or uneven steps."""

    name: str = field(default="OURecursion", kw_only=True)

    def objection(self, covariance: Covariance, mesh: Mesh | None) -> str | None:
        if not (covariance.is_separable or covariance.is_exponential_line):
            return "it needs OrnsteinUhlenbeck, DampedOscillator, or Exponential in 1-D"
        if (np.abs(covariance.main_axes) > 1e-15).sum() > covariance.dim:
            return "it runs along the grid's axes, and the model is rotated"
        most = max(_MOST_NODES_FOR_A_POINT * mesh.size, _BEARABLE_NODES) if mesh else 0
        if mesh and product_size(mesh) > most:
            return "the points have too many distinct coordinates"
        return None

    def is_sure(
        self, covariance: Covariance, mesh: Mesh | None, tol: float | None
    ) -> bool:
        return True

    def estimate(self, request: SamplerRequest, sites: Sites | None) -> Estimate | None:
        data = sites.points.shape[1] if sites else 0
        placed = (
            placement(request.mesh) if request.covariance.is_exponential_line else None
        )
        if placed and is_filled(placed, request.mesh) and holds_data(placed, sites):
            return None  # Circulant embedding is as exact, and users rely on its seeds.
        cost = product_size(request.mesh) * _NODE_COST + data * (
            _DATUM_COST + data * _PAIR_COST
        )
        return Estimate(cost, request.tol)

    def sampler(self, request: SamplerRequest) -> Sampler:
        grid, index = _monotonic_grid(request.mesh)
        sampler = RecursionSampler(*_along_axes(request.covariance), grid)
        return sampler if index is None else SubsetSampler(sampler, grid, index)

    def with_data(
        self, request: SamplerRequest, sites: Sites, most_error: float
    ) -> JointSampler:
        grid, index = _monotonic_grid(request.mesh)
        axes = _along_axes(request.covariance)
        source = RecursionSampler(*axes, grid)
        return SeparableData(source, grid, index, sites.points, *axes)
