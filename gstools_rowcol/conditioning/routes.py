"""How each generator gives its field at the data."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.accuracy import CONDITIONED_TOL
from ..core.mesh import Floats, Mesh, Points
from ..core.sampler import JointSampler
from ..core.subset import placement
from ..generators.base import ExactGenerator
from ..methods.at_data.between_nodes import BetweenNodes
from ..methods.at_data.joint import FieldOfPosition, Sites, Together
from ..methods.at_data.separable import SeparableData
from ..methods.at_data.wider_grid import surrounding_grid
from ..models.decomposition import terms
from ..models.inspection import unwarped
from ..models.scales import is_mixture
from ..planning.circulant import CirculantEmbedding
from ..planning.dense import DenseFactor
from ..planning.radial_terms import is_rough, is_smooth, smooth_covariance
from ..planning.recursion import OURecursion, along_axes, monotonic_grid
from ..planning.rowcolumn import RowColumn

_FINEST_TOL = 1e-13
_FINEST_ROUGH_TOL = 1e-11


@dataclass(frozen=True, eq=False)
class AtData:
    """The sites of one set of data, as a request hands them to a generator."""

    sites: Sites

    @property
    def points(self) -> Floats:
        return self.sites.points

    def _finer_tol(self, generator: ExactGenerator) -> float:
        """Return a tol that still serves after kriging.

        Where that is the generator's own, the field is the one that the same seed
        gives without data.
        """
        sites, tol, model = self.sites, generator.tol, unwarped(generator.model)
        if isinstance(generator, RowColumn) and is_rough(model):
            # The error must be small beside the little variance that data leave.
            # A body errs at its range and not at short lags, so it needs less of that.
            least = 0 if all(map(is_mixture, terms(model))) else tol / 4
            wanted = max(sites.gap_variance / 50, least)
            wanted = min(wanted, 0.7 * CONDITIONED_TOL / sites.gain)
            halvings = max(math.ceil(math.log2(tol / wanted)), 0)
            return max(tol / 2**halvings, min(tol, _FINEST_ROUGH_TOL))
        return max(1e-5 * tol, min(tol, _FINEST_TOL)) if sites.gain > 100 else tol

    def plan(self, generator: ExactGenerator, mesh: Mesh, workers: int) -> JointSampler:
        sites, points = self.sites, self.sites.points
        most_error = (generator.given_tol or math.inf) * sites.kernel.variance
        generator = generator.with_tol(self._finer_tol(generator))
        if isinstance(generator, RowColumn) and (
            pair := generator.plan_beside(mesh, points)
        ):
            model = unwarped(generator.model)
            exact = partial(smooth_covariance, model, points, generator.tol)
            return FieldOfPosition(
                pair[0], pair[1], sites, exact if is_smooth(model) else None
            )
        if isinstance(generator, RowColumn | DenseFactor):
            both = Points(np.hstack([mesh.points(), points]))
            return Together(generator.plan(both, workers), points.shape[1])
        if isinstance(generator, OURecursion):
            grid, index = monotonic_grid(mesh)
            source, axes = (
                generator.plan(grid, workers),
                along_axes(unwarped(generator.model)),
            )
            return SeparableData(source, grid, index, points, *axes)
        if isinstance(generator, CirculantEmbedding):
            return self._on_a_wider_grid(generator, mesh, workers, most_error)
        source = generator.plan(mesh, workers)
        return BetweenNodes(source, mesh, None, sites, workers, most_error)

    def _on_a_wider_grid(
        self, generator: CirculantEmbedding, mesh: Mesh, workers: int, most_error: float
    ) -> JointSampler:
        placed, sites = placement(mesh), self.sites
        assert placed is not None
        if (frame := placed.frame) is not None:
            kernel = replace(
                sites.kernel,
                places=lambda nodes: self.sites.kernel.places(frame.points(nodes)),
                origin=frame.nodes(sites.kernel.origin),
            )
            sites = replace(sites, points=frame.nodes(sites.points), kernel=kernel)
        error = generator.tol * sites.kernel.variance
        grid, index = surrounding_grid(placed.grid, sites, error, workers)
        if placed.index is not None:
            index = placed.index if index is None else index.ravel()[placed.index]
        source = generator.plan_grid(grid, placed.frame, workers)
        return BetweenNodes(source, grid, index, sites, workers, most_error)
