"""The rules of generator="auto"."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..core.accuracy import CHEAP_TOL
from ..core.kernel import same_place
from ..core.mesh import Floats, Grid, Mesh, Points, Polar, is_even
from ..core.subset import enclosing_grid, product_size
from ..methods.bessel.harmonics import factor_bytes
from ..methods.circulant.embedding import complete_cells
from ..methods.rowcolumn.gaussian import lattice_cells
from ..models.covariance import Covariance, layers_of
from .bessel import Bessel, design_series, exact_circle, is_smooth_within
from .circulant import Embedding
from .dense import BEARABLE_POINTS, QUICK_POINTS, Dense
from .grid_covariance import grid_covariance
from .method import Method
from .recursion import MOST_NODES_FOR_A_POINT, Recursion
from .rowcolumn import RowsAndColumns
from .zonal import MOST_ENTRIES, Zonal, zonal_entries

METHODS = Zonal(), Recursion(), RowsAndColumns(), Embedding(), Bessel(), Dense()
"""In the order in which errors recommend them."""
ZONAL, RECURSION, ROWS, EMBEDDING, BESSEL, DENSE = METHODS

_MOST_PREDICTED = 8000
"""The data off the nodes that are drawn from predictors, in time data^2."""
_ZONAL_ENTRIES_FOR_A_NODE = 1000
_FEW_ZONAL_ENTRIES = 1e7
"""Within these, the zonal plan takes as long as a few fields of rows and columns."""
_MODEST_POLAR_BYTES = 5e8
_RESOLVED_STEPS = 3.999
"""From four steps in a length scale on, a seed promises one field of position."""
_PRICE_OF_POSITION = 40
"""The lattice cells for a node that one field of position, or exact data, are worth."""
_FEW_CELLS = 1e4
"""So many cost no more than the fixed overhead of any plan."""
_MOST_NODES_FOR_A_FILLED_ONE = 8
"""Points fill a grid if they hold over an eighth of its nodes."""
_FEW_POINTS = 500
"""Above these, a dense factor takes longer than an FFT."""
_SLOW_PADDING_IN_4D = 80
"""In cells for a node, beyond `_FEW_CELLS_IN_4D`."""
_FEW_CELLS_IN_4D = 1e5
_LEAST_CHEAP_TOL_IN_4D = 1e-5
_SERIES_SHARE = 0.9
"""Of `tol`. The factors of the series take the rest."""


@dataclass(frozen=True, eq=False)
class Case:
    """What is to be sampled, and the questions that the table puts to it."""

    covariance: Covariance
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

    def suits(self, method: Method) -> bool:
        return not method.objection(self.covariance, self.mesh)

    @property
    def even_grid(self) -> Grid | None:
        return self.mesh if isinstance(self.mesh, Grid) and is_even(self.mesh) else None

    def has_even_longitudes(self) -> bool:
        mesh = self.mesh
        if not (self.covariance.variance and self.suits(ZONAL)):
            return False
        if mesh is None:
            return True
        modest = _ZONAL_ENTRIES_FOR_A_NODE * mesh.size + _FEW_ZONAL_ENTRIES
        if zonal_entries(mesh) > min(MOST_ENTRIES, modest):
            return False
        if self.data is None:
            return True
        tree = KDTree(mesh.points().T, balanced_tree=False, compact_nodes=False)
        gaps = tree.query(self.data.T)[0]
        return bool(gaps.max() <= same_place(self.covariance.length))

    def has_even_angles(self) -> bool:
        covariance, mesh = self.covariance, self.mesh
        if not (isinstance(mesh, Polar) and covariance.variance and self.suits(BESSEL)):
            return False
        if not (circle := exact_circle(covariance, mesh)):
            return False
        size = factor_bytes(mesh.radii.size, circle[0].size // 2)
        modest = size < _MODEST_POLAR_BYTES
        # Rows and columns are exact between the nodes too.
        return not self.is_smooth_mixture() or (modest and not self.conditioned)

    def is_smooth_mixture(self) -> bool:
        return self.covariance.is_smooth

    def is_radial(self) -> bool:
        return self.suits(ROWS)

    def is_split_in_space(self) -> bool:
        return self.split and bool(
            self.mesh and ROWS.splits(self.covariance, self.mesh)
        )

    def is_smooth_but_finer_than_the_grid(self) -> bool:
        """Tell whether the scales are so short that an FFT is clearly cheaper."""
        terms, grid = self.covariance.terms, self.even_grid
        if not (terms and grid and self.is_smooth_mixture()):
            return False
        if self.covariance.is_nested:
            cases = (replace(self, covariance=term) for term in terms)
            return any(map(Case.is_smooth_but_finer_than_the_grid, cases))
        matrix = self.covariance.isometry
        longest_step = np.linalg.norm(matrix * np.array(grid.steps), axis=0).max()
        shortest = min(term.len_scale for term in terms)
        resolved = shortest >= _RESOLVED_STEPS * longest_step
        if resolved and all(term.is_gaussian for term in terms):
            return False
        rates = layers_of(terms, self.fine_tol / 2).rates
        cells = sum(lattice_cells(matrix * rate**0.5, grid) for rate in rates)
        price = _PRICE_OF_POSITION if resolved or self.conditioned else 1
        return cells > price * grid.size + _FEW_CELLS * rates.size

    @cached_property
    def _filled_grid(self) -> Grid | None:
        """The even grid that the mesh is, or fills much of."""
        if self.mesh is None or self.even_grid:
            return self.even_grid
        enclosing = enclosing_grid(self.mesh)
        most = _MOST_NODES_FOR_A_FILLED_ONE * self.mesh.size
        return enclosing[0] if enclosing and enclosing[0].size < most else None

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
        if self.covariance.is_exponential_line:
            return bool(mesh) and (
                not self._filled_grid or self.has_data_between_nodes()
            )
        return self.suits(RECURSION) and not (
            mesh
            and self.is_small()
            and product_size(mesh) > MOST_NODES_FOR_A_POINT * mesh.size
        )

    def is_small(self) -> bool:
        return self.mesh is not None and self.mesh.size <= QUICK_POINTS

    def is_bearable(self) -> bool:
        return self.mesh is not None and self.mesh.size <= BEARABLE_POINTS

    def is_small_and_no_job_for_an_fft(self) -> bool:
        if not (self.mesh and self.is_small()):
            return False
        size = self.mesh.size
        many = isinstance(self.mesh, Points) and size > _FEW_POINTS
        grid = self._filled_grid if many else self.even_grid
        if not grid or (self.covariance.is_separable and self.suits(RECURSION)):
            return True
        awkward = self.has_data_between_nodes() and size <= QUICK_POINTS / 3
        return awkward or self._embeds_poorly(grid) or self.is_slow_to_embed()

    def is_a_mixture_with_data_between_nodes(self) -> bool:
        exact = all(term.is_mixture or term.bands for term in self.covariance.terms)
        return exact and self.is_radial() and self.has_data_between_nodes()

    def has_many_data_between_nodes(self) -> bool:
        many = self.data is not None and self.data.shape[1] > _MOST_PREDICTED
        return many and self.is_radial() and self.has_data_between_nodes()

    def is_slow_to_embed(self) -> bool:
        """Tell whether a 4-D grid needs much padding, and a loose `tol` spares it."""
        loose = (self.tol or 1) >= _LEAST_CHEAP_TOL_IN_4D
        in_4d = self.covariance.dim == 4 and loose and self.is_radial()
        if not (in_4d and (grid := self._filled_grid)):
            return False
        terms = [term for term in self.covariance.terms if not term.bands]
        slow = _SLOW_PADDING_IN_4D * grid.size + _FEW_CELLS_IN_4D
        return self._padded_cells(terms, grid) > slow

    def _embeds_poorly(self, grid: Grid) -> bool:
        """Tell whether the padding outgrows a dense matrix and its factor."""
        terms = [t for t in self.covariance.terms if not (t.has_law or t.bands)]
        return self._padded_cells(terms, grid) > _FEW_CELLS + 2 * grid.size**2

    def _padded_cells(self, terms: Sequence[Covariance], grid: Grid) -> float:
        if not terms:
            return 0.0
        lags = grid_covariance(self.covariance, terms, grid)
        return complete_cells(
            lags, grid.shape, self.fine_tol * self.covariance.variance
        )

    def is_on_an_even_grid(self) -> bool:
        grid = self.mesh is None or self.even_grid or enclosing_grid(self.mesh)
        return bool(grid) and not self.covariance.on_the_globe

    def is_on_a_tilted_grid(self) -> bool:
        return self.suits(EMBEDDING) and not (self.conditioned and self.is_radial())

    def has_a_short_series(self) -> bool:
        covariance, mesh = self.covariance, self.mesh
        if not (mesh and covariance.variance and self.suits(BESSEL)):
            return False
        if self.conditioned or not is_smooth_within(covariance, mesh, self.fine_tol):
            return False
        series = design_series(covariance, mesh, None, self.fine_tol)[0]
        return series.error <= _SERIES_SHARE * self.fine_tol * covariance.variance


@dataclass(frozen=True)
class Row:
    applies: Callable[[Case], bool]
    method: Method
    on_trial: bool = False
    """Whether later rows get their turn if its plan falls short."""


_TABLE = (
    Row(Case.is_split_in_space, ROWS),
    Row(Case.has_even_longitudes, ZONAL, on_trial=True),
    Row(Case.has_even_angles, BESSEL, on_trial=True),
    Row(Case.is_smooth_but_finer_than_the_grid, EMBEDDING, on_trial=True),
    Row(Case.is_smooth_mixture, ROWS),
    Row(Case.is_markov, RECURSION),
    Row(Case.has_many_data_between_nodes, ROWS),
    Row(Case.is_small_and_no_job_for_an_fft, DENSE),
    Row(Case.is_a_mixture_with_data_between_nodes, ROWS, on_trial=True),
    Row(Case.is_slow_to_embed, ROWS, on_trial=True),
    Row(Case.is_on_an_even_grid, EMBEDDING, on_trial=True),
    Row(Case.has_a_short_series, BESSEL),
    Row(Case.is_on_a_tilted_grid, EMBEDDING, on_trial=True),
    Row(Case.is_small, DENSE),
    Row(Case.is_radial, ROWS, on_trial=True),
    Row(Case.is_bearable, DENSE),
)


def rows_for(case: Case) -> Iterator[Row]:
    """Yield the rows that apply, in order, each method once."""
    seen = set()
    for row in _TABLE:
        if row.method not in seen and row.applies(case):
            seen.add(row.method)
            yield row
