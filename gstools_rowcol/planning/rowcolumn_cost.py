"""The estimated time of rows and columns, in nanoseconds, without making a plan.

A smooth model is a sum of layers (Gaussian terms), each a moving average of noise on a
lattice. A *tap* is one lattice point in such an average. A rough model also has a
*near* part, finer than the mesh's spacing, which on a grid is noise at the nodes
convolved with a short kernel. If it is no mixture of Gaussians, it has a *smooth part*
too, on a lattice of its own, from which splines carry it to the mesh.
"""

import math

import numpy as np

from ..core.mesh import Floats, Grid, Mesh, bounding_box
from ..methods.rowcolumn.gaussian import lattice_cells
from ..methods.rowcolumn.lattice import triangular
from ..methods.rowcolumn.rough.near_on_grid import NodeLattice
from ..models.covariance import Covariance, layers_of
from .costs import Cost
from .radial_terms import can_split_rough_field
from .short_lags import neighbour_lags

# The dicts below are keyed by the dimension.
_LAYER = Cost(plan=3e5, member=1e5)
_LATTICE_CELL = Cost(member=14)
_TAPS = 18
"""The taps along each axis, at a tol of 1e-8."""
_TAP = Cost(member=0.25)
_SCALE_LEVELS = Cost(plan=2e7, member=2e6)
"""The fixed cost of a rough term."""
_NODE = {1: 40, 2: 50, 3: 120, 4: 800}
"""For each node of an even grid and each member, with a rough term."""
_NEAR_CELL = Cost(plan=1500, member=10)
"""For each cell in the window of the near kernel."""
_HALO_CELL = Cost(member=40)
"""For each cell that the near kernel's window adds round the grid."""
_DATUM_CELL = Cost(plan=600, member=4)
"""For each datum and each cell in the window of the near kernel."""
_NEAR_REACH = 3.5
"""The radius of the near kernel, in spacings of the mesh."""
_WHOLE_REACH = 3
"""The radius of the near kernel in ranges, if the whole term is near. The convolution
root of a model with a finite range reaches beyond that range."""
_LONGEST_REACH = 100
"""The longest range that is allowed for, in length scales."""
_POINT = {
    1: Cost(1200, 200),
    2: Cost(1800, 350),
    3: Cost(2500, 1200),
    4: Cost(1e4, 2e4),
}
"""For each scattered point or datum, with a rough term."""
_SMOOTH_PART = {1: 5e7, 2: 1e8, 3: 2e8, 4: 2e9}
"""The time to plan a smooth part."""
_SMOOTH_PART_SCALE = 0.45
"""In ranges. A mesh with a wider spacing needs no lattice for the smooth part."""
_SMOOTH_PART_STEPS = 30
"""The steps of the smooth part's lattice in one range, at a tol of 1e-3."""
_SMOOTH_PART_CELL = Cost(member=20)
_SPLINE_TAP = Cost(member=0.6)


def _spans(term: Covariance, mesh: Mesh) -> Floats:
    """Return the sides of a box round the mesh, in the term's length scales."""
    triangle = triangular(term.whitening)
    return np.abs(triangle) @ np.ptp(bounding_box(mesh), axis=1)


def _smooth_cost(term: Covariance, mesh: Mesh, data: int, tol: float) -> Cost:
    rates = layers_of([term], tol / 2).rates
    cost = rates.size * _LAYER
    points = data
    if isinstance(mesh, Grid):
        cells = sum(lattice_cells(term.isometry * rate**0.5, mesh) for rate in rates)
        cost += cells * _LATTICE_CELL
    else:
        points += mesh.size
    return cost + rates.size * points * (_TAPS**term.dim + 200) * _TAP


def _rough_cost(term: Covariance, mesh: Mesh, data: int, tol: float) -> Cost:
    dim = term.dim
    cost = _SCALE_LEVELS
    if isinstance(mesh, Grid) and can_split_rough_field(mesh):
        nodes = NodeLattice(term.whitening, mesh)
        spacing = nodes.spacing
        reach = _NEAR_REACH * spacing
        if (
            not (term.is_mixture or term.bands) and spacing >= _SMOOTH_PART_SCALE
        ):  # All of it is near.
            reach = _WHOLE_REACH * min(
                term.reach(tol * term.variance) / term.length, _LONGEST_REACH
            )
        taps = 2.0 * nodes.window(reach) + 3
        window = float(taps.prod())
        counts = np.array(mesh.shape)[nodes.live]
        cost += ((counts + taps).prod() - mesh.size) * _HALO_CELL
        cost += window * (_NEAR_CELL + data * _DATUM_CELL) + data * _POINT[dim]
        cost += Cost(member=_NODE[dim] * mesh.size)
    else:
        lags = term.whitening @ neighbour_lags(term.isometry, mesh)
        spacing = 2 * np.median(np.linalg.norm(lags, axis=0)) if lags.size else 0.0
        cost += (mesh.size + data) * _POINT[dim]
    if term.is_mixture or term.bands:
        return cost
    cost += Cost(plan=_SMOOTH_PART[dim])
    if spacing >= _SMOOTH_PART_SCALE:
        return cost
    steps = _SMOOTH_PART_STEPS * math.sqrt(1e-3 / max(tol, 1e-4))
    cells = min(
        np.prod(steps * (_spans(term, mesh) + 2)), (mesh.size + data) * steps**dim
    )
    return (
        cost
        + cells * _SMOOTH_PART_CELL
        + (mesh.size + data) * (6**dim + 100) * _SPLINE_TAP
    )


def rows_cost(covariance: Covariance, mesh: Mesh, data: int, tol: float) -> Cost:
    """Return the cost of sampling all terms on the mesh, and at `data` more points."""
    costs = (
        (_smooth_cost if term.is_smooth else _rough_cost)(term, mesh, data, tol)
        for term in covariance.terms
    )
    return sum(costs, Cost())
