"""How each generator gives its field at the data."""

from dataclasses import dataclass

import numpy as np

from ...core.mesh import Floats, Mesh, Points
from ...core.sampler import JointSampler
from ...generators.base import ExactGenerator
from ...generators.circulant import CirculantEmbedding, even_grid
from ...generators.dense import DenseFactor
from ...generators.recursion import OURecursion, along_axes, monotonic_grid
from ...generators.rowcolumn import RowColumn
from .between_nodes import BetweenNodes
from .joint import FieldOfPosition, Sites, Together
from .separable import SeparableData
from .wider_grid import surrounding_grid

_FINEST_TOL = 1e-13


@dataclass(frozen=True, eq=False)
class AtData:
    """The sites of one set of data, as a request hands them to a generator."""

    sites: Sites

    @property
    def points(self) -> Floats:
        return self.sites.points

    def plan(self, generator: ExactGenerator, mesh: Mesh, workers: int) -> JointSampler:
        sites, tol = self.sites, generator.tol
        # Else the field is the one that the same seed gives without data.
        if sites.gain > 100:
            generator = generator.with_tol(max(1e-5 * tol, min(tol, _FINEST_TOL)))
        if isinstance(generator, RowColumn):
            data = Points(sites.points)
            source = generator.plan(mesh, workers, shortcuts=False)
            return FieldOfPosition(source, generator.plan(data, workers), data.size)
        if isinstance(generator, DenseFactor):
            both = Points(np.hstack([mesh.points(), sites.points]))
            return Together(generator.plan(both, workers), both.size - mesh.size)
        if isinstance(generator, OURecursion):
            grid, index = monotonic_grid(mesh)
            source, axes = generator.plan(grid, workers), along_axes(generator.model)
            return SeparableData(source, grid, index, sites.points, *axes)
        if isinstance(generator, CirculantEmbedding):
            return self._on_a_wider_grid(generator, mesh, workers)
        return BetweenNodes(generator.plan(mesh, workers), mesh, None, sites, workers)

    def _on_a_wider_grid(
        self, generator: CirculantEmbedding, mesh: Mesh, workers: int
    ) -> JointSampler:
        inner, nodes = even_grid(mesh)
        error = generator.tol * self.sites.kernel.variance
        grid, index = surrounding_grid(inner, self.sites, error, workers)
        if nodes is not None:
            index = nodes if index is None else index.ravel()[nodes]
        source = generator.plan(grid, workers)
        return BetweenNodes(source, grid, index, self.sites, workers)
