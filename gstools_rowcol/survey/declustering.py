"""Cell declustering: weights that undo the preferential clustering of samples.

A grid of cells is laid over the samples. With L cells occupied, a sample that is one of
n in its cell gets the weight 1 / (n L). The weights are averaged over shifted grids.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError
from scipy.stats import qmc

from ..core.arguments import is_integer
from ..core.mesh import Floats
from ..core.noise import point_keys
from ..labels.axes import ModelAxes, axis_names
from ..labels.coordinates import as_numbers
from ..labels.inputs import Positions, UserArray
from ..labels.layout import DataArray, Record, label
from ..labels.positions import count_coordinates, read_positions

_RULE = (
    "the step of the regular grid that leaves places as far from a sample, by the "
    "median, as these do within their convex hull"
)


def _spread_evenly(count: int, dim: int) -> Floats:
    """Return points (count, dim) of the Halton sequence, which fill the unit cube."""
    return qmc.Halton(dim, scramble=False).random(count + 1)[1:]


def _sparse_spacing(points: Floats) -> float:
    """Return the spacing of points (n, dim) in the sparsely sampled areas.

    It measures the median distance r to the nearest point, over their convex hull. On a
    regular grid with the same median, a ball of radius r fills half a cell, which gives
    that grid's step.
    """
    # Work along the principal axes, and drop those in which the points have no extent,
    # as across a transect or a section.
    points = points - points.mean(axis=0)
    _, sizes, axes = np.linalg.svd(points, full_matrices=False)
    points = points @ axes[sizes > 1e-7 * sizes[0]].T
    points -= points.min(axis=0)
    if not (dim := points.shape[1]):
        return 1.0
    probes = np.ptp(points, axis=0) * _spread_evenly(4000, dim)
    with suppress(QhullError, ValueError):  # Points on a line have no hull.
        planes = ConvexHull(points).equations
        inside = (probes @ planes[:, :-1].T + planes[:, -1] <= 0).all(axis=1)
        probes = probes[inside] if inside.sum() > 20 else probes
    ball = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1)
    return float(np.median(KDTree(points).query(probes)[0]) * (2 * ball) ** (1 / dim))


def _read_sizes(cell_size: UserArray, dim: int) -> Floats:
    sizes = as_numbers(cell_size, "cell_size").astype(np.float64).ravel()
    if sizes.size not in (1, dim) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(
            f"cell_size={cell_size!r} is out of range. Give one length > 0, or one for "
            f"each of the {dim} axes."
        )
    return np.broadcast_to(sizes, dim)


def declustering_weights(
    pos: Positions, cell_size: UserArray | None = None, *, origins: int = 32
) -> DataArray:
    """Return weights that undo the clustering of samples. They sum to 1.

    Each cell that holds samples gets the same weight, which those samples share.

    Parameters
    ----------
    pos : list of arrays, GeoSeries or GeoDataFrame
        The points (dim, n), in planar coordinates. One with a NaN gets no weight.
    cell_size : float, or one for each axis, optional
        The default is the spacing in the sparsely sampled areas: the step of the
        regular grid that leaves places as far from a sample, by the median, as these do
        within their convex hull. The result's attributes hold the size and the rule.
    origins : int
        The number of shifted grids of cells to average over.

    Examples
    --------
    >>> declustering_weights([0, 0, 10, 20], cell_size=5).values.round(3)
    array([0.167, 0.167, 0.333, 0.333])
    """
    if not (is_integer(origins) and origins >= 1):
        raise ValueError(f"origins={origins!r} is out of range. Give an int >= 1.")
    own = ModelAxes(axis_names(count_coordinates(pos), latlon=False, temporal=False))
    layout = read_positions(pos, "unstructured", own, None)
    points = layout.mesh.points().T
    known = ~np.isnan(points).any(axis=1)
    dim = points.shape[1]
    points = points[known] - points[known].min(axis=0)
    sizes = _read_sizes(
        _sparse_spacing(points) if cell_size is None else cell_size, dim
    )
    weights = np.zeros(known.size)
    for shift in _spread_evenly(origins, dim):
        cells = point_keys(np.floor(points / sizes + shift).T)
        _, cell, counts = np.unique(cells, return_inverse=True, return_counts=True)
        weights[known] += 1 / (counts[cell] * counts.size * origins)
    attrs = {
        "cell_size": sizes.copy(),
        "cell_size_rule": _RULE if cell_size is None else "given",
    }
    return label(layout, weights, "weight", Record(attrs))
