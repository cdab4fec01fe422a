"""The kriging variance on a mesh.

At a node it is C(0) - k'Qk, with Q the inverse of the kriging matrix, and k the node's
covariances with the data followed by its drift terms. That takes the dense system, and
a time of data^2 for each node.
"""

import numpy as np

from ..core.kernel import Kernel
from ..core.memory import require_memory
from ..core.mesh import Floats, Mesh
from ..core.progress import steps
from ..core.threads import blas_threads, runs
from .covariances.sums.plain import Drift, tiles_for_a_matrix
from .data.numbering import NONE
from .kriging import Kriging, require_room
from .solvers.choice import dense_bytes, dense_system
from .solvers.dense import DenseSystem

_NODES_AT_ONCE = 1 << 19


def _dense_system_of(kriging: Kriging, workers: int) -> DenseSystem:
    """Return the kriging's dense system, and build one if its solver iterates."""
    if isinstance(kriging.system, DenseSystem):
        return kriging.system
    require_memory(
        dense_bytes(kriging.data.count),
        f"The kriging variance of {kriging.data.count:,} data",
        "Take the variance of an ensemble instead: with realizations=100 "
        "and post_process=False, it is .var('realization', ddof=1).",
    )
    return dense_system(kriging.covariance(workers), kriging.data.drift, workers)


def _prior_variances(kernel: Kernel, mesh: Mesh) -> Floats | float:
    """Return the variance of one structure at the nodes, before any data."""
    if kernel.is_stationary:
        return kernel.variance
    out = np.empty(mesh.size)
    for run in runs(out.size, _NODES_AT_ONCE):
        out[run] = kernel.variances(kernel.places(mesh.points(run)))
    return out.reshape(mesh.shape)


def kriging_variance(
    kriging: Kriging, mesh: Mesh, drift: Drift, workers: int
) -> Floats:
    """Return the kriging variance (variable, *mesh shape), in the data's units."""
    model = kriging.model
    require_room(mesh, model.variable_count)
    exact_data = kriging.samples.exact_data
    at_data = exact_data.on(mesh)
    out = np.empty((model.variable_count, *mesh.shape))
    with blas_threads(workers):
        system = _dense_system_of(kriging, workers)
        structures = kriging.structures.take(system.kept)
        samples = kriging.samples.take(system.kept)
        read_nodes, slots = samples.slots(at_data)
        slot_of = None
        if model.nugget.any() and read_nodes.size:
            slot_of = np.full(mesh.size, NONE)
            slot_of[read_nodes] = slots
        for i in steps(range(model.variable_count)):
            with_slots = (
                None if slot_of is None else samples.with_slots(model.nugget[i])
            )
            for tile in steps(
                tiles_for_a_matrix(kriging.kernel, mesh, system.kept.size)
            ):
                points = tile.points
                nodes = tile.nodes
                covariances = structures.covariances(
                    points, np.full(nodes.size, i), workers
                )
                if slot_of is not None and with_slots is not None:
                    read = slot_of[nodes] != NONE
                    covariances[read] += with_slots[slot_of[nodes[read]]].toarray()
                terms = kriging.terms_of(i, drift(points, nodes))
                out[i][tile.box] = -system.explained(covariances, terms).reshape(
                    tile.shape
                )
    for operator, sills in zip(structures.operators, model.sills, strict=True):
        variances = _prior_variances(operator.kernel, mesh)
        for field, sill in zip(out, sills.diagonal(), strict=True):
            field += sill * variances
    for field, nugget, unit in zip(
        out, model.nugget.diagonal(), model.units, strict=True
    ):
        field += nugget
        np.maximum(field, 0, out=field)
        field *= unit**2
    out.reshape(len(out), -1)[exact_data.equalities(at_data)[:2]] = 0
    return out
