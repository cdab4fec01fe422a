"""The solver that keeps the seeded values of release 0.2.0, for its generators.

A seed keeps its values under a generator's name. The values depend on the order of the
data, and so on whether the iterative solver is judged accurate enough to be used.
Release 0.2.0 judged that with sums of at most 6e7 pairs, and without sums along series.
Its generators must judge in the same way, and so must chunks in space, which take
RowColumn. The price is an error of about 1e-4 for many data under a long, finite range.
Nothing else in the kriging depends on the release.
"""

from dataclasses import replace

from ...core.mesh import Floats
from ...generators.choice import GeneratorChoice
from ..covariances.among_data import DataCovariance
from ..covariances.among_points import PointCovariance
from ..covariances.sums.prices import AMONG_THE_DATA
from .choice import Solver, System, best_system, is_many

_WORKLOAD = replace(AMONG_THE_DATA, most_pairs=6e7, trusts_series=False)


def _system_of_0_2_0(covariance: DataCovariance, drift: Floats, workers: int) -> System:
    """Return `best_system`, judged with the sums of release 0.2.0."""
    # That release took only values of one variable at points, so only those are bound.
    if type(covariance.signal) is PointCovariance:
        signal = replace(covariance.signal, workload=_WORKLOAD)
        covariance = replace(covariance, signal=signal)
    return best_system(covariance, drift, workers)


def solver_for(choice: GeneratorChoice, count: int, *, split: bool) -> Solver:
    """Return the solver for `count` data. `split` is for a mesh chunked in space."""
    is_bound = split or choice.is_bound_to_released_seeds
    return _system_of_0_2_0 if is_bound and is_many(count) else best_system
