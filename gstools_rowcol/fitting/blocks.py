"""The blocks of data for Vecchia's approximation of the likelihood.

The data are ordered from coarse to fine, and cut into small blocks z_b. Then

    p(z) ~ product over b of p(z_b | the nearest data of earlier blocks).

The approximation is too inexact to simulate with, but its estimates of parameters are
nearly as good as any. A *site* is a distinct place and support. The data of one site
stay in one block.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..conditioning.covariances.order import sparse_first
from ..conditioning.data.supports.supports import entries_of
from ..core.memory import require_memory
from ..core.mesh import Floats, Ints
from ..methods.sparse.inverse_factor import earlier_neighbours
from .data import FitData

_DATA_IN_A_BLOCK = 72
"""With twice as many neighbours, the matrices of such a block still fit the cache."""
_LEAST_SITES = 16
"""The least target for the sites in a block, however many data or points each has."""
_POINTS_IN_A_BLOCK = 300
"""The target for the points of all the supports in a block, where data are means."""
_NEIGHBOURS = 24
"""The earlier neighbours that are sought for each site. The sites of a block pool
theirs, so that each is conditioned on many more."""
_GROWTH = 3
"""The factor by which each level of the coarse-to-fine order multiplies the sites so
far. A block holds sites of one level."""
_MOST_PAIRS = 2e9
"""With more covariances than this, one step of the search would take over a minute."""
_BYTES_PER_PAIR = 64


@dataclass(frozen=True, eq=False)
class Block:
    """Some data, and the earlier neighbours that their likelihood is conditioned on."""

    rows: Ints
    """The indices of the data, site by site, with the neighbours first."""
    neighbours: int
    """How many of the `rows` are neighbours."""
    sites: Ints | None
    """The site of each datum, numbered within the block. None if no two share one."""
    points: Ints
    """The indices of the points that make up the supports of the sites."""
    means: csr_array | None
    """(site, point), the weights of each site's mean. None if each is one point."""
    nugget: coo_array
    """(datum, datum), the share of the nugget that two data have in common."""


@dataclass(frozen=True, eq=False)
class _DataBySite:
    """The data grouped by site: site s has ``rows[starts[s] : starts[s + 1]]``."""

    data: FitData
    rows: Ints
    starts: Ints

    @classmethod
    def of(cls, data: FitData) -> Self:
        starts = np.r_[0, np.cumsum(np.bincount(data.sites))]
        return cls(data, np.argsort(data.sites, kind="stable"), starts)

    def block(self, neighbours: Ints, own: Ints) -> Block:
        """Return the block of the sites `own`, conditional on sites `neighbours`."""
        sites = np.r_[neighbours, own]
        supports = self.data.supports
        entries, local = entries_of(self.starts, sites)
        points, owners = entries_of(supports.starts, sites)
        means = None
        if points.size > sites.size:
            require_memory(
                _BYTES_PER_PAIR * points.size**2,
                f"A fit to means of {points.size // sites.size:,} points each",
                "Give the data as values at points, or on a coarser mesh.",
            )
            means = csr_array(
                (supports.weights[points], (owners, np.arange(points.size)))
            )
        nugget = self.data.nugget[rows := self.rows[entries]]
        return Block(
            rows,
            int(local.searchsorted(neighbours.size)),
            local if rows.size > sites.size else None,
            points,
            means,
            _shared(nugget),
        )


def _shared(nugget: csr_array) -> coo_array:
    """Return ``nugget @ nugget.T``, for weights (datum, source of white noise).

    Empty columns are dropped first, since the product would walk through them all.
    """
    slots, columns = np.unique(nugget.indices, return_inverse=True)
    own = csr_array(
        (nugget.data, columns, nugget.indptr), (nugget.shape[0], slots.size)
    )
    return (own @ own.T).tocoo()


def compact_groups(places: Floats, members: Ints, size: int) -> list[Ints]:
    """Cut `members` into groups of near places, each of at most `size`."""
    count = -(-members.size // size)
    if count <= 1:
        return [members]
    own = places[members]
    order = np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")
    halves = np.split(members[order], [members.size * (count // 2) // count])
    return [group for half in halves for group in compact_groups(places, half, size)]


def one_block(data: FitData) -> list[Block]:
    """Return a single block of all the data, which gives the exact likelihood."""
    sites = np.arange(data.supports.counts.size)
    return [_DataBySite.of(data).block(sites[:0], sites)]


def small_blocks(
    data: FitData, places: Floats, workers: int, most_data: float = np.inf
) -> list[Block]:
    """Return the blocks of Vecchia's likelihood, from coarse to fine.

    `places` (site, dim) are the sites in isotropic coordinates. If there are more than
    `most_data` data, a sample of the blocks is returned that holds about so many.
    """
    count = len(places)
    rows = data.sites.size
    points = data.supports.weights.size
    size = min(_DATA_IN_A_BLOCK * count // rows, _POINTS_IN_A_BLOCK * count // points)
    size = max(size, _LEAST_SITES)
    _require_affordable(count / size * (3 * size * points / count) ** 2, points, count)
    order = data.sites[sparse_first(places[data.sites], data.sites, data.variables)]
    order = order[np.r_[True, np.diff(order) != 0]]
    groups = [order[: 3 * size]]
    start = 3 * size
    while start < count:
        groups += compact_groups(places, order[start : _GROWTH * start], size)
        start *= _GROWTH
    order = np.concatenate(groups)
    near = earlier_neighbours(places[order], _NEIGHBOURS, workers)
    starts = np.cumsum([0, *map(len, groups)])
    sites = _DataBySite.of(data)
    blocks = []
    for number in _fair_sample(len(groups), most_data / rows):
        start, stop = starts[number : number + 2]
        # Each site's nearest neighbour comes first, so a cut drops the farther ones.
        ranks = near[start:stop].T.ravel()
        ranks, firsts = np.unique(ranks[ranks < start], return_index=True)
        chosen = ranks[np.argsort(firsts)[: 2 * size]]
        blocks.append(sites.block(order[chosen], order[start:stop]))
    return blocks


def _fair_sample(count: int, share: float) -> Sequence[int]:
    """Return the indices of about `share` of `count` blocks, drawn from all scales.

    The first blocks are favoured. They are the coarse ones, which are few, and which
    alone tell the range.
    """
    if share >= 1:
        return range(count)
    wanted = max(round(share * count), 4)
    spaced = np.linspace(0, 1, wanted) ** 2 * (count - 1)
    return np.unique(
        np.maximum(spaced, np.arange(wanted)).clip(0, count - 1).astype(int)
    ).tolist()


def _require_affordable(pairs: float, points: int, sites: int) -> None:
    if pairs > _MOST_PAIRS:
        raise ValueError(
            f"A fit to {sites:,} places, which read {points:,} points, would sum "
            f"{pairs:.1g} covariances in each step, and the limit is "
            f"{_MOST_PAIRS:.0g}. Fit the model to a window of the data, or give means "
            "as values at points."
        )
