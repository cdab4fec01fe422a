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
from ..core.subset import Placement, SubsetSampler, placement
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
from .costs import Cost, Estimate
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
_MANY_CELLS = 1 << 26
_CELL_COST = Cost(plan=40, member=13)
_FIXED_COST = Cost(plan=1e6, member=1e5)
_LAYERS_COST = Cost(plan=2e7, member=3e6)
_LAYER_TAPS = 20
_TAP_COST = Cost(member=2000)
"""In all the layers together."""
_CELLS_WITH_LAYERS = 4
"""For a node. The FFT and the lattices together take as long as so many."""
_SLOW_FORMULA = Cost(plan=30)
_PICKING_COST = Cost(plan=1e7)
"""So that up to some 500 points of a grid keep the dense factor."""
_PREDICTOR_COST = Cost(plan=5e6)
_MOST_NODES_FOR_A_FILLED_ONE = 8
_MOST_WIDENING = 1.5
_WRAP_SHARE = 1e-2
"""Of the variogram at a step. A covariance that has fallen to it may wrap round."""


def _most_cells(grid: Grid) -> float:
    """Return the largest periodic grid to try: a few seconds, or a fixed multiple."""
    return min(max(_MANY_CELLS, 32 * grid.size), 0.6 * memory_limit() / BYTES_PER_CELL)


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


def embedding_cost(
    term: Covariance, steps: Floats, shape: Floats, tol: float
) -> tuple[Cost, float]:
    """Return that of a grid whose steps are the columns of `steps`, and its bytes."""
    live, unit = shape > 1, Grid((np.zeros(1),) * term.dim)
    lags, nodes = grid_covariance(term, [term], unit, steps), float(shape.prod())
    rise = (term.variance - term.at_lags(steps))[live].min(initial=term.variance)
    error = tol * term.variance / 2
    if term.bands:  # Plane waves need no padding.
        return (
            _FIXED_COST + _CELLS_WITH_LAYERS * nodes * _CELL_COST,
            nodes * BYTES_PER_CELL,
        )
    whole, wrapping = lags.reach(error), lags.reach(max(_WRAP_SHARE * rise, error))
    if not np.isfinite(whole).all() and not term.is_radial:  # Nothing is known.
        wrapping = 4 * term.length * lags.proportions
    period = np.minimum(shape + whole, 2 * np.maximum(shape, wrapping))
    cells = float(period[live].prod())
    cost = _FIXED_COST + (0 if term.is_radial else cells) * _SLOW_FORMULA
    if term.has_law and cells > (modest := max(_FEW_CELLS, _MODEST_PADDING * nodes)):
        cells = min(_CELLS_WITH_LAYERS * nodes, modest)
        cost += (
            _LAYER_TAPS**term.dim * _TAP_COST
            + _LAYERS_COST
            + Cost(plan=2 ** live.sum() * nodes * _CELL_COST.plan)
        )
    return cost + cells * _CELL_COST, cells * BYTES_PER_CELL


def is_filled(placed: Placement, mesh: Mesh) -> bool:
    return placed.grid.size < _MOST_NODES_FOR_A_FILLED_ONE * mesh.size


def holds_data(placed: Placement, sites: Sites | None) -> bool:
    """Tell whether all data lie on the nodes of a grid, or of one a little wider."""
    if not sites:
        return True
    grid = placed.grid
    points = placed.frame.nodes(sites.points) if placed.frame else sites.points
    steps = np.array(grid.steps)[:, None]
    lags = points - [x[:1] for x in grid.axes]
    numbers = np.rint(lags / np.where(steps, steps, np.inf))
    # As wide as the rounding of the labels.
    rounding = [[4 * np.finfo(x.dtype).eps * np.abs(x).max()] for x in grid.given]
    off = np.abs(lags - steps * numbers) > np.maximum(rounding, 1e-9 * np.abs(steps))
    wider = np.maximum(numbers.max(axis=1) + 1, grid.shape) - numbers.min(
        axis=1, initial=0
    )
    return not off.any() and wider.prod() < _MOST_WIDENING * grid.size + _FEW_CELLS / 5


def on_even_grid(task: Task, grid: Grid, frame: Frame | None) -> Sampler:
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

    def estimate(self, task: Task, sites: Sites | None) -> Estimate | None:
        covariance, placed = task.covariance, placement(task.mesh)
        assert placed is not None
        grid, frame = placed.grid, placed.frame
        cost = Cost() if placed.index is None else _PICKING_COST
        if sites and not holds_data(placed, sites):
            if covariance.dim <= 3:  # The interpolated embedding does that better.
                return None
            cost += sites.points.shape[1] * _PREDICTOR_COST
        steps = np.diag([abs(step or 1.0) for step in grid.steps])
        steps = frame.basis @ steps if frame else steps
        error = task.tol + (
            misplacement(covariance, frame) / covariance.variance if frame else 0
        )
        costs = [
            embedding_cost(term, steps, np.array(grid.shape, float), task.tol)
            for term in covariance.terms
        ]
        if any(
            size > 2 * BYTES_PER_CELL * max(_MANY_CELLS, 32 * grid.size)
            for _, size in costs
        ):
            error = NO_GUARANTEE
        return Estimate(sum((each for each, _ in costs), cost), error)

    def sampler(self, task: Task) -> Sampler:
        mesh = task.mesh
        if (periods := self._periods(task.covariance.dim)) and isinstance(mesh, Grid):
            return PeriodicSampler(task, mesh, periods, _most_cells(mesh))
        placed = placement(mesh)
        assert placed is not None
        sampler = on_even_grid(task, placed.grid, placed.frame)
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
        source = on_even_grid(task, grid, placed.frame)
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
