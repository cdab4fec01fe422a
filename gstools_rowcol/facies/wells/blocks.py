"""Blocks of data that are strongly tied, such as the cells of one well."""

import numpy as np

from ...core.mesh import Floats, Ints
from ...core.threads import runs

BLOCK_SIZE = 320
_LINKS = 4


def _links(precision: Floats) -> tuple[Ints, Floats]:
    """Return each datum's strongest partial correlations, as pairs (2, m) and sizes."""
    unit, others, sizes = np.sqrt(precision.diagonal()), [], []
    for run in runs(len(precision), 256):
        partial = np.abs(precision[run]) / unit / unit[run, None]
        # Rounding must not decide between links that are equal.
        partial = partial.round(4) + 1e-9 * np.linspace(0, 1, unit.size)
        others.append(np.argpartition(-partial, _LINKS, axis=1)[:, : _LINKS + 1])
        sizes.append(np.take_along_axis(partial, others[-1], 1))
    own = np.repeat(np.arange(unit.size), _LINKS + 1)
    return np.array([own, np.vstack(others).ravel()]), np.vstack(sizes).ravel()


def _grouped(pairs: Ints, count: int) -> Ints:
    """Join the pairs in their order while they fit, and pack small groups together."""
    group, members = np.arange(count), [[k] for k in range(count)]
    for pair in pairs.T:
        small, large = sorted(group[pair], key=lambda g: len(members[g]))
        if small != large and len(members[small]) + len(members[large]) <= BLOCK_SIZE:
            group[members[small]] = large
            members[large], members[small] = members[large] + members[small], []
    block, filled = 0, 0
    for some in sorted(filter(None, members), key=len):
        if filled + len(some) > BLOCK_SIZE:
            block, filled = block + 1, 0
        group[some], filled = block, filled + len(some)
    return group


def partitions(precision: Floats) -> list[list[Ints]]:
    """Return two ways to cut the data. The second joins what the first has cut."""
    pairs, sizes = _links(precision)
    first = _grouped(pairs[:, np.lexsort((pairs[0], -sizes))], len(precision))
    cut = (first[pairs[0]] != first[pairs[1]]) & (sizes > 0.1)
    ways = [first]
    if cut.any():
        ways.append(
            _grouped(pairs[:, np.lexsort((pairs[0], -sizes - cut))], len(precision))
        )
    return [[np.flatnonzero(way == block) for block in np.unique(way)] for way in ways]
