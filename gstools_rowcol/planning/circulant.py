"""Circulant embedding, for any stationary model on an even grid."""

import json
from copy import copy
from dataclasses import replace

import gstools as gs
import numpy as np

from ..core.accuracy import CHEAP_TOL, NO_GUARANTEE, warn_accuracy
from ..core.arguments import Seed
from ..core.machine import memory_limit
from ..core.memory import require_memory
from ..core.mesh import Floats, Grid, Mesh, is_even
from ..core.noise import Noise
from ..core.pickling import State
from ..core.sampler import Sampler, SumSampler
from ..core.subset import SubsetSampler, placement
from ..core.tilted_grid import Frame
from ..generators.base import ExactGenerator
from ..generators.request import Draw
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
from ..models.decomposition import (
    MIXTURES,
    bands_of,
    is_nested,
    is_one_of,
    layers_of,
    terms,
)
from ..models.inspection import is_on_the_globe, isometry
from ..models.validity import CLEARLY_NEGATIVE, no_covariance
from .grid_covariance import grid_covariance, misplacement
from .periods import (
    Period,
    PeriodicSampler,
    first_period,
    periods_in_nodes,
    read_periods,
)

_MOST_EXCESS = 1e-2


def _most_cells(grid: Grid) -> float:
    """Return the largest periodic grid to try: a few seconds, or a fixed multiple."""
    return min(max(1 << 26, 32 * grid.size), 0.6 * memory_limit() / BYTES_PER_CELL)


def _short_layers(matrix: Floats, layers: Mixture, grid: Grid, error: float) -> int:
    """Return how many of the finest layers to embed, for the least work in all."""
    widths = np.linalg.norm(np.linalg.inv(matrix), axis=1)
    widths = [
        width / abs(step) if step else 0
        for width, step in zip(widths, grid.steps, strict=True)
    ]
    ranges = np.sqrt(np.log(np.maximum(layers.weights / error, 1)) / layers.rates)
    embedded = np.prod(
        np.outer(np.maximum.accumulate(ranges), widths) + grid.shape, axis=1
    )
    summed = [
        grid.size / 3 + lattice_cells(matrix * z**0.5, grid) for z in layers.rates
    ]
    left = np.cumsum(summed[::-1])[::-1]
    return int(np.argmin(np.r_[0, embedded] + np.r_[left, 0] / 2))


