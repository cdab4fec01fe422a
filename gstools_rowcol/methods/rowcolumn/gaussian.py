"""The choice of a sampler for the Gaussian covariance ``variance * exp(-|W x|^2)``.

W, the `whitening`, maps a lag to coordinates in which the model is isotropic with unit
scale. The field is a moving average of white noise on a lattice, an even auxiliary
grid. The samplers differ in how they evaluate that on the mesh.
"""

import math

import numpy as np

from ...core.mesh import Floats, Grid, Mesh
from ...core.sampler import Sampler, WhiteSampler
from .lattice import Lattice
from .lattice_at_points import PointSampler
from .lattice_on_grid import GridSampler
from .lattice_on_line import LineSampler
from .lattice_tiles import NORMAL_COST, Tiling


def _neighbour_correlation(whitening: Floats, grid: Grid) -> float:
    """Bound the correlation between any two distinct nodes."""
    reaches = np.linalg.norm(np.linalg.inv(whitening), axis=1)
    gaps = (grid.whole.least_gaps / reaches).tolist()
    # A lone node has no step, so it must agree with any grid that holds it.
    return 1.0 if min(gaps) == math.inf else math.exp(-(min(*gaps, 30) ** 2))


def _correlation_along_x(whitening: Floats, grid: Grid) -> float:
    """Return the correlation of the nearest nodes along the first axis.

    It needs no inverse, so it is a quick first test of whether the nodes correlate.
    """
    lag = grid.whole.least_gaps[0] * math.hypot(*whitening[:, 0])
    return math.exp(-(min(lag, 30) ** 2))


def gaussian_sampler(
    whitening: Floats,
    variance: float,
    mesh: Mesh,
    tol: float,
    margin: int = 0,
    *,
    shortcuts: bool = True,
) -> Sampler:
    """Plan the cheapest sampler whose error is within `tol` times the variance.

    With `shortcuts`, a grid whose nodes hardly correlate gets plain white noise.
    Without them, the field agrees with the one drawn at points between the nodes.
    `margin` is as in `Lattice`.
    """
    lattice = Lattice.design(whitening, variance, tol, margin)
    if isinstance(mesh, Grid):
        may_be_white = shortcuts and _correlation_along_x(whitening, mesh) <= tol
        if may_be_white and (most := _neighbour_correlation(whitening, mesh)) <= tol:
            return WhiteSampler(mesh, variance, variance * most)
        if line := LineSampler.plan(lattice, mesh):
            return line
        tiling = Tiling(lattice, mesh)
        if tiling.cost < 1e6 + mesh.size * math.prod(lattice.taps) * NORMAL_COST:
            return GridSampler(lattice, mesh, tiling)
    return PointSampler(lattice, mesh)


def lattice_cells(whitening: Floats, grid: Grid) -> float:
    """Estimate how many lattice values a grid needs, as a measure of its cost."""
    lattice = Lattice.design(whitening, 1.0, 1e-8)
    spans = np.diag(lattice.transform) * [np.ptp(axis) for axis in grid.axes]
    cells = np.minimum(spans + lattice.taps, np.multiply(grid.shape, lattice.taps))
    # After the first pass, the array has mesh nodes along the first axis, and still
    # lattice cells along the others.
    return float(max(cells[0], grid.shape[0] / 4) * cells[1:].prod())
