"""Circulant embedding, for any stationary model on an even grid.

The grid is padded to a larger, periodic one. Its covariance matrix is circulant, so its
eigenvalues are the FFT of the covariance C at its lags, and with white noise w

    field = ifft(sqrt(fft(C)) * fft(w))

Negative eigenvalues are set to zero, which is the method's error. Two parts of a model
that would need too much padding are sampled beside the FFT: band-limited terms, as
plane waves, and the long layers (Gaussian terms) of a mixture, by rows and columns.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..core.accuracy import CHEAP_TOL, NO_GUARANTEE
from ..core.mesh import Floats, Grid, Mesh, is_even
from ..core.sampler import JointSampler, Sampler, SumSampler
from ..core.subset import Placement, SubsetSampler, placement
from ..core.tilted_grid import Frame
from ..methods.at_data.between_nodes import BetweenNodes
from ..methods.at_data.joint import Sites
from ..methods.at_data.wider_grid import surrounding_grid
from ..methods.circulant.embedding import (
    BYTES_PER_CELL,
    Embedding,
    Stationary,
    complete_cells,
    least_embedding,
    paddings,
)
from ..methods.circulant.sampler import CirculantSampler
from ..methods.rowcolumn.gaussian import lattice_cells
from ..methods.rowcolumn.layers import layered_sampler
from ..methods.rowcolumn.rough.finer_levels import short_lag_measures
from ..methods.rowcolumn.scale_mixture import Mixture
from ..methods.waves.plane_waves import WaveSampler
from ..models.covariance import Covariance, layers_of
from ..models.validity import CLEARLY_NEGATIVE, no_covariance
from .costs import Cost, Estimate
from .embedding_cost import FEW_CELLS, MODEST_PADDING, EmbeddingEstimator
from .grid_covariance import grid_covariance, misplacement
from .method import FINEST_TOL, Attributes, Method, SamplerRequest
from .periods import (
    Period,
    PeriodicSampler,
    first_period,
    periods_in_nodes,
    read_periods,
)
from .short_lags import Neighbours

_MOST_EXCESS = 1e-2
"""A periodic field's covariance is the sum of the model's periodic images. If that lies
further from the model than this share of the variance, there is a warning."""
_MANY_CELLS = 1 << 26
"""Any grid may be padded to this many cells, which take a few seconds."""
_MOST_CELLS = 1 << 29
"""The limit of padding, at 15 GB. It is a fixed number, since the field of a seed must
not depend on the machine."""
_PICKING_COST = Cost(plan=1e7)
"""Added if the mesh is only part of a grid, so that up to some 500 such points still
take the dense factor."""
_PREDICTOR_COST = Cost(plan=5e6)
"""For each datum, if the data lie between the nodes and are predicted from them."""
_MOST_GRID_NODES_FOR_A_POINT = 8
_MOST_WIDENING = 1.5
"""The factor on its nodes by which a grid may grow to take in the data."""


def _most_cells(grid: Grid) -> float:
    """Return the most cells to pad a grid to: a few seconds' worth, or 32 a node."""
    return min(max(_MANY_CELLS, 32 * grid.size), _MOST_CELLS)


def _short_layers(matrix: Floats, layers: Mixture, grid: Grid, error: float) -> int:
    """Return how many of the finest layers to embed, for the least work in all.

    The other layers are left to rows and columns. `matrix` turns lags in the grid's
    coordinates into isotropic lags.
    """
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


def _least_padded(
    request: SamplerRequest, lags: Stationary, grid: Grid, error: float
) -> Embedding:
    """Return the least padded embedding within `error`, or the best affordable one.

    Raise if the spectrum is clearly negative although the padding holds the whole
    range, since the model is then no covariance.
    """
    least = next(paddings(lags, grid.shape, error))
    cells = max(_most_cells(grid), least.cells)
    embedding = least_embedding(lags, grid.shape, error, cells, request.workers)
    assert embedding is not None
    share = embedding.error / request.covariance.variance
    if embedding.padding.complete and share > max(CLEARLY_NEGATIVE, 10 * request.tol):
        raise no_covariance(
            request.covariance.model, f"{share:.2g} of its spectrum is negative"
        )
    return embedding


