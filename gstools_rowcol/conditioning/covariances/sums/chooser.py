"""The ways to sum the covariances of data over a mesh, and the choice of them."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ....core.mesh import Floats, Grid, Mesh, Points, is_even
from ....core.progress import first_part, portion, steps
from ....core.threads import runs
from ....methods.at_data.candidate_nodes import spread_evenly
from ...data.observations import System
from ...data.supports.supports import Supports
from ...solvers.iterative import FAIR_MISS, IterativeSystem
from ..observation_operator import ObservationOperator
from .by_fft import GridSums, node_numbers
from .far_and_near import MOST_PAIRS, Prices
from .lattice import LatticeSums, best_splits, has_radial_parts
from .plain import Drift, PlainSums
from .series import SeriesSums

_FEW_DATA = 400
"""Up to here, matrix products beat an FFT for each member."""
_USUAL_CALLS = 5
_USUAL_MEMBERS = 30
"""The choice suits so many in all, since it must not depend on those asked for."""
_PRICES = Prices(
    cell=60 + 20 * _USUAL_MEMBERS, pair=5 * _USUAL_CALLS, most_pairs=MOST_PAIRS
)
_NODE_COST = 8 * _USUAL_MEMBERS
"""Nanoseconds to read a lattice, for a node of a grid."""
_TAP_COST = 0.5 * _USUAL_MEMBERS
"""The same for each of the 8^dim taps of a point."""
_PLANNING_COST = 5e8
_FEW_NANOSECONDS = 1e8
"""Plain sums within these are not worth a look for others."""
MODEST_GAP = 1e-3
"""Below this `gap_variance`, large factors cancel each other, and take all digits."""
_MOST_FFT_CELLS = 1 << 28
"""A larger transform takes over 4 GB, and sums on a coarse lattice need far less."""
_DENSE_FAIR_MISS = 3e-7
"""In standard deviations. A dense system honours its data this well."""
_CHECKED_NODES = 32
_VALUES_AT_ONCE = 1 << 23
# Of the time, for the progress bar.
_SHARE_OF_PLANNING = 0.05
_SHARE_OF_FAST_WAYS = 0.8


class Operator(Protocol):
    def add(self, out: Floats, factors: Floats, workers: int) -> None:
        """Add to `out` (r, *mesh shape) the covariances times `factors` (r, n)."""


@dataclass(frozen=True, eq=False)
class FastSums:
    """Sums on a lattice and over near pairs, unless the plain ones show them to err."""

    sums: LatticeSums
    shape: tuple[int, ...]
    """That of its targets, which are a list of points on a warped mesh."""
    plain: PlainSums
    allowed: float

    def add(self, out: Floats, factors: Floats, workers: int) -> None:
        mesh = self.plain.mesh
        first = np.zeros((1, *self.shape))
        with portion(0, 1 / len(out)):
            self.sums.add(first, factors[:1], workers)
        nodes = (spread_evenly(_CHECKED_NODES, 1)[:, 0] * mesh.size).astype(np.intp)
        misfit = np.abs(self.plain.at(nodes, factors[0]) - first.ravel()[nodes])
        if (misfit > self.allowed).any():
            return self.plain.add(out, factors, workers)
        out[0] += first.reshape(mesh.shape)
        with portion(1 / len(out), 1):
            for run in steps(runs(len(out) - 1, _VALUES_AT_ONCE // mesh.size)):
                sums = np.zeros((run.stop - run.start, *self.shape))
                self.sums.add(sums, factors[1:][run], workers)
                out[1:][run] += sums.reshape(-1, *mesh.shape)


def _by_fft(
    read: ObservationOperator, mesh: Mesh, single: bool, workers: int
) -> tuple[np.ndarray, GridSums] | None:
    """Return which data lie on the nodes, and the FFT for them, if that pays."""
    even = isinstance(mesh, Grid) and len(mesh.shape) > 1 and is_even(mesh.whole)
    if not even or read.covariance.warp or len(read.places) <= _FEW_DATA:
        return None
    assert isinstance(mesh, Grid)
    nodes, served = node_numbers(mesh.whole, read.points)
    shape = np.array(mesh.whole.shape)[:, None]
    served &= (np.abs(2 * nodes - shape) <= 2 * shape).all(axis=0)
    if not served.any():
        return None
    # The choice suits an ensemble, and is the same for one member.
    worthwhile = 4 * served.sum() * mesh.size / _FEW_DATA
    most = min(worthwhile, _MOST_FFT_CELLS)
    fft = GridSums.of(read.kernel, mesh, nodes[:, served], workers, most, single=single)
    return (served, fft) if fft else None


def _best_sums(
    read: ObservationOperator,
    system: System,
    mesh: Mesh,
    data: np.ndarray,
    workers: int,
) -> Operator | None:
    """Return the cheapest sums over some of the data, unless the plain ones are."""
    if data.sum() <= _FEW_DATA:
        return None
    plain = PlainSums(read.kernel, mesh, read.places[data])
    series = None
    cost = plain.cost(_USUAL_CALLS, _USUAL_MEMBERS)
    if not read.covariance.warp and cost > _FEW_NANOSECONDS:
        series = SeriesSums.of(read.kernel, read.points[:, data], mesh, workers)
    if series and (least := series.cost(_USUAL_CALLS, _USUAL_MEMBERS)) < cost:
        return _on_lattices(read, system, plain, data, least, workers) or series
    return _on_lattices(read, system, plain, data, cost, workers)


def _on_lattices(
    read: ObservationOperator,
    system: System,
    plain: PlainSums,
    data: np.ndarray,
    cost: float,
    workers: int,
) -> FastSums | None:
    """Return None unless they beat that `cost`."""
    mesh = plain.mesh
    warp = read.covariance.warp
    if isinstance(system, IterativeSystem):
        kernel = replace(read.planar_kernel, tables_from=0)
        points = read.planar(read.points)
        allowed = FAIR_MISS
    elif system.gap_variance > MODEST_GAP and not warp:
        kernel = read.kernel
        points = read.points
        allowed = _DENSE_FAIR_MISS
    else:
        return None
    if not has_radial_parts(kernel):
        return None
    on_a_grid = isinstance(mesh, Grid) and not warp
    reading = _NODE_COST if on_a_grid else _TAP_COST * 8 ** len(points)
    overhead = _PLANNING_COST + reading * mesh.size
    if (to_beat := cost - overhead) <= 0:
        return None
    targets = Points(warp.places(mesh.points()).T) if warp else mesh
    options = best_splits(kernel, points[:, data], targets, _PRICES)
    has_lattice = any(option.split.step for option in options)
    if not has_lattice or sum(option.cost for option in options) >= to_beat:
        return None
    sums = LatticeSums(options, points[:, data], targets, workers)
    return FastSums(sums, targets.shape, plain, allowed * kernel.variance**0.5)


@dataclass(frozen=True, eq=False)
class MeshSums:
    """The covariances of some data with the nodes of one mesh, times factors."""

    supports: Supports | None
    fast: tuple[tuple[np.ndarray, Operator], ...]
    """Each operator, with the mask of the points that it serves."""
    rest: tuple[np.ndarray, PlainSums]

    def add(
        self,
        out: Floats,
        factors: Floats,
        workers: int,
        drift: Drift,
        slopes: Floats | None,
    ) -> None:
        """Add them to `out` (r, *mesh shape), with the `drift` times its `slopes`."""
        slopes = factors[:, :0] if slopes is None else slopes
        if not (supports := self.supports):
            return self._add_points(out, factors, workers, drift, slopes)
        at_once = 4 * _VALUES_AT_ONCE // supports.weights.size
        for run in steps(runs(len(out), at_once)):
            of_points = np.array([supports.matrix.T @ row for row in factors[run]])
            self._add_points(out[run], of_points, workers, drift, slopes[run])

    def _add_points(
        self, out: Floats, factors: Floats, workers: int, drift: Drift, slopes: Floats
    ) -> None:
        share = _SHARE_OF_FAST_WAYS if self.fast else 0.0
        with portion(0, share):
            for data, operator in steps(self.fast):
                operator.add(out, factors[:, data], workers)
        with portion(share, 1):
            data, plain = self.rest
            plain.add(out, factors[:, data], workers, drift, slopes)


def plan_sums(
    read: ObservationOperator, system: System, mesh: Mesh, workers: int, *, single: bool
) -> MeshSums:
    """The `system` tells how exact they must be."""
    left = np.ones(len(read.places), bool)
    fast: list[tuple[np.ndarray, Operator]] = []
    with first_part(_SHARE_OF_PLANNING):
        stationary = read.kernel.is_stationary
        if stationary and (on_nodes := _by_fft(read, mesh, single, workers)):
            fast.append(on_nodes)
            left = ~on_nodes[0]
        if stationary and (sums := _best_sums(read, system, mesh, left, workers)):
            fast.append((left, sums))
            left = np.zeros_like(left)
    rest = left, PlainSums(read.kernel, mesh, read.places[left])
    return MeshSums(read.supports, tuple(fast), rest)
