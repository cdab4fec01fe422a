"""The rules of generator="auto"."""

from collections.abc import Callable
from dataclasses import dataclass

import gstools as gs
import numpy as np
from gstools.field.generator import Generator, RandMeth

from ..core.mesh import Grid, Mesh, Points, Polar
from ..core.subset import enclosing_grid, product_size
from ..methods.bessel.harmonics import factor_bytes
from ..methods.circulant.embedding import complete_cells
from ..methods.rowcolumn.gaussian import lattice_cells
from ..models.decomposition import MIXTURES, bands_of, is_one_of, layers_of, terms
from ..models.inspection import has_formula_of, isometry
from .base import ExactGenerator
from .bessel import BesselExpansion, design_series, exact_circle
from .circulant import CirculantEmbedding, is_even
from .dense import DenseFactor
from .grid_covariance import grid_covariance
from .recursion import OURecursion
from .rowcolumn import RowColumn

EXACT: tuple[type[ExactGenerator], ...] = (
    RowColumn,
    OURecursion,
    CirculantEmbedding,
    BesselExpansion,
    DenseFactor,
)


@dataclass(frozen=True, eq=False)
class Case:
    """What is to be sampled, and the questions that the table puts to it."""

    model: gs.CovModel
    mesh: Mesh | None
    """None before the first call, when the choice is a guess."""
    tol: float
    conditioned: bool

    def suits(self, kind: type[ExactGenerator]) -> bool:
        return not kind.objection(self.model, self.mesh)

    @property
    def even_grid(self) -> Grid | None:
        return self.mesh if isinstance(self.mesh, Grid) and is_even(self.mesh) else None

    def is_on_the_globe(self) -> bool:
        return self.model.latlon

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
        return self.suits(RowColumn)

    def is_smooth_but_finer_than_the_grid(self) -> bool:
        """Tell whether the scales are so short that an FFT is clearly cheaper."""
        parts, grid = terms(self.model), self.even_grid
        if not (parts and grid and self.is_smooth_mixture()):
            return False
        matrix = isometry(self.model)
        longest_step = np.linalg.norm(matrix * np.array(grid.steps), axis=0).max()
        # From four steps on, a seed is promised to give one field of position.
        resolved = min(part.len_scale for part in parts) >= 3.999 * longest_step
        if resolved and all(has_formula_of(part, gs.Gaussian) for part in parts):
            return False
        rates = layers_of(parts, self.tol / 2).rates
        cells = sum(lattice_cells(matrix * rate**0.5, grid) for rate in rates)
        allowed = 40 if resolved or self.conditioned else 1
        return cells > allowed * grid.size + 1e4 * rates.size

    def is_markov(self) -> bool:
        mesh = self.mesh
        return self.suits(OURecursion) and not (
            mesh and self.is_small() and product_size(mesh) > 30 * mesh.size
        )

    def is_small(self) -> bool:
        return self.mesh is not None and self.suits(DenseFactor)

    def is_small_and_no_job_for_an_fft(self) -> bool:
        mesh, grid = self.mesh, self.even_grid
        if not self.is_small():
            return False
        if isinstance(mesh, Points) and mesh.size > 500:
            enclosing = enclosing_grid(mesh)  # A dense factor would take seconds.
            if enclosing and enclosing[0].size < 8 * mesh.size:
                grid = enclosing[0]
        return not grid or self.suits(OURecursion) or self._embeds_poorly(grid)

    def _embeds_poorly(self, grid: Grid) -> bool:
        model = self.model
        parts = [p for p in terms(model) if not (is_one_of(p, MIXTURES) or bands_of(p))]
        if not parts:
            return False
        covariance = grid_covariance(model, parts, grid)
        cells = complete_cells(covariance, grid.shape, self.tol * model.var)
        return cells > 1e4 + 2 * grid.size**2

    def is_on_an_even_grid(self) -> bool:
        return self.suits(CirculantEmbedding)

    def has_a_short_series(self) -> bool:
        model, mesh = self.model, self.mesh
        if not (mesh and model.var and self.suits(BesselExpansion)):
            return False
        series = design_series(model, mesh, None, self.tol)[0]
        return series.error <= 0.9 * self.tol * model.var


_TABLE: tuple[tuple[Callable[[Case], bool], type[Generator]], ...] = (
    (Case.is_on_the_globe, RandMeth),
    (Case.has_even_angles, BesselExpansion),
    (Case.is_smooth_but_finer_than_the_grid, CirculantEmbedding),
    (Case.is_smooth_mixture, RowColumn),
    (Case.is_markov, OURecursion),
    (Case.is_small_and_no_job_for_an_fft, DenseFactor),
    (Case.is_on_an_even_grid, CirculantEmbedding),
    (Case.has_a_short_series, BesselExpansion),
)


def best_generator(case: Case) -> type[Generator]:
    """Return the first row of the table that applies."""
    return next((kind for applies, kind in _TABLE if applies(case)), RandMeth)
