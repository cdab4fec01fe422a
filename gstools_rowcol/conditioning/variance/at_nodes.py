"""The nodes of a mesh as the targets of a kriging."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ...core.mesh import Floats, Grid, Ints, Mesh
from ...core.threads import runs
from ..covariances.sums.plain import Drift
from ..kriging import Kriging
from .footprints import EqualFootprints
from .targets import Targets

_NODES_AT_ONCE = 1 << 19
_LEAST_SHARE_OF_A_GRID = 0.25
"""With fewer of its nodes wanted, sums onto a grid are slower than onto those alone."""


def _signal_variances(kriging: Kriging, points: Floats) -> Floats:
    """Return the variances (variable, m) at points, without the nugget."""
    model = kriging.model
    out = np.zeros((model.variable_count, points.shape[1]))
    for operator, sills in zip(kriging.structures.operators, model.sills, strict=True):
        kernel = operator.kernel
        for run in runs(out.shape[1], _NODES_AT_ONCE):
            variances: Floats | float = kernel.variance
            if not kernel.is_stationary:
                variances = kernel.variances(kernel.places(points[:, run]))
            out[:, run] += sills.diagonal()[:, None] * variances
    return out


def _positions(nodes: Ints, wanted: Ints) -> tuple[np.ndarray, Ints]:
    """Mark the `wanted` that are among the ascending `nodes`, and tell where."""
    positions = nodes.searchsorted(wanted)
    found = np.r_[nodes, -1][positions] == wanted
    return found, positions[found]


def _links_to_data(
    kriging: Kriging, mesh: Mesh, nodes: Ints, *, nugget: bool
) -> tuple[list[csr_array], Ints]:
    """Return the `sparse` covariances and the `equalities` of targets at some nodes.

    `nodes` are indices in the whole mesh, of which `mesh` may be a window. Without
    `nugget`, a node equals a datum only where its variable has none.
    """
    cells = kriging.samples.cells
    # The slots of cells are numbered by the nodes of the whole mesh.
    searched = cells.mesh if cells and cells.mesh else mesh
    exact_data = kriging.samples.exact_data
    at_data = exact_data.on(searched)
    variables, equal, data = exact_data.equalities(at_data)
    found, positions = _positions(nodes, searched.in_whole(equal))
    equalities = np.array([variables[found], positions, data[found]])
    nuggets = kriging.model.nugget
    if not nugget:
        return [], equalities[:, nuggets.diagonal()[equalities[0]] == 0]
    if not (samples := kriging.kept_samples):
        return [], equalities
    read, slots = samples.slots(at_data)
    found, positions = _positions(nodes, searched.in_whole(read))
    if not positions.size:
        return [], equalities
    entries = np.ones(positions.size), (positions, slots[found])
    of_slots = csr_array(entries, (nodes.size, samples.matrix.shape[1]))
    return [of_slots @ samples.with_slots(row) for row in nuggets], equalities


def grid_for_sums(mesh: Mesh, nodes: Ints) -> tuple[Grid | None, Ints | None]:
    """Return the grid and the `nodes`, if they are enough of it to sum onto it all."""
    if isinstance(mesh, Grid) and nodes.size >= _LEAST_SHARE_OF_A_GRID * mesh.size:
        return mesh, nodes
    return None, None


def points_as_targets(
    kriging: Kriging, points: Floats, terms: Floats, workers: int, *, nugget: bool
) -> tuple[Targets, Ints]:
    """Return the targets at those `points` that can be kriged, and their indices.

    The others lack a coordinate, or a value of a map or of the drift `terms`.
    """
    prior = _signal_variances(kriging, points)
    is_known = np.isfinite(points).all(axis=0) & np.isfinite(prior).all(axis=0)
    known = np.flatnonzero(is_known & np.isfinite(terms).all(axis=1))
    if known.size < is_known.size:
        points = points[:, known]
        prior = prior[:, known]
        terms = terms[known]
    if nugget:
        prior += kriging.model.nugget.diagonal()[:, None]
    footprints = [EqualFootprints.of_points(points)] * len(kriging.model.shapes)
    return Targets(kriging, points, footprints, terms, prior, workers), known


def nodes_as_targets(
    kriging: Kriging,
    mesh: Mesh,
    nodes: Ints,
    drift: Drift,
    workers: int,
    *,
    nugget: bool = True,
) -> tuple[Targets, Ints]:
    """Return the targets at those of the `nodes` that can be kriged, and those nodes.

    `mesh` may be a window. Without `nugget`, the targets are the field less its nugget.
    """
    points = mesh.points(nodes)
    terms = drift(points, mesh.in_whole(nodes))
    targets, known = points_as_targets(kriging, points, terms, workers, nugget=nugget)
    nodes = nodes[known]
    sparse, equal = _links_to_data(kriging, mesh, mesh.in_whole(nodes), nugget=nugget)
    own = EqualFootprints.of_points(targets.centres, *grid_for_sums(mesh, nodes))
    footprints = [own] * len(targets.footprints)
    return replace(
        targets, footprints=footprints, sparse=sparse, equalities=equal
    ), nodes
