"""Groups of strongly correlated data, such as the cells of one well, for blocked Gibbs.

A Gibbs sampler mixes slowly where strongly tied data lie in different blocks. The tie
between two data is their partial correlation, |Q_ij| / sqrt(Q_ii Q_jj), where Q is the
precision matrix.
"""

import numpy as np

from ...core.mesh import Floats, Ints
from ...core.sampler import TASK_NODES
from ...core.threads import run_tasks, runs

BLOCK_SIZE = 320
"""The most data in one block."""
_LINKS = 4
"""The number of other data to which each datum's ties are considered."""


def _links(precision: Floats, workers: int) -> tuple[Ints, Floats]:
    """Return each datum's strongest partial correlations, as pairs (2, m) and sizes."""
    unit = np.sqrt(precision.diagonal())
    count = len(precision)
    others = np.empty((count, _LINKS + 1), int)
    sizes = np.empty((count, _LINKS + 1))
    # Rounding must not decide between links that are equal.
    tie_breaker = 1e-9 * np.linspace(0, 1, count)

    def find(run: slice) -> None:
        partial = (np.abs(precision[run]) / unit / unit[run, None]).round(4)
        partial = partial + tie_breaker
        rows = np.arange(len(partial))
        for rank in range(_LINKS + 1):
            others[run, rank] = strongest = partial.argmax(axis=1)
            sizes[run, rank] = partial[rows, strongest]
            partial[rows, strongest] = -1

    run_tasks(find, runs(count, TASK_NODES // 2 // count), workers)
    own = np.repeat(np.arange(count), _LINKS + 1)
    return np.array([own, others.ravel()]), sizes.ravel()


def _grouped(pairs: Ints, count: int) -> Ints:
    """Return the number of the block of each of `count` data.

    The `pairs` (2, m) join their groups in turn, as long as the result fits in a block.
    Small groups are then packed together.
    """
    group = np.arange(count)
    members = [[k] for k in range(count)]
    for pair in pairs.T:
        small, large = sorted(group[pair], key=lambda g: len(members[g]))
        if small != large and len(members[small]) + len(members[large]) <= BLOCK_SIZE:
            group[members[small]] = large
            members[large] = members[large] + members[small]
            members[small] = []
    block = 0
    filled = 0
    for some in sorted(filter(None, members), key=len):
        if filled + len(some) > BLOCK_SIZE:
            block = block + 1
            filled = 0
        group[some] = block
        filled = filled + len(some)
    return group


def partitions(precision: Floats, workers: int) -> list[list[Ints]]:
    """Return one or two partitions of the data, each as a list of blocks of indices.

    If the first separates strongly tied data, a second joins those before all others.
    The sweeps of a chain alternate between the two.
    """
    pairs, sizes = _links(precision, workers)
    first = _grouped(pairs[:, np.lexsort((pairs[0], -sizes))], len(precision))
    cut = (first[pairs[0]] != first[pairs[1]]) & (sizes > 0.1)
    ways = [first]
    if cut.any():
        ways.append(
            _grouped(pairs[:, np.lexsort((pairs[0], -sizes - cut))], len(precision))
        )
    return [[np.flatnonzero(way == block) for block in np.unique(way)] for way in ways]
