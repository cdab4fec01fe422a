"""Circulant embedding, for any stationary model on an even grid."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.accuracy import CHEAP_TOL, NO_GUARANTEE
from ..core.machine import memory_limit
from ..core.memory import require_memory
from ..core.mesh import Floats, Grid, Mesh, is_even
from ..core.sampler import JointSampler, Sampler, SumSampler
from ..core.subset import SubsetSampler, placement
from ..core.tilted_grid import Frame
from ..methods.at_data.between_nodes import BetweenNodes
from ..methods.at_data.joint import Sites
from ..methods.at_data.wider_grid import surrounding_grid
from ..methods.circulant.embedding import (
    BYTES_PER_CELL,
    Stationary,
    complete_cells,
    least_embedding,
    paddings,
)
from ..methods.circulant.sampler import CirculantSampler
from ..methods.rowcolumn.gaussian import lattice_cells
from ..methods.rowcolumn.layers import layered_sampler
from ..methods.rowcolumn.scale_mixture import Mixture
from ..methods.waves.plane_waves import WaveSampler
from ..models.covariance import Covariance, layers_of
from ..models.validity import CLEARLY_NEGATIVE, no_covariance
from .grid_covariance import grid_covariance, misplacement
from .method import Attributes, Method, Task
from .periods import (
    Period,
    PeriodicSampler,
    first_period,
    periods_in_nodes,
    read_periods,
)

_MOST_EXCESS = 1e-2
"""How far the sum of its periodic images may lie from a covariance, unwarned."""
_MODEST_PADDING = 8
"""In cells for a node. Beyond it, long layers are cheaper on lattices."""
_FEW_CELLS = 1 << 17


def _most_cells(grid: Grid) -> float:
    """Return the largest periodic grid to try: a few seconds, or a fixed multiple."""
    return min(max(1 << 26, 32 * grid.size), 0.6 * memory_limit() / BYTES_PER_CELL)


def _short_layers(matrix: Floats, layers: Mixture, grid: Grid, error: float) -> int:
    """Return how many of the finest layers to embed, for the least work in all."""
    widths = np.linalg.norm(np.linalg.inv(matrix), axis=1)
    along = zip(widths, grid.steps, strict=True)
    widths = [width / abs(step) if step else 0 for width, step in along]
    ranges = np.sqrt(np.log(np.maximum(layers.weights / error, 1)) / layers.rates)
    embedded = np.prod(
        np.outer(np.maximum.accumulate(ranges), widths) + grid.shape, axis=1
    )
    summed = [
        grid.size / 3 + lattice_cells(matrix * z**0.5, grid) for z in layers.rates
    ]
    left = np.cumsum(summed[::-1])[::-1]
    return int(np.argmin(np.r_[0, embedded] + np.r_[left, 0] / 2))


def _least_padded(task: Task, lags: Stationary, grid: Grid, error: float) -> Sampler:
    least = next(paddings(lags, grid.shape, error))
    require_memory(
        least.cells * BYTES_PER_CELL,
        f"The circulant embedding of shape {least.period}",
        "Use a smaller grid, or pass chunks= to rc.SRF with generator='auto'.",
    )
    cells = max(_most_cells(grid), least.cells)
    embedding = least_embedding(lags, grid.shape, error, cells, task.workers)
    assert embedding is not None
    share = embedding.error / task.covariance.variance
    if embedding.padding.complete and share > max(CLEARLY_NEGATIVE, 10 * task.tol):
        raise no_covariance(
            task.covariance.model, f"{share:.2g} of its spectrum is negative"
        )
    return CirculantSampler(embedding, grid.shape)


def _embed(
    task: Task,
    structure: Covariance,
    terms: Sequence[Covariance],
    grid: Grid,
    basis: Floats,
) -> Sampler:
    """Plan some `terms` of one geometry. Long layers of mixtures go beside the FFT."""
    error = task.tol * sum(term.variance for term in terms)
    lags = grid_covariance(structure, terms, grid, basis)
    if not (mixtures := [term for term in terms if term.has_law]):
        return _least_padded(task, lags, grid, error)
    modest = min(max(_FEW_CELLS, _MODEST_PADDING * grid.size), _most_cells(grid))
    embedding = least_embedding(lags, grid.shape, error, modest, task.workers)
    if embedding and embedding.error <= error:
        return CirculantSampler(embedding, grid.shape)

    # The layers, the FFT and the lattices get a third of the error each.
    layers, matrix = layers_of(mixtures, task.tol / 3), structure.isometry @ basis
    short = _short_layers(matrix, layers, grid, error)
    others = [term for term in terms if not term.has_law]
    samplers = []
    if short or others:
        embedded = layers[:short] if short else None
        lags = grid_covariance(structure, others, grid, basis, embedded)
        samplers.append(_least_padded(task, lags, grid, error / 3))
    if short < layers.rates.size:
        samplers.append(layered_sampler(matrix, layers[short:], grid, error / 3))
    return SumSampler.of(samplers, layers.error)


def _on_even_grid(task: Task, grid: Grid, frame: Frame | None) -> Sampler:
    """With a `frame`, the axes of `grid` number that frame's nodes."""
    covariance, rest = task.covariance, []
    basis = np.eye(covariance.dim) if frame is None else frame.basis
    samplers: list[Sampler] = []
    for term in covariance.terms:
        bands = [replace(band, whitening=band.whitening @ basis) for band in term.bands]
        waves = [
            WaveSampler.plan(band, grid, task.tol * band.variance) for band in bands
        ]
        if waves and all(waves):
            samplers += filter(None, waves)
        else:
            rest.append(term)
    if covariance.is_nested:
        samplers += [_embed(task, term, [term], grid, basis) for term in rest]
    elif rest:
        samplers.append(_embed(task, covariance, rest, grid, basis))
    return SumSampler.of(samplers, misplacement(covariance, frame) if frame else 0.0)