class CirculantEmbedding(ExactGenerator):
    """Exact fields of any stationary model on a grid with even steps, by FFT.

    The grid is padded as little as `tol` allows, and the spectrum is kept between
    calls. Parts of a model that no modest padding holds are sampled beside it: the
    long scales of a Gaussian mixture, and band-limited terms.

    Parameters
    ----------
    model : CovModel
    seed : int, SeedSequence, numpy Generator or None
    tol : float, optional
        Bound on the covariance error, relative to the variance.
    workers : int, optional
        Threads, BLAS included. The default is the cores that BLAS and OpenMP may use.
    period : float, or one float or None for each axis, optional
        The length after which the field repeats, a whole number of steps.

    Examples
    --------
    >>> model = gs.Exponential(dim=2, len_scale=[8, 3], angles=0.5)
    >>> srf = gs.SRF(model, generator=CirculantEmbedding)
    >>> srf.structured([range(30), range(20)]).shape
    (30, 20)
    """

    rank = 1

    def __init__(
        self,
        model: gs.CovModel,
        *,
        seed: Seed = None,
        tol: float | None = None,
        workers: int | None = None,
        period: Period = None,
    ) -> None:
        self._period = copy(period)
        super().__init__(model, seed=seed, tol=tol, workers=workers)

    def _arguments(self) -> State:
        return {**super()._arguments(), "period": self._period}

    @property
    def period(self) -> Period:
        """As it was given. For another, call the field's ``set_generator``."""
        return copy(self._period)

    @property
    def _periods(self) -> list[float]:
        """One for each axis, or none at all."""
        periods = read_periods(self._period, self._model.dim)
        return periods if any(periods) else []

    def require_fit(self, model: gs.CovModel, mesh: Mesh | None) -> None:
        if self._period is not None and is_on_the_globe(model):
            raise ValueError(
                "period= is for planar models. Leave it out: the globe wraps round by "
                "itself."
            )
        if any(periods := read_periods(self._period, model.dim)) and mesh is not None:
            periods_in_nodes(periods, mesh)
        super().require_fit(model, mesh)

    def nugget_mesh(self, mesh: Mesh) -> Mesh:
        if self._periods and isinstance(mesh, Grid):
            return first_period(mesh, periods_in_nodes(self._periods, mesh))
        return mesh

    def annotate(self, sampler: Sampler, noise: Noise, draw: Draw, warn: bool) -> None:
        if self._periods:
            draw.attrs["period"] = json.dumps(
                [period or None for period in self._periods]
            )
        if isinstance(sampler, PeriodicSampler):
            excess = min(sampler.excess / self._model.var, NO_GUARANTEE)
            draw.attrs["period_error"] = excess
            if excess > _MOST_EXCESS and warn:
                warn_accuracy(
                    f"With period={self._period}, the covariance lies {excess:.2g} "
                    "from the model's, since the range nears the period. Use a longer "
                    "period or a shorter length scale."
                )

    @classmethod
    def objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        if is_on_the_globe(model):
            return "it is planar, and the model has latlon=True"
        if mesh is None or placement(mesh):
            return None
        return "it needs a grid with even steps, or points on one"

    @classmethod
    def is_sure(cls, model: gs.CovModel, mesh: Mesh | None, tol: float | None) -> bool:
        if not (isinstance(mesh, Grid) and is_even(mesh)):
            return False
        covariance = grid_covariance(model, terms(model), mesh)
        error = (tol or CHEAP_TOL) * model.var
        return complete_cells(covariance, mesh.shape, error) < _most_cells(mesh) / 2

    def plan(self, mesh: Mesh, workers: int) -> Sampler:
        if self._periods and isinstance(mesh, Grid):
            model = self._model
            return PeriodicSampler(
                model,
                mesh,
                self._periods,
                self.tol * model.var,
                _most_cells(mesh),
                workers,
            )
        placed = placement(mesh)
        assert placed is not None
        sampler = self.plan_grid(placed.grid, placed.frame, workers)
        if placed.index is None:
            return sampler
        return SubsetSampler(sampler, placed.grid, placed.index)

    def plan_grid(self, grid: Grid, frame: Frame | None, workers: int) -> Sampler:
        """Plan an even grid. With a `frame`, its axes number that frame's nodes."""
        basis = np.eye(self._model.dim) if frame is None else frame.basis
        samplers: list[Sampler] = []
        rest = []
        for part in terms(self._model):
            waves = [
                WaveSampler.plan(
                    replace(b, whitening=b.whitening @ basis),
                    grid,
                    self.tol * b.variance,
                )
                for b in bands_of(part)
            ]
            if waves and all(waves):
                samplers += filter(None, waves)
            else:
                rest.append(part)
        if is_nested(self._model):
            for part in rest:
                samplers += self._embed(part, [part], grid, basis, workers)
        elif rest:
            samplers += self._embed(self._model, rest, grid, basis, workers)
        return SumSampler(samplers, misplacement(self._model, frame) if frame else 0.0)

    def _embed(
        self,
        model: gs.CovModel,
        parts: list[gs.CovModel],
        grid: Grid,
        basis: Floats,
        workers: int,
    ) -> list[Sampler]:
        error = self.tol * sum(part.var for part in parts)
        covariance = grid_covariance(model, parts, grid, basis)
        mixtures = [part for part in parts if is_one_of(part, MIXTURES)]
        if not mixtures:
            return [self._search(covariance, grid, error, workers)]
        modest = min(max(1 << 17, 8 * grid.size), _most_cells(grid))
        embedding = least_embedding(covariance, grid.shape, error, modest, workers)
        if embedding and embedding.error <= error:
            return [CirculantSampler(embedding, grid.shape)]

        layers = layers_of(mixtures, self.tol / 3)
        short = _short_layers(isometry(model) @ basis, layers, grid, error)
        others = [part for part in parts if not is_one_of(part, MIXTURES)]
        samplers = []
        if short or others:
            covariance = grid_covariance(
                model, others, grid, basis, layers[:short] if short else None
            )
            samplers.append(self._search(covariance, grid, error / 3, workers))
        if short < layers.rates.size:
            samplers.append(
                layered_sampler(
                    isometry(model) @ basis, layers[short:], grid, error / 3
                )
            )
        return [SumSampler(samplers, layers.error)]

    def _search(
        self, covariance: Stationary, grid: Grid, error: float, workers: int
    ) -> Sampler:
        least = next(paddings(covariance, grid.shape, error))
        require_memory(
            least.cells * BYTES_PER_CELL,
            f"The circulant embedding of shape {least.period}",
            "Use a smaller grid, or pass chunks= to rc.SRF with generator='auto'.",
        )
        cells = max(_most_cells(grid), least.cells)
        embedding = least_embedding(covariance, grid.shape, error, cells, workers)
        assert embedding is not None
        share = embedding.error / self._model.var
        if embedding.padding.complete and share > max(CLEARLY_NEGATIVE, 10 * self.tol):
            raise no_covariance(self._model, f"{share:.2g} of its spectrum is negative")
        return CirculantSampler(embedding, grid.shape)
