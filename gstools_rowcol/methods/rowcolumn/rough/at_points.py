"""A rough field at scattered points, as a sum of independent scale levels.

A point takes the coarse, *far* levels from lattices of noise. Going to finer levels, a
group of points *leaves* the lattices once its points have few neighbours within
*reach*, the distance over which the remaining levels correlate. It draws all those
*near* levels at once, from their sparse covariance matrix. No point that stays is
within reach of one that leaves, so the two need not share the finer levels.
"""

import math

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ....core.memory import require_memory
from ....core.mesh import Floats, Ints, Mesh
from ....core.noise import Noise, point_keys
from ....core.progress import steps
from ....core.sampler import TASK_NODES, Addressed, SumSampler, deliver, sampled
from ....core.threads import runs
from ....kernels.pairs import close_pairs
from ....kernels.radial import RadialTable
from ...sparse.points import distinct_points_of, quick_tree
from ...sparse.root import MOST_DEGREE, degree_needed, greatest_row_sum
from .cusp import Correlation
from .far import OnSomePoints, far_parts, lattice_at, places_of
from .near_at_points import NearPoints
from .scales import NoiseChild, Scales

_NEIGHBOURS = {1: 3, 2: 8, 3: 40, 4: 60}
"""By dimension, the usual count of neighbours within reach at which points leave. More
would be no cheaper, and would take from the lattices scales that the points resolve."""
_MOST_NEIGHBOURS = 100
"""The most neighbours with which points leave at the level of the smooth part."""
_FREE_NORMALS = 2e5
"""All points stay on the lattices while that takes no more normals than this. So a few
points match the field on any other mesh."""
_BYTES_PER_POINT = 2500


def _in_crowded_cells(places: Floats, side: float, most: int) -> np.ndarray:
    """Mark the places that lie in a cube of this `side` with over `most` places."""
    keys = point_keys(np.floor(places / side))
    shared_bins = (keys % np.uint64(len(keys))).astype(np.intp)
    if np.bincount(shared_bins).max() <= most:  # The usual case needs no sort.
        return np.zeros(len(keys), bool)
    ranked = np.sort(keys)
    crowded = ranked[most:][ranked[most:] == ranked[:-most]]
    return np.isin(keys, crowded, kind="sort")  # NumPy 2.0's table overflows on keys.


def _covariances(
    covariance: Correlation, reach: float, places: Floats, pairs: Ints
) -> Floats:
    """Return the covariances (m,) of the `pairs` (2, m) of places."""
    distances = np.sqrt(sum((x.take(pairs[0]) - x.take(pairs[1])) ** 2 for x in places))
    return RadialTable(covariance, reach)(distances)


class _Crowd:
    """The points that are still on the lattices."""

    def __init__(self, places: Floats, index: Ints) -> None:
        self.tree = quick_tree(places)
        self.places = places
        self.index = index
        some = places[:, :: 1 + index.size // 300].T
        self._ranked = self.tree.query(some, 1 + np.arange(_MOST_NEIGHBOURS + 1))[0]

    def is_sparse(self, reach: float, neighbours: int) -> bool:
        """Tell whether most points have fewer than `neighbours` others within `reach`.

        This is judged from a sample, and half of it is enough.
        """
        return bool(np.mean(self._ranked[:, neighbours] > reach) >= 0.5)

    def leavers(self, reach: float, neighbours: int) -> tuple[np.ndarray, Ints]:
        """Return the mask of the points that may leave, and their close pairs (2, m).

        Points within `reach` of each other form groups. A group leaves as a whole, if
        it has at most `neighbours` pairs for each point and touches no crowded cell.
        """
        count = self.index.size
        # Listing the pairs of a crowded cell could take any amount of memory.
        held = _in_crowded_cells(self.places, reach, 2 * neighbours + 12)
        calm = ~held
        if calm.all():
            pairs = close_pairs(self.tree, reach)
        else:
            among = np.flatnonzero(calm)
            pairs = among[close_pairs(quick_tree(self.places[:, calm]), reach)]
            crowded = quick_tree(self.places[:, ~calm])
            gaps = crowded.query(self.places[:, calm].T, distance_upper_bound=reach)[0]
            held[calm] = np.isfinite(gaps)
        pairs = np.ascontiguousarray(pairs, np.int32)
        links = scipy.sparse.coo_array(
            (np.ones(pairs.shape[1], bool), pairs), (count, count)
        )
        groups, group = connected_components(links, directed=False)
        links_in = np.bincount(group[pairs[0]], minlength=groups)
        sparse = links_in <= neighbours * np.bincount(group)
        sparse[group[held]] = False
        leaving = sparse[group]
        return leaving, pairs if leaving.all() else pairs[:, leaving[pairs[0]]]


def _neighbours_at(scales: Scales, level: int, reach: float, dim: int) -> int:
    """Return the count of neighbours within `reach` at which points leave a level."""
    if not (scales.smooth_part and level == 0):
        return _NEIGHBOURS[dim]
    # The smooth part needs a fine lattice, so points leave it as soon as their spacing
    # is as long as its scale. This is the count within reach at that spacing.
    ball = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1)
    return int(min(ball * (reach / scales.smooth_scale) ** dim, _MOST_NEIGHBOURS))


