"""The choice of the way to sum covariances, among the data and onto a mesh alike.

Both need s(t) = sum_i C(t, x_i) w_i, for many sources x and many targets t. The ways:

- ``fft``: sources and targets on one even grid, as one convolution.
- ``series``: series at fixed sites, such as stations by day, as a convolution in time.
- ``lattice``: a smooth far part on a coarse lattice, and the rest over near pairs.
- ``pairs``: every pair within the model's range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from ....core.kernel import Kernel
from ....core.mesh import Floats, Grid, Mesh, Points, is_even
from ....core.subset import enclosing_grid
from ....models.warp import Warp
from .by_fft import EnclosedSums, GridSums, node_numbers
from .far_and_near import AIM, LEEWAY
from .lattice import CheckedSums, LatticeSums, best_splits, has_radial_parts
from .plain import PlainSums
from .prices import Workload
from .series import SeriesSums

_FEW_SOURCES = 400
"""Up to here, matrix products beat an FFT for each member."""
_MOST_FFT_CELLS = 1 << 28
"""A larger transform takes over 4 GB, and sums on a coarse lattice need far less."""


class Sums(Protocol):
    def add(self, out: Floats, weights: Floats, workers: int) -> None:
        """Add to `out` (r, *target shape) the sums for `weights` (r, source)."""


@dataclass(frozen=True, eq=False)
class SumRequest:
    """The sums that are wanted."""

    kernel: Kernel
    sources: Floats
    """(dim, n)"""
    targets: Mesh
    workload: Workload
    workers: int
    warp: Warp | None = None
    """The model's map to Cartesian coordinates, if the points are not yet in them."""
    lattice_kernel: Kernel | None = None
    """The kernel in Cartesian coordinates, or None if no lattice is accurate enough."""
    allowed_miss: float = math.inf
    """In deviations. Where a lattice errs by more, the plain sums take over."""
    single: bool = False
    """Whether an FFT may compute in float32."""

    @property
    def is_among_themselves(self) -> bool:
        return self.targets.given is self.sources


@dataclass(frozen=True, eq=False)
class Way:
    """One way to the sums, with its price. Nothing large is built until `build`."""

    name: str
    cost: float
    build: Callable[[], Sums]
    is_exact: bool = True
    """Whether each covariance is right to a few parts in 1e9."""
    is_plain: bool = False
    """Whether this way sums pairs alone, and so is exact to rounding."""
    sources: np.ndarray | None = field(default=None, kw_only=True)
    """Marks the sources that it serves, unless it serves all."""


def _on_an_enclosing_grid(request: SumRequest) -> Way | None:
    """Return the FFT for points that all lie on some even grid."""
    if not (found := enclosing_grid(request.targets)):
        return None
    grid, nodes = found
    cost = request.workload.cell * 2 ** (len(grid.shape) - 1) * grid.size
    return Way(
        "fft", cost, partial(EnclosedSums, request.kernel, grid, nodes, request.workers)
    )


def _on_the_target_grid(request: SumRequest) -> Way | None:
    """Return the FFT for those sources that lie on the nodes, if they are enough."""
    mesh = request.targets
    is_a_grid = isinstance(mesh, Grid) and len(mesh.shape) > 1 and is_even(mesh.whole)
    if not is_a_grid or request.warp:
        return None
    assert isinstance(mesh, Grid)
    nodes, served = node_numbers(mesh.whole, request.sources)
    shape = np.array(mesh.whole.shape)[:, None]
    served &= (np.abs(2 * nodes - shape) <= 2 * shape).all(axis=0)
    if not served.any():
        return None
    most_cells = min(4 * served.sum() * mesh.size / _FEW_SOURCES, _MOST_FFT_CELLS)
    sums = GridSums.of(
        request.kernel,
        mesh,
        nodes[:, served],
        request.workers,
        most_cells,
        single=request.single,
    )
    # Within that size it beats every other way, so it needs no price.
    return Way("fft", 0.0, lambda: sums, sources=served) if sums else None


def _plain_sums(request: SumRequest) -> PlainSums:
    kernel = request.kernel
    return PlainSums(kernel, request.targets, kernel.places(request.sources))


def _along_series(request: SumRequest) -> Way | None:
    if request.warp:
        return None
    sums = SeriesSums.of(
        request.kernel, request.sources, request.targets, request.workers
    )
    if not sums:
        return None
    workload = request.workload
    return Way("series", sums.cost(workload.calls, workload.members), lambda: sums)


def _on_a_lattice(request: SumRequest, to_beat: float) -> Way | None:
    """Return the best split into a far and a near part, if it costs under `to_beat`."""
    kernel = request.lattice_kernel
    if not (kernel and has_radial_parts(kernel)):
        return None
    workload = request.workload
    sources = request.sources
    targets = request.targets
    if request.warp:
        sources = request.warp.points(sources)
    is_a_grid = isinstance(targets, Grid) and not request.warp
    reading = (
        workload.lattice_node if is_a_grid else workload.lattice_tap * 8 ** len(sources)
    )
    overhead = workload.lattice_plan + reading * targets.size
    if overhead >= to_beat:
        return None
    if request.warp:
        targets = Points(request.warp.places(targets.points()).T)
    splits = best_splits(kernel, sources, targets, workload)
    cost = overhead + sum(each.cost for each in splits)
    is_plain = not any(each.split.step for each in splits)
    # Where the plain sums are on offer, they do the same with less work.
    if cost >= to_beat or (is_plain and to_beat < math.inf):
        return None

    def build() -> Sums:
        sums = LatticeSums(splits, sources, targets, request.workers)
        if request.allowed_miss == math.inf:
            return sums
        allowed = request.allowed_miss * kernel.variance**0.5
        return CheckedSums(sums, targets.shape, _plain_sums(request), allowed)

    is_exact = all(each.error <= LEEWAY * AIM for each in splits)
    return Way("lattice", cost, build, is_exact, is_plain)


def ways_to_sum(request: SumRequest) -> list[Way]:
    """Return the ways that are worth a look, the cheapest first."""
    workload = request.workload
    if request.is_among_themselves:
        # The lattice's own choice includes all pairs, so the plain sums add nothing.
        first = _on_an_enclosing_grid(request) or _on_a_lattice(request, math.inf)
        assert first is not None
    else:
        plain = _plain_sums(request)
        first = Way("pairs", 0.0, lambda: plain, is_plain=True)
        if request.sources.shape[1] <= _FEW_SOURCES or not request.kernel.is_stationary:
            return [first]
        if by_fft := _on_the_target_grid(request):
            return [by_fft]
        first = replace(first, cost=plain.cost(workload.calls, workload.members))
    ways = [first]
    if first.cost > workload.negligible and (series := _along_series(request)):
        ways.append(series)
    to_beat = min(way.cost for way in ways)
    if first.name == "pairs" and (lattice := _on_a_lattice(request, to_beat)):
        ways.append(lattice)
    return sorted(ways, key=lambda way: way.cost)
