"""The nodes of a mesh that lie at data."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from ..core.kernel import Kernel
from ..core.mesh import Floats, Grid, Ints, Mesh, nearest_on_axis
from ..core.sampler import TASK_NODES
from ..core.threads import runs


def _candidates(
    mesh: Mesh, pins: Floats, *, curved: bool
) -> Iterator[tuple[Ints, Floats]]:
    """Yield nodes that may lie at `pins` (dim, n), with their coordinates."""
    if not pins.size:
        yield np.empty(0, np.intp), pins
    elif isinstance(mesh, Grid) and mesh.monotonic and not curved:
        index = tuple(map(nearest_on_axis, mesh.axes, pins))
        nodes = np.ravel_multi_index(index, mesh.shape)
        for axes in (mesh.axes, mesh.given):  # The labels of float32 axes count too.
            yield nodes, np.array(list(map(np.take, axes, index)), np.float64)
    else:
        for run in runs(mesh.size, 4 * TASK_NODES):
            nodes = np.arange(run.start, run.stop)
            yield nodes, mesh.points(run)
            if isinstance(mesh, Grid) and any(x.dtype != float for x in mesh.given):
                labels = map(np.take, mesh.given, np.unravel_index(nodes, mesh.shape))
                yield nodes, np.array(list(labels), np.float64)


def nodes_at(
    kernel: Kernel, pins: Floats, tree: KDTree, mesh: Mesh, *, curved: bool
) -> tuple[Ints, Ints]:
    """Return the nodes that lie at one of the `pins` (dim, n), and which that is.

    `tree` holds the places of the pins.
    """
    found, reach = [], 1.0001 * kernel.same_place
    for nodes, points in _candidates(mesh, pins, curved=curved):
        places = np.nan_to_num(kernel.places(points), nan=1e100)
        gaps, which = tree.query(places, distance_upper_bound=reach)
        found.append(np.array([nodes, which])[:, np.isfinite(gaps)])
    nodes, which = np.hstack(found)
    return nodes, which


def first_at_each_place(places: Floats, distance: float, marked: np.ndarray) -> Ints:
    """Return for each marked datum the first such within `distance`. Others stay."""
    twins, index = np.arange(len(places)), np.flatnonzero(marked)
    first, second = KDTree(places[index]).query_pairs(distance, output_type="ndarray").T
    np.minimum.at(twins, index[second], index[first])
    while (twins != twins[twins]).any():
        twins = twins[twins]
    return twins