def _free_levels(scales: Scales, dim: int, count: int) -> int:
    """Return how many levels `count` points can take within `_FREE_NORMALS`."""
    normals = 0.0
    for level in range(scales.lengths.size):
        if scales.smooth_part and level == 0:
            normals += count * scales.smooth_part.convolution.kernel.size / 10
        else:
            normals += count * math.prod(lattice_at(scales, np.eye(dim), level).taps)
        if normals > _FREE_NORMALS:
            return level
    return scales.lengths.size


def _near_parts(
    scales: Scales, whitening: Floats, points: Floats
) -> tuple[list[Addressed], Ints]:
    """Return the near samplers, and the number of far levels of each point."""
    dim, count = points.shape
    depths = np.full(count, scales.lengths.size)
    parts: list[Addressed] = []
    places = places_of(whitening, points - points[:, :1])
    # Lattices finer than this cannot be addressed so far from the origin.
    finest = 1e-13 * np.abs(whitening).sum(axis=0) @ np.abs(points).max(axis=1)
    resolved = int((scales.lengths > finest).sum())
    crowd = _Crowd(places, np.arange(count))
    cut = scales.allowed / 8
    for level in range(min(_free_levels(scales, dim, count), resolved), depths[0]):
        covariance, reach = scales.near(level, cut)
        reach = max(reach, 1e-300)
        variance = float(covariance(np.zeros(1))[0])
        neighbours = _neighbours_at(scales, level, reach, dim)
        if level >= resolved:
            leaving = np.ones(crowd.index.size, bool)
            pairs = close_pairs(crowd.tree, reach)
        elif crowd.is_sparse(reach, neighbours):
            leaving, pairs = crowd.leavers(reach, neighbours)
        else:
            continue
        values = _covariances(covariance, reach, crowd.places, pairs)
        top = greatest_row_sum(variance, pairs, values, leaving.size)
        if degree_needed(top, 2 * scales.allowed) > MOST_DEGREE and level < resolved:
            # The root would take too many terms, so only points without pairs leave.
            leaving[pairs.ravel()] = False
            pairs = pairs[:, :0]
            values = values[:0]
        if not leaving.any():
            continue
        rank = np.cumsum(leaving, dtype=np.int32) - 1
        index = crowd.index[leaving]
        leavers = points.take(index, axis=1)
        allowed = 2 * scales.allowed - 2 * cut
        near = NearPoints(leavers, variance, rank.take(pairs), values, allowed)
        # Once for the pairs that are left out, and once for how that skews the root.
        near.error += 2 * cut
        parts.append(((NoiseChild.NEAR,), OnSomePoints(near, index)))
        depths[index] = level
        if leaving.all():
            break
        crowd = _Crowd(crowd.places[:, ~leaving], crowd.index[~leaving])
    return parts, depths


class RoughPoints:
    """Samples the field of `scales` on any mesh, taken as scattered points.

    A lag x has the distance ``|whitening @ x|``. Equal points get equal values.
    """

    def __init__(self, scales: Scales, whitening: Floats, mesh: Mesh) -> None:
        require_memory(
            _BYTES_PER_POINT * mesh.size,
            f"A rough model at {mesh.size:,} points",
            "Use fewer points, or an even grid, which splits into chunks.",
        )
        points, self.inverse = distinct_points_of(mesh)
        near, depths = _near_parts(scales, whitening, points)
        far = far_parts(scales, whitening, points, depths)
        self.error = scales.error + sum(part.error for _, part in far)
        self.error += max((part.error for _, part in near), default=0.0)
        self.distinct = SumSampler(far + near)
        self._count = points.shape[1]

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        for batch in steps(runs(len(out), max(32 * TASK_NODES // self._count, 16))):
            values = sampled(self.distinct, [self._count], noise[batch], workers)
            values = values.take(self.inverse, axis=1)
            deliver(out[batch], values.reshape(out[batch].shape), add=add)