@dataclass(frozen=True, eq=False)
class Embedding(Method):
    period: Period = None
    name: str = field(default="CirculantEmbedding", kw_only=True)

    @property
    def is_periodic(self) -> bool:
        return self.period is not None

    def _periods(self, dim: int) -> list[float]:
        """Return one for each axis, or none at all."""
        periods = read_periods(self.period, dim)
        return periods if any(periods) else []

    def require_options(self, covariance: Covariance, mesh: Mesh | None) -> None:
        if self.is_periodic and covariance.on_the_globe:
            raise ValueError(
                "period= is for planar models. Leave it out: the globe wraps round by "
                "itself."
            )
        if (periods := self._periods(covariance.dim)) and mesh is not None:
            periods_in_nodes(periods, mesh)

    def objection(self, covariance: Covariance, mesh: Mesh | None) -> str | None:
        if covariance.on_the_globe:
            return "it is planar, and the model has latlon=True"
        if mesh is None or placement(mesh):
            return None
        return "it needs a grid with even steps, or points on one"

    def is_sure(
        self, covariance: Covariance, mesh: Mesh | None, tol: float | None
    ) -> bool:
        if not (isinstance(mesh, Grid) and is_even(mesh)):
            return False
        lags = grid_covariance(covariance, covariance.terms, mesh)
        error = (tol or CHEAP_TOL) * covariance.variance
        return complete_cells(lags, mesh.shape, error) < _most_cells(mesh) / 2

    def sampler(self, task: Task) -> Sampler:
        mesh = task.mesh
        if (periods := self._periods(task.covariance.dim)) and isinstance(mesh, Grid):
            return PeriodicSampler(task, mesh, periods, _most_cells(mesh))
        placed = placement(mesh)
        assert placed is not None
        sampler = _on_even_grid(task, placed.grid, placed.frame)
        if placed.index is None:
            return sampler
        return SubsetSampler(sampler, placed.grid, placed.index)

    def with_data(self, task: Task, sites: Sites, most_error: float) -> JointSampler:
        """Plan a grid that takes in the data, and predict them from its nodes."""
        placed = placement(task.mesh)
        assert placed is not None
        sites = sites.in_frame(placed.frame) if placed.frame else sites
        grid, index = surrounding_grid(placed.grid, sites, task.error, task.workers)
        if placed.index is not None:
            index = placed.index if index is None else index.ravel()[placed.index]
        source = _on_even_grid(task, grid, placed.frame)
        return BetweenNodes(source, grid, index, sites, task.workers, most_error)

    def nugget_mesh(self, mesh: Mesh) -> Mesh:
        if isinstance(mesh, Grid) and (periods := self._periods(len(mesh.shape))):
            return first_period(mesh, periods_in_nodes(periods, mesh))
        return mesh

    def notes(self, task: Task, sampler: Sampler) -> tuple[Attributes, list[str]]:
        attrs: Attributes = {}
        if periods := self._periods(task.covariance.dim):
            attrs["period"] = json.dumps([period or None for period in periods])
        if not isinstance(sampler, PeriodicSampler):
            return attrs, []
        excess = min(sampler.excess / task.covariance.variance, NO_GUARANTEE)
        warning = (
            f"With period={self.period}, the covariance lies {excess:.2g} from the "
            "model's, since the range nears the period. Use a longer period or a "
            "shorter length scale."
        )
        warnings = [warning] if excess > _MOST_EXCESS else []
        return {**attrs, "period_error": excess}, warnings
