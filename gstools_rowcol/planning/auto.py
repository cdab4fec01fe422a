"""The rules of generator="auto"."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import gstools as gs
import numpy as np
from gstools.field.generator import Generator, RandMeth
from scipy.spatial import KDTree

from ..core.accuracy import CHEAP_TOL
from ..core.mesh import Floats, Grid, Mesh, Points, Polar, is_even
from ..core.subset import enclosing_grid, product_size
from ..generators.base import ExactGenerator
from ..methods.bessel.harmonics import factor_bytes
from ..methods.circulant.embedding import complete_cells
from ..methods.rowcolumn.gaussian import lattice_cells
from ..models.decomposition import (
    MIXTURES,
    bands_of,
    is_nested,
    is_one_of,
    is_separable,
    layers_of,
    terms,
)
from ..models.inspection import has_formula_of, is_on_the_globe, isometry
from ..models.scales import is_mixture
from .bessel import BesselExpansion, design_series, exact_circle, is_smooth_within
from .circulant import CirculantEmbedding
from .dense import BEARABLE_POINTS, QUICK_POINTS, DenseFactor
from .grid_covariance import grid_covariance
from .radial_terms import is_smooth
from .recursion import OURecursion, is_exponential_line
from .rowcolumn import RowColumn
from .zonal import ZonalExpansion, zonal_entries

EXACT: tuple[type[ExactGenerator], ...] = (
    RowColumn,
    OURecursion,
    CirculantEmbedding,
    BesselExpansion,
    DenseFactor,
    ZonalExpansion,
)
_MOST_PREDICTED = 8000
"""The data off the nodes that are drawn from predictors, in time data^2."""


@dataclass(frozen=True, eq=False)
class Case:
    """What is to be sampled, and the questions that the table puts to it."""

    model: gs.CovModel
    mesh: Mesh | None
    """None before the first call, when the choice is a guess."""
    tol: float | None
    data: Floats | None = None
    """The points (dim, n) at which the field is wanted too."""
    split: bool = False

    @property
    def conditioned(self) -> bool:
        return self.data is not None

    @property
    def fine_tol(self) -> float:
        return self.tol or CHEAP_TOL

    def suits(self, kind: type[ExactGenerator]) -> bool:
        return not kind.objection(self.model, self.mesh)

    @property
    def even_grid(self) -> Grid | None:
        return self.mesh if isinstance(self.mesh, Grid) and is_even(self.mesh) else None

    def has_even_longitudes(self) -> bool:
        mesh = self.mesh
        if not (self.model.var and self.suits(ZonalExpansion)):
            return False
        if mesh is None:
            return True
        # Its plan may take 2 GB, and as long as a few fields of RowColumn.
        if zonal_entries(mesh) > min(2.5e8, 1000 * mesh.size + 1e7):
            return False
        if self.data is None:
            return True
        gaps = KDTree(mesh.points().T, balanced_tree=False, compact_nodes=False).query(
            self.data.T
        )[0]
        return bool(gaps.max() <= 1e-8 * min(self.model.len_rescaled, 1.0))

    def has_even_angles(self) -> bool:
        model, mesh = self.model, self.mesh
        if not (isinstance(mesh, Polar) and model.var and self.suits(BesselExpansion)):
            return False
        if not (circle := exact_circle(model, mesh)):
            return False
        modest = factor_bytes(mesh.radii.size, circle[0].size // 2) < 5e8
        # RowColumn is exact between the nodes too.
        return not self.is_smooth_mixture() or (modest and not self.conditioned)

    def is_smooth_mixture(self) -> bool:
        return is_smooth(self.model)

    def is_radial(self) -> bool:
        return self.suits(RowColumn)

    def is_split_in_space(self) -> bool:
        return self.split and bool(
            self.mesh and RowColumn.splits(self.model, self.mesh)
        )

    def is_smooth_but_finer_than_the_grid(self) -> bool:
        """Tell whether the scales are so short that an FFT is clearly cheaper."""
        parts, grid = terms(self.model), self.even_grid
        if not (parts and grid and self.is_smooth_mixture()):
            return False
        if is_nested(self.model):
            return any(
                replace(self, model=part).is_smooth_but_finer_than_the_grid()
                for part in parts
            )
        matrix = isometry(self.model)
        longest_step = np.linalg.norm(matrix * np.array(grid.steps), axis=0).max()
        # From four steps on, a seed is promised to give one field of position.
        resolved = min(part.len_scale for part in parts) >= 3.999 * longest_step
        if resolved and all(has_formula_of(part, gs.Gaussian) for part in parts):
            return False
        rates = layers_of(parts, self.fine_tol / 2).rates
        cells = sum(lattice_cells(matrix * rate**0.5, grid) for rate in rates)
        allowed = 40 if resolved or self.conditioned else 1
        return cells > allowed * grid.size + 1e4 * rates.size

    @cached_property
    def _filled_grid(self) -> Grid | None:
        """The even grid that the mesh is, or fills much of."""
        if self.mesh is None or self.even_grid:
            return self.even_grid
        enclosing = enclosing_grid(self.mesh)
        return (
            enclosing[0]
            if enclosing and enclosing[0].size < 8 * self.mesh.size
            else None
        )

    def has_data_between_nodes(self) -> bool:
        if self.data is None or not (grid := self._filled_grid):
            return False
        steps = np.array(grid.steps)[:, None]
        lags = self.data - [x[:1] for x in grid.axes]
        off = lags - steps * np.rint(lags / np.where(steps, steps, np.inf))
        # As wide as the rounding of the labels.
        rounding = [[4 * np.finfo(x.dtype).eps * np.abs(x).max()] for x in grid.given]
        return bool((np.abs(off) > np.maximum(rounding, 1e-9 * np.abs(steps))).any())

    def is_markov(self) -> bool:
        mesh = self.mesh
        if is_exponential_line(self.model):
            return bool(mesh) and (
                not self._filled_grid or self.has_data_between_nodes()
            )
        return self.suits(OURecursion) and not (
            mesh and self.is_small() and product_size(mesh) > 30 * mesh.size
        )

    def is_small(self) -> bool:
        return self.mesh is not None and self.mesh.size <= QUICK_POINTS

    def is_bearable(self) -> bool:
        return self.mesh is not None and self.mesh.size <= BEARABLE_POINTS

    def is_small_and_no_job_for_an_fft(self) -> bool:
        if not (self.mesh and self.is_small()):
            return False
        size = self.mesh.size
        # Above 500 points a dense factor takes longer than an FFT.
        grid = (
            self._filled_grid
            if isinstance(self.mesh, Points) and size > 500
            else self.even_grid
        )
        if not grid or (is_separable(self.model) and self.suits(OURecursion)):
            return True
        awkward = self.has_data_between_nodes() and size <= QUICK_POINTS / 3
        return awkward or self._embeds_poorly(grid) or self.is_slow_to_embed()

    def is_a_mixture_with_data_between_nodes(self) -> bool:
        parts = terms(self.model)
        exact = all(is_mixture(part) or bands_of(part) for part in parts)
        return exact and self.is_radial() and self.has_data_between_nodes()

    def has_many_data_between_nodes(self) -> bool:
        many = self.data is not None and self.data.shape[1] > _MOST_PREDICTED
        return many and self.is_radial() and self.has_data_between_nodes()

    def is_slow_to_embed(self) -> bool:
        """Tell whether a 4-D grid needs much padding, and a loose `tol` spares it."""
        model, grid = self.model, self._filled_grid
        if not (
            grid and model.dim == 4 and (self.tol or 1) >= 1e-5 and self.is_radial()
        ):
            return False
        parts = [part for part in terms(model) if not bands_of(part)]
        return self._padded_cells(parts, grid) > 80 * grid.size + 1e5

    def _embeds_poorly(self, grid: Grid) -> bool:
        parts = terms(self.model)
        parts = [p for p in parts if not (is_one_of(p, MIXTURES) or bands_of(p))]
        return self._padded_cells(parts, grid) > 1e4 + 2 * grid.size**2

    def _padded_cells(self, parts: list[gs.CovModel], grid: Grid) -> float:
        if not parts:
            return 0.0
        covariance = grid_covariance(self.model, parts, grid)
        return complete_cells(covariance, grid.shape, self.fine_tol * self.model.var)

    def is_on_an_even_grid(self) -> bool:
        grid = self.mesh is None or self.even_grid or enclosing_grid(self.mesh)
        return bool(grid) and not is_on_the_globe(self.model)

    def is_on_a_tilted_grid(self) -> bool:
        return self.suits(CirculantEmbedding) and not (
            self.conditioned and self.is_radial()
        )

    def has_a_short_series(self) -> bool:
        model, mesh = self.model, self.mesh
        if not (mesh and model.var and self.suits(BesselExpansion)):
            return False
        if self.conditioned or not is_smooth_within(model, mesh, self.fine_tol):
            return False
        series = design_series(model, mesh, None, self.fine_tol)[0]
        return series.error <= 0.9 * self.fine_tol * model.var


@dataclass(frozen=True)
class Row:
    applies: Callable[[Case], bool]
    kind: type[Generator]
    on_trial: bool = False
    """Whether later rows get their turn if its plan falls short."""


_TABLE = (
    Row(Case.is_split_in_space, RowColumn),
    Row(Case.has_even_longitudes, ZonalExpansion, on_trial=True),
    Row(Case.has_even_angles, BesselExpansion, on_trial=True),
    Row(Case.is_smooth_but_finer_than_the_grid, CirculantEmbedding, on_trial=True),
    Row(Case.is_smooth_mixture, RowColumn),
    Row(Case.is_markov, OURecursion),
    Row(Case.has_many_data_between_nodes, RowColumn),
    Row(Case.is_small_and_no_job_for_an_fft, DenseFactor),
    Row(Case.is_a_mixture_with_data_between_nodes, RowColumn, on_trial=True),
    Row(Case.is_slow_to_embed, RowColumn, on_trial=True),
    Row(Case.is_on_an_even_grid, CirculantEmbedding, on_trial=True),
    Row(Case.has_a_short_series, BesselExpansion),
    Row(Case.is_on_a_tilted_grid, CirculantEmbedding, on_trial=True),
    Row(Case.is_small, DenseFactor),
    Row(Case.is_radial, RowColumn, on_trial=True),
    Row(Case.is_bearable, DenseFactor),
)


def rows_for(case: Case) -> Iterator[Row]:
    """Yield the rows that apply, in order, each generator once."""
    seen = set()
    for row in _TABLE:
        if row.kind not in seen and row.applies(case):
            seen.add(row.kind)
            yield row
    if not seen:
        yield Row(bool, RandMeth)
