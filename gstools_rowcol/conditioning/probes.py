"""A few nodes at which the kriging weights are measured.

The weights tell how far kriging magnifies the error of an unconditional field, and the
drift at those nodes tells whether the data determine it all over the mesh.
"""

from functools import lru_cache

import numpy as np

from ..core.mesh import Floats, Ints, Mesh, outermost_nodes
from ..methods.at_data.candidate_nodes import spread_evenly
from .covariances.sums.plain import Drift
from .kriging import Kriging
from .solvers.dense import DenseSystem

_PROBES_OF_A_FACTOR = 192
"""For the dense solver. So many meet nearly the largest weights, and are cheap."""
_PROBES_OF_AN_ITERATION = 48
"""For the iterative solver, where each probe takes a small factor of its own."""


@lru_cache(maxsize=8)
def _spread_over(shape: tuple[int, ...], count: int) -> Ints:
    """Return the flat indices of `count` entries from all over an array."""
    inside = (spread_evenly(count, len(shape)) * shape).astype(np.intp)
    return np.asarray(np.ravel_multi_index(tuple(inside.T), shape))


def _spread_nodes(mesh: Mesh, count: int) -> Ints:
    """Return the outermost nodes, and about `count` more from all over the mesh."""
    if mesh.size <= 4 * count / 3:
        return np.arange(mesh.size)
    return np.concatenate([outermost_nodes(mesh), _spread_over(mesh.shape, count)])


def probes_of(kriging: Kriging, mesh: Mesh, drift: Drift) -> tuple[Floats, Floats]:
    """Return the points (dim, m) at which to measure, and their drift terms (m, p)."""
    is_dense = isinstance(kriging.system, DenseSystem)
    count = _PROBES_OF_A_FACTOR if is_dense else _PROBES_OF_AN_ITERATION
    nodes = kriging.affordable(
        _spread_nodes(mesh, -(-count // kriging.model.variable_count))
    )
    points = mesh.points(nodes)
    terms = drift(points, nodes)
    known = np.isfinite(points).all(axis=0) & np.isfinite(terms).all(axis=1)
    if not kriging.system.drift.knows(terms[known]):
        raise ValueError(
            f"The {kriging.data.count} data do not determine the {terms.shape[1]} "
            "terms of the drift: they are too few, lie on a line, or share one value "
            "of an external drift. Use fewer terms, or add data."
        )
    return points[:, known], terms[known]
