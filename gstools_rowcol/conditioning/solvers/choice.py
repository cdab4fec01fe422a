"""The choice between the dense and the iterative solver of the kriging system."""

from collections.abc import Callable

from ...core.memory import fits_in_memory, require_memory
from ...core.mesh import Floats
from ...core.progress import first_part
from ..covariances.among_data import DataCovariance
from ..covariances.among_points import ALL
from .dense import DenseSystem
from .iterative import MOST_MATRIX_COST, IterativeSystem, NoConvergence

System = DenseSystem | IterativeSystem
Solver = Callable[[DataCovariance, Floats, int], System]
"""Sets up a system from the matrix of the data, their drift terms and the threads."""

MANY_DATA = 4000
"""Up to this many data, the dense system's pivoted factor takes about a second.

A seed's values depend on that factor's order of the data, and so on this number.
"""
MOST_FOR_A_FALLBACK = 30_000
"""The dense system of more data takes over 20 GB, so any solve that converges wins."""
_FOR_MANY_DATA = (
    "So many need a stationary model, which is radial or nested in up to 3-D unless "
    "they lie on a grid. Thin the data, or condition one window of them at a time."
)
_FOR_FRAIL_DATA = (
    "They lie so close for this model that only the dense solver is accurate. Add a "
    "nugget or cond_err, take a rougher model, or thin the data."
)


def dense_bytes(count: int) -> float:
    """Return the bytes of the dense system: a matrix, and two copies of its factor."""
    return 24.0 * count**2


def dense_system(
    covariance: DataCovariance,
    drift: Floats,
    workers: int,
    *,
    determined: float = 1e-12,
    remedy: str = _FOR_MANY_DATA,
) -> DenseSystem:
    """Form the matrix of the data and factor it, or raise if memory is too small.

    `determined` is as in `DenseSystem`, and `remedy` is the advice in that error.
    """
    job = f"Kriging with {covariance.count:,} data"
    require_memory(dense_bytes(covariance.count), job, remedy)
    with first_part(0.3):
        matrix = covariance.matrix(ALL, workers)
    return DenseSystem(matrix, drift, determined, workers)


def is_many(count: int) -> bool:
    """Tell whether so many data may go to the iterative solver."""
    return count > MANY_DATA


def best_system(covariance: DataCovariance, drift: Floats, workers: int) -> System:
    """Return the dense system for few data, and else the iterative one if accurate.

    The two order the data differently, and so give a seed different values. The choice
    therefore never depends on the free memory, which can only refuse the system chosen.
    """
    count = covariance.count
    is_few = not is_many(count) and covariance.signal.matrix_cost <= MOST_MATRIX_COST
    if is_few or not covariance.signal.can_iterate:
        return dense_system(covariance, drift, workers)
    try:
        system = IterativeSystem(covariance, drift, workers)
        if count > MOST_FOR_A_FALLBACK:
            system.require_convergence()
            return system
        if system.copes():
            return system
    except NoConvergence:
        if not fits_in_memory(dense_bytes(count)):
            raise  # Both refuse the job, and this error has the better remedy.
    return dense_system(covariance, drift, workers, remedy=_FOR_FRAIL_DATA)
