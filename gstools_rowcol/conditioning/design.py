"""The data without their values, and the kriging system that suits them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..core.kernel import Kernel
from ..core.memory import fits_in_memory, require_memory
from ..core.mesh import Floats
from ..core.progress import first_part
from .kriging_system import KrigingSystem
from .many_data.system import MANY_DATA, IterativeSystem, NoConvergence, can_iterate

System = KrigingSystem | IterativeSystem


@dataclass(frozen=True, eq=False)
class Design:
    """All about the data but their values."""

    points: Floats
    """(dim, n)"""
    errors: Floats
    """The variances of measurement."""
    drift: Floats
    """(n, p)"""
    exact: bool
    """Whether the errors are the nugget of the field itself."""

    def equals(self, other: "Design") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))

    @property
    def dense_bytes(self) -> float:
        return 24.0 * self.errors.size**2


@dataclass(frozen=True, eq=False)
class Observations:
    design: Design
    values: Floats
    """Less the trend, the normalizer and the mean."""
    given: Floats
    """As the user knows them."""


def dense_system(
    kernel: Kernel, design: Design, workers: int, determined: float = 1e-12
) -> KrigingSystem:
    require_memory(
        design.dense_bytes,
        f"Kriging with {design.errors.size:,} data",
        "So many need a radial or nested model in up to 3-D, or must lie on a grid. "
        "Thin the data, or condition one window of them at a time.",
    )
    places = kernel.places(design.points)
    with first_part(0.3):
        matrix = kernel.matrix(places, places, workers)
    matrix[np.diag_indices_from(matrix)] += design.errors
    if design.exact:  # One place has one nugget.
        pairs = KDTree(places).query_pairs(kernel.same_place, output_type="ndarray")
        first, second = pairs.T
        matrix[first, second] = matrix[second, first] = matrix[first, first]
    return KrigingSystem(matrix, design.drift, determined, workers)


def best_system(
    kernel: Kernel, design: Design, workers: int, *, as_released: bool
) -> System:
    """Iterate on many data, unless that is frail and the dense factor fits."""
    if design.errors.size <= MANY_DATA or not can_iterate(kernel, design.points):
        return dense_system(kernel, design, workers)
    fits = fits_in_memory(design.dense_bytes)
    pinned = design.exact | (design.errors == 0)
    try:
        system = IterativeSystem(
            kernel,
            design.points,
            design.errors,
            pinned,
            design.drift,
            workers,
            as_released=as_released,
        )
        if not fits or system.copes():
            return system
    except NoConvergence:
        if not fits:
            raise
    return dense_system(kernel, design, workers)