def _excess(embedding: Embedding, lags: Stationary) -> Floats:
    """Return the embedding's errors (2, axis) at one step along each axis.

    Row 0 is the error of the variogram, and row 1 that of the variance of second
    differences.
    """
    steps = np.eye(len(embedding.padding.period))
    origin, once, twice = (lags.function([*(k * steps)]) for k in range(3))
    return embedding.increments() - [origin - once, 6 * origin - 8 * once + 2 * twice]


def _embed(
    request: SamplerRequest,
    structure: Covariance,
    terms: Sequence[Covariance],
    grid: Grid,
    basis: Floats,
) -> Sampler:
    """Return the sampler of `terms`, which all have the anisotropy of `structure`.

    If the first embedding breaks the rule on short lags (see `short_lags`), a second
    one is made with a finer tol.
    """
    sampler, excess = _embed_once(request, structure, terms, grid, basis)
    live = np.array(grid.shape) > 1
    if not (request.by_default and live.any()):
        return sampler
    neighbours = Neighbours.along(
        request.covariance, (basis * np.array(grid.steps))[:, live]
    )
    if (
        request.error <= neighbours.allowed_error
        or neighbours.breach(excess()[:, live]) <= 1
    ):
        return sampler
    tol = max(neighbours.allowed_error / request.covariance.variance, FINEST_TOL)
    return _embed_once(replace(request, tol=tol), structure, terms, grid, basis)[0]


def _embed_once(
    request: SamplerRequest,
    structure: Covariance,
    terms: Sequence[Covariance],
    grid: Grid,
    basis: Floats,
) -> tuple[Sampler, Callable[[], Floats]]:
    """Return a sampler of `terms`, and a function for its errors, as in `_excess`.

    If modest padding is not enough for a mixture, only its short layers are embedded,
    and the long ones come from rows and columns.
    """
    error = request.tol * sum(term.variance for term in terms)
    lags = grid_covariance(structure, terms, grid, basis)
    embedding: Embedding | None
    if not (mixtures := [term for term in terms if term.has_law]):
        embedding = _least_padded(request, lags, grid, error)
    else:
        modest = min(max(FEW_CELLS, MODEST_PADDING * grid.size), _most_cells(grid))
        embedding = least_embedding(lags, grid.shape, error, modest, request.workers)
    if embedding and (embedding.error <= error or not mixtures):
        return CirculantSampler(embedding, grid.shape), partial(
            _excess, embedding, lags
        )

    # A third of the error each for the split into layers, the FFT and the long layers.
    layers = layers_of(mixtures, request.tol / 3)
    matrix = structure.isometry @ basis
    short = _short_layers(matrix, layers, grid, error)
    others = [term for term in terms if not term.has_law]
    samplers: list[Sampler] = []
    embedding = None
    if short or others:
        embedded = layers[:short] if short else None
        lags = grid_covariance(structure, others, grid, basis, embedded)
        embedding = _least_padded(request, lags, grid, error / 3)
        samplers.append(CirculantSampler(embedding, grid.shape))
    if short < layers.rates.size:
        samplers.append(layered_sampler(matrix, layers[short:], grid, error / 3))

    def excess() -> Floats:
        steps = np.linalg.norm(matrix * np.array(grid.steps), axis=0)
        true = sum(
            t.variance * short_lag_measures(t.law.points, steps / t.length)
            for t in mixtures
        )
        return (
            short_lag_measures(layers, steps)
            - true
            + (_excess(embedding, lags) if embedding else 0)
        )

    return SumSampler.of(samplers, layers.error), excess


def is_filled(placed: Placement, mesh: Mesh) -> bool:
    """Tell whether the mesh takes up a good share of the even grid that holds it."""
    return placed.grid.size < _MOST_GRID_NODES_FOR_A_POINT * mesh.size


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
    return not off.any() and wider.prod() < _MOST_WIDENING * grid.size + FEW_CELLS / 5


def on_even_grid(request: SamplerRequest, grid: Grid, frame: Frame | None) -> Sampler:
    """Return the sampler of a whole model on an even grid.

    A tilted grid comes with its `frame`, and the axes of `grid` then hold node numbers.
    """
    covariance = request.covariance
    rest = []
    basis = np.eye(covariance.dim) if frame is None else frame.basis
    samplers: list[Sampler] = []
    for term in covariance.terms:
        bands = [replace(band, whitening=band.whitening @ basis) for band in term.bands]
        waves = [
            WaveSampler.plan(band, grid, request.tol * band.variance) for band in bands
        ]
        if waves and all(waves):
            samplers += filter(None, waves)
        else:
            rest.append(term)
    if covariance.is_nested:
        samplers += [_embed(request, term, [term], grid, basis) for term in rest]
    elif rest:
        samplers.append(_embed(request, covariance, rest, grid, basis))
    return SumSampler.of(samplers, misplacement(covariance, frame) if frame else 0.0)


