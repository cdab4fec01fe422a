"""A sparse inverse Cholesky factor of a covariance matrix, by Vecchia's approximation.

The points are put in order, and each is kriged from its nearest earlier neighbours.
With w the simple kriging weights and s the kriging deviation, the factor W is given by

    (W z)_i = (z_i - sum_j w_ij z_j) / s_i

so that W C W' is near the identity, for the covariance matrix C. Sampling and kriging
use W only to precondition, so its error never reaches a covariance. But seeded values
depend on the order and the neighbours, and so does the likelihood of many data.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from ...core.mesh import Floats, Ints
from ...core.noise import point_keys
from ...core.threads import run_tasks, runs

_ENTRIES_AT_ONCE = 1 << 17
"""The entries of the small kriging matrices that one task for a thread holds."""

Between = Callable[[Ints, Ints, Ints], Floats]
"""A function ``(members, first, second)`` that returns covariances (n, pair).

Each row of `members` (n, m) lists the indices of some points. `first` and `second` list
columns of it, and so pick the same pairs from every row.
"""


def coarse_to_fine(places: Floats) -> Ints:
    """Return an order of points (n, k) in which each falls into a gap of those before.

    Space is cut into ever smaller cubes. At each size, every cube that holds none of
    the points so far adds one of its own.
    """
    # Sorting by a hash is as good as random, and the same each time.
    rest = np.argsort(point_keys(places.T))
    shifted = places - places.min(axis=0)
    side = float(np.ptp(places, axis=0).max())
    order = rest[:0]
    for _ in range(45):
        if not (rest.size and side):
            break
        both = np.r_[order, rest]
        cells = point_keys(np.floor(shifted[both].T / side))
        first = np.unique(cells, return_index=True)[1]
        new = np.sort(first[first >= order.size]) - order.size
        order = np.r_[order, rest[new]]
        rest = np.delete(rest, new)
        side = side / 1.6
    return np.r_[order, rest]


def earlier_neighbours(places: Floats, wanted: int, workers: int) -> Ints:
    """Return the indices (n, wanted) of near points that come before each point.

    `places` (n, k) are already in order. A point with too few earlier neighbours fills
    the rest of its row with its own index.
    """
    count = len(places)
    found = np.repeat(np.arange(count)[:, None], wanted, axis=1)
    start = 0
    while start < count:
        stop = min(max(int(1.3 * start), 2 * wanted), count)
        own = np.arange(start, stop)[:, None]
        ranks = 1 + np.arange(min(2 * wanted, stop))
        near = KDTree(places[:stop]).query(places[start:stop], ranks, workers=workers)[
            1
        ]
        earlier_first = np.argsort(near >= own, axis=1, kind="stable")[:, :wanted]
        near = np.minimum(np.take_along_axis(near, earlier_first, 1), own)
        found[start:stop, : near.shape[1]] = near
        start = stop
    return found


def inverse_factor(
    between: Between, variances: Floats, order: Ints, near: Ints, workers: int
) -> scipy.sparse.csr_array:
    """Return the sparse W (n, n) that about whitens the points: W C W' is near I.

    Its diagonal is 1 / kriging deviation. `between` and `variances` give the entries of
    C. `near` holds the `earlier_neighbours`, as ranks in `order`. W is in the points'
    own order, and is lower triangular once they are put in `order`.
    """
    count, size = near.shape
    members = order[np.c_[near, np.arange(count)]]
    # Back in the points' own order, neighbours have nearby rows, which suits the cache.
    members = members[np.argsort(order)]
    weights = np.empty(members.shape)
    first, second = np.tril_indices(size + 1, -1)
    diagonal = np.arange(size + 1)

    def fill(run: slice) -> None:
        some = members[run]
        used = (some != some[:, -1:]) | (diagonal == size)
        values = between(some, first, second)
        if not used.all():
            values *= used[:, first] & used[:, second]
        matrices = np.empty((len(some), diagonal.size, diagonal.size))
        matrices[:, first, second] = matrices[:, second, first] = values
        matrices[:, diagonal, diagonal] = variances[some]
        column = np.linalg.solve(matrices, np.eye(diagonal.size)[-1])
        weights[run] = column / np.sqrt(np.abs(column[:, -1:]))

    run_tasks(fill, runs(count, _ENTRIES_AT_ONCE // diagonal.size**2), workers)
    rows = np.arange(0, weights.size + 1, diagonal.size, dtype=np.int32)
    entries = weights.ravel(), members.ravel().astype(np.int32), rows
    return scipy.sparse.csr_array(entries, (count, count))
