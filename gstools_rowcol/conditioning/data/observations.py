"""The data without their values, and the kriging system that suits them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...core.memory import fits_in_memory, require_memory
from ...core.mesh import Floats, Ints
from ...core.progress import first_part
from ..covariances.among_points import ALL, PointCovariance, Rows
from ..solvers.dense import DenseSystem
from ..solvers.iterative import (
    MANY_DATA,
    MOST_MATRIX_COST,
    IterativeSystem,
    NoConvergence,
)
from .places import Rounding
from .supports.supports import Supports

System = DenseSystem | IterativeSystem

_MOST_FOR_A_FALLBACK = 30_000
"""The dense system of more data takes over 20 GB, so any solve that converges wins."""
_FOR_MANY_DATA = (
    "So many need a stationary model, which is radial or nested in up to 3-D unless "
    "they lie on a grid. Thin the data, or condition one window of them at a time."
)
_FOR_FRAIL_DATA = (
    "They lie so close for this model that only the dense solver is accurate. Add a "
    "nugget or cond_err, take a rougher model, or thin the data."
)


@dataclass(frozen=True, eq=False)
class Design:
    """All about the data but their values."""

    points: Floats
    """(dim, n)"""
    errors: Floats
    """The variances of measurement."""
    drift: Floats
    """(n, p)"""
    exact: np.ndarray
    """Marks the errors that are the nugget of the field itself."""
    supports: Supports | None = None
    """None if all the data are values at `points`."""
    rounding: Rounding = ()

    def equals(self, other: "Design") -> bool:
        alike = self.supports is other.supports and self.rounding == other.rounding
        return alike and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("points", "errors", "drift", "exact")
        )

    def take(self, rows: Ints) -> "Design":
        columns = self.errors[rows], self.drift[rows], self.exact[rows]
        supports = self.supports and self.supports.take(rows)
        return Design(self.points[:, rows], *columns, supports, self.rounding)

    @property
    def dense_bytes(self) -> float:
        return 24.0 * self.errors.size**2


@dataclass(frozen=True, eq=False)
class Observations:
    design: Design
    values: Floats
    """Less the trend, the normalizer and the mean. NaN where `bounds` count."""
    given: Floats
    """As the user knows them."""
    means: Floats
    """The field's own at each datum."""
    rows: Ints
    """Their numbers in the user's table."""
    entries: Ints
    """The same, if the tables of all calls of `condition` were one."""
    bounds: Floats | None = None
    """(2, n), like `values`. None if all have a value."""
    variables: np.ndarray | None = None
    """The name of each one's variable, if there are several."""

    def _of(self, datum: int) -> str:
        return "" if self.variables is None else f" of {self.variables[datum]!r}"

    def shown(self, datum: int) -> str:
        place = name_point(self.design.points[:, datum])
        return f"{self.given[datum]:.6g}{self._of(datum)} at {place}"

    def name(self, datum: int) -> str:
        value = self.given[datum]
        place = name_point(self.design.points[:, datum])
        return f"row {self.rows[datum]}{self._of(datum)} at {place}" + (
            "" if np.isnan(value) else f" with {value:g}"
        )

    def take(self, rows: Ints) -> "Observations":
        columns = self.values[rows], self.given[rows], self.means[rows]
        numbers = self.rows[rows], self.entries[rows]
        bounds = None
        if self.bounds is not None and np.isnan(self.values[rows]).any():
            bounds = self.bounds[:, rows]
        variables = None if self.variables is None else self.variables[rows]
        design = self.design.take(rows)
        return Observations(design, *columns, *numbers, bounds, variables)


def name_point(point: Floats) -> str:
    return f"({', '.join(f'{x:.15g}' for x in point)})"


def data_matrix(
    among: PointCovariance, design: Design, rows: Rows, workers: int
) -> Floats:
    """Return the covariances of some data with all, errors included."""
    matrix = among.matrix(rows, workers)
    numbers = np.arange(design.errors.size)[rows]
    matrix[np.arange(numbers.size), numbers] += design.errors[numbers]
    if (exact := np.flatnonzero(design.exact)).size:  # One place has one nugget.
        tree = KDTree(among.places[exact])
        row_of = np.full(design.errors.size, -1)
        pairs = exact[tree.query_pairs(among.kernel.same_place, output_type="ndarray")]
        row_of[numbers] = np.arange(numbers.size)
        first, second = np.vstack([pairs, pairs[:, ::-1]]).T
        second = second[row_of[first] >= 0]
        first = first[row_of[first] >= 0]
        matrix[row_of[first], second] = matrix[row_of[first], first]
    return matrix


def dense_system(
    among: PointCovariance,
    design: Design,
    workers: int,
    determined: float = 1e-12,
    *,
    remedy: str = _FOR_MANY_DATA,
) -> DenseSystem:
    job = f"Kriging with {design.errors.size:,} data"
    require_memory(design.dense_bytes, job, remedy)
    with first_part(0.3):
        matrix = data_matrix(among, design, ALL, workers)
    return DenseSystem(matrix, design.drift, determined, workers)


def best_system(
    among: PointCovariance, design: Design, workers: int, *, as_released: bool
) -> System:
    """Return the dense system for few data, and else the iterative one if it copes.

    The two order the data differently, and so give a seed different values. The choice
    therefore never looks at the memory, which may only refuse the system chosen.
    """
    count = design.errors.size
    is_few = count <= MANY_DATA and among.matrix_cost <= MOST_MATRIX_COST
    if is_few or not among.can_iterate:
        return dense_system(among, design, workers)
    pinned = design.exact | (design.errors == 0)
    try:
        system = IterativeSystem(
            among,
            design.errors,
            pinned,
            design.drift,
            workers,
            as_released=as_released,
        )
        if count > _MOST_FOR_A_FALLBACK:
            system.require_convergence()
            return system
        if system.copes():
            return system
    except NoConvergence:
        if not fits_in_memory(design.dense_bytes):
            raise  # Both refuse the job, and this error has the better remedy.
    return dense_system(among, design, workers, remedy=_FOR_FRAIL_DATA)