@dataclass(frozen=True, eq=False)
class CirculantMethod(Method):
    """The method of `CirculantEmbedding`, for even grids and for points on them."""

    period: Period = None
    name: str = field(default="CirculantEmbedding", kw_only=True)

    @property
    def is_periodic(self) -> bool:
        return self.period is not None

    def _periods(self, dim: int) -> list[float]:
        """Return each axis's period, with 0 for none, or [] if no axis is periodic."""
        periods = read_periods(self.period, dim)
        return periods if any(periods) else []

    def require_options(self, covariance: Covariance, mesh: Mesh | None) -> None:
        if self.is_periodic and covariance.on_the_globe:
            raise ValueError(
                "period= is for models without latlon. Leave it out: the globe wraps "
                "round by itself."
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

    def estimate(self, request: SamplerRequest, sites: Sites | None) -> Estimate | None:
        covariance = request.covariance
        placed = placement(request.mesh)
        assert placed is not None
        grid = placed.grid
        frame = placed.frame
        cost = Cost() if placed.index is None else _PICKING_COST
        if sites and not holds_data(placed, sites):
            if covariance.dim <= 3:  # The interpolated embedding does that better.
                return None
            cost += sites.points.shape[1] * _PREDICTOR_COST
        steps = np.diag([abs(step or 1.0) for step in grid.steps])
        steps = frame.basis @ steps if frame else steps
        error = request.tol + (
            misplacement(covariance, frame) / covariance.variance if frame else 0
        )
        costs = [
            EmbeddingEstimator(term, request.tol).cost(
                steps, np.array(grid.shape, float)
            )
            for term in covariance.terms
        ]
        if any(
            size > 2 * BYTES_PER_CELL * max(_MANY_CELLS, 32 * grid.size)
            for _, size in costs
        ):
            error = NO_GUARANTEE
        return Estimate(sum((each for each, _ in costs), cost), error)

    def tol_at_short_lags(self, request: SamplerRequest) -> float:
        # `_embed` measures the error at short lags, and plans again only if it must.
        return request.tol

    def sampler(self, request: SamplerRequest) -> Sampler:
        mesh = request.mesh
        if (periods := self._periods(request.covariance.dim)) and isinstance(
            mesh, Grid
        ):
            return PeriodicSampler(request, mesh, periods, _most_cells(mesh))
        placed = placement(mesh)
        assert placed is not None
        sampler = on_even_grid(request, placed.grid, placed.frame)
        if placed.index is None:
            return sampler
        return SubsetSampler(sampler, placed.grid, placed.index)

    def with_data(
        self, request: SamplerRequest, sites: Sites, most_error: float
    ) -> JointSampler:
        """Widen the grid to take in the data, and predict them from its nodes."""
        placed = placement(request.mesh)
        assert placed is not None
        sites = sites.in_frame(placed.frame) if placed.frame else sites
        grid, index = surrounding_grid(
            placed.grid, sites, request.error, request.workers
        )
        if placed.index is not None:
            index = placed.index if index is None else index.ravel()[placed.index]
        source = on_even_grid(request, grid, placed.frame)
        return BetweenNodes(source, grid, index, sites, request.workers, most_error)

    def nugget_mesh(self, mesh: Mesh) -> Mesh:
        if isinstance(mesh, Grid) and (periods := self._periods(len(mesh.shape))):
            return first_period(mesh, periods_in_nodes(periods, mesh))
        return mesh

    def notes(
        self, request: SamplerRequest, sampler: Sampler
    ) -> tuple[Attributes, list[str]]:
        attrs: Attributes = {}
        if periods := self._periods(request.covariance.dim):
            attrs["period"] = json.dumps([period or None for period in periods])
        if not isinstance(sampler, PeriodicSampler):
            return attrs, []
        excess = min(sampler.excess / request.covariance.variance, NO_GUARANTEE)
        warning = (
            f"With period={self.period}, the covariance lies {excess:.2g} from the "
            "model's, since the range nears the period. Use a longer period or a "
            "shorter length scale."
        )
        warnings = [warning] if excess > _MOST_EXCESS else []
        return {**attrs, "period_error": excess}, warnings
