"""The rules of generator="auto"."""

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


def _lattice_is_wasteful(
    model: gs.CovModel, grid: Grid, tol: float, conditioned: bool
) -> bool:
    """Tell whether the scales are so short that an FFT is clearly cheaper."""
    parts, matrix = terms(model), isometry(model)
    if not parts:
        return False
    longest_step = np.linalg.norm(matrix * np.array(grid.steps), axis=0).max()
    # From four steps on, a seed is promised to give one field of position.
    resolved = min(part.len_scale for part in parts) >= 3.999 * longest_step
    if resolved and all(has_formula_of(part, gs.Gaussian) for part in parts):
        return False
    rates = layers_of(parts, tol / 2).rates
    cells = sum(lattice_cells(matrix * rate**0.5, grid) for rate in rates)
    return cells > (40 if resolved or conditioned else 1) * grid.size + 1e4 * rates.size


def _embeds_poorly(model: gs.CovModel, grid: Grid, tol: float) -> bool:
    parts = [p for p in terms(model) if not (is_one_of(p, MIXTURES) or bands_of(p))]
    if not parts:
        return False
    cells = complete_cells(
        grid_covariance(model, parts, grid), grid.shape, tol * model.var
    )
    return cells > 1e4 + 2 * grid.size**2


def best_generator(
    model: gs.CovModel, mesh: Mesh | None, tol: float, conditioned: bool
) -> type[Generator]:
    """Return the fastest exact generator, or RandMeth. With no mesh, a guess.

    A conditioned field leans to RowColumn, which is exact between the nodes too.
    """
    if model.latlon:
        return RandMeth
    even = mesh if isinstance(mesh, Grid) and is_even(mesh) else None
    lattice = not RowColumn._objection(model, mesh)
    expands = model.var > 0 and not BesselExpansion._objection(model, mesh)
    if expands and isinstance(mesh, Polar) and (circle := exact_circle(model, mesh)):
        modest = factor_bytes(mesh.radii.size, circle[0].size // 2) < 5e8
        if not lattice or (modest and not conditioned):
            return BesselExpansion
    if lattice:
        wasteful = even and _lattice_is_wasteful(model, even, tol, conditioned)
        return CirculantEmbedding if wasteful else RowColumn
    small = mesh is not None and not DenseFactor._objection(model, mesh)
    if not OURecursion._objection(model, mesh):
        sparse = mesh is not None and product_size(mesh) > 30 * mesh.size
        return DenseFactor if small and sparse else OURecursion
    if small and isinstance(mesh, Points) and mesh.size > 500:
        enclosing = enclosing_grid(mesh)  # A dense factor would take seconds.
        even = enclosing[0] if enclosing and enclosing[0].size < 8 * mesh.size else None
    if small and (not even or _embeds_poorly(model, even, tol)):
        return DenseFactor
    if mesh is None or not CirculantEmbedding._objection(model, mesh):
        return CirculantEmbedding
    if (
        expands
        and design_series(model, mesh, None, tol)[0].error <= 0.9 * tol * model.var
    ):
        return BesselExpansion
    return RandMeth
