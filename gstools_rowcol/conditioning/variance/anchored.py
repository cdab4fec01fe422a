"""What many data explain of the variance in one tile, through anchors.

The data explain k'K^-1 k at a target with the covariances k. Only those within reach of
the tile count in k, but they may be thousands. So the targets are kriged from the few
readings of `readings.py`. Trial data give the error at every target, and the targets
that still err too much supply the next anchors.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...core.mesh import Floats, Ints
from ..solvers.triangular import pivoted_inverse_root
from .readings import Readings
from .subsets import DETERMINED, Inverse, KeptData
from .targets import Targets
from .tiles import TargetTile, gaps_to_box, some_of
from .trials import Tolerance

_NEAR_DATA = 48
"""The nearest data that are readings, beyond twice those in the tile itself."""
_FIRST_ANCHORS = 32
_MORE_ANCHORS = 24
_FEW_IN_REACH = 150
"""With no more data within reach, the exact variance is as quick."""


def _exactly(covariances: Floats, block: Sequence[Floats]) -> Floats:
    """Return k'K^-1 k for each row k, with the `block` of an `Inverse`."""
    return np.einsum("mn,mn->m", reduce(np.matmul, block, covariances), covariances)


def _of_near_data(
    data: KeptData, inverse: Inverse, reach: Ints, tile: TargetTile, count: int
) -> Readings:
    """Return the readings of the `count` data nearest a tile, of those in `reach`."""
    rows = inverse.rows[reach]
    gaps = gaps_to_box(data.neighbours.places[rows], tile.low, tile.high)
    near = np.argpartition(gaps, count)[:count]
    least = DETERMINED * data.kriging.model.sill
    needed, root = pivoted_inverse_root(data.among(rows[near]), least)
    near = near[needed]
    misfits = inverse.trial_weights[reach]
    misfits[near] -= root.T @ (root @ inverse.trial_data[reach[near]])
    structures = data.structures.take(rows)
    return Readings(rows, structures, near, root, misfits[:, :0], misfits)


def explained_in_tile(
    tile: TargetTile,
    targets: Targets,
    unexplained: Floats,
    data: KeptData,
    inverse: Inverse,
    tolerance: Tolerance,
) -> tuple[Floats, float]:
    """Return what the data of an `inverse` explain, and the largest error of that.

    `targets` are those of the tile, and `unexplained` (variable, m) is their variance
    before these data.
    """
    explained = np.zeros(unexplained.shape)
    reach = np.flatnonzero(targets.within_reach(data.structures)[inverse.rows])
    if not reach.size:
        return explained, 0.0
    rows = inverse.rows[reach]
    block = inverse.block(reach)
    count = 2 * tile.own_data + _NEAR_DATA
    left: Ints = np.arange(targets.count)
    error = 0.0
    if left.size > 2 * _FIRST_ANCHORS and rows.size > max(_FEW_IN_REACH, 1.2 * count):
        readings = _of_near_data(data, inverse, reach, tile, count)
        chosen = tile.checked[some_of(tile.checked.size, _FIRST_ANCHORS)]
        single = tolerance.allows_single
        while left.size > 2 * _MORE_ANCHORS:
            anchors = left[chosen]
            left = np.delete(left, chosen)
            covariances = targets.take(anchors).covariances(readings.structures, rows)
            least = 10 * DETERMINED * tolerance.sill
            readings, exact = readings.with_anchors(covariances, block, least)
            explained[:, anchors] = exact.reshape(len(explained), -1)
            own, excess, rounding = readings.explained(
                targets.take(left), single=single
            )
            explained[:, left] = own
            errors = excess + rounding
            allowed = tolerance.allowed(unexplained[:, left] - own)
            fails = (errors > allowed).any(axis=0)
            error = errors[:, ~fails].max(initial=error)
            single &= not (2 * rounding > allowed).any()
            left = left[fails]
            chosen = some_of(left.size, _MORE_ANCHORS)
    if left.size:
        covariances = targets.take(left).covariances(data.structures.take(rows), rows)
        explained[:, left] = _exactly(covariances, block).reshape(len(explained), -1)
    return explained, error
