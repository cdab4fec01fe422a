"""A radial covariance as a smooth far part on a lattice, and a near part in pairs.

The far part is the covariance itself beyond a radius. Within it, it is the polynomial
in r^2 that continues the covariance smoothly through the origin.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from ....core.kernel import Kernel, RadialTerm
from ....core.mesh import Floats
from ....kernels.radial import RadialTable
from .prices import Workload

AIM = 3e-9
"""The error of a covariance, over the variance. Sums of them then keep to 1e-6."""
LEEWAY = 1.5
"""Errors within this factor count as equal."""
MARGIN = 14
"""The cells over which the far part is tapered, beyond the longest lag in use."""
_RADII = (0, 4, 5.5, 7, 9, 12, 16)  # In steps.


@dataclass(frozen=True, eq=False)
class FarAndNear:
    kernel: Kernel
    step: float
    """That of the lattice, between places. With 0 there is no far part."""
    radius: float
    degree: int = 0
    """That of the splines."""

    @cached_property
    def _continuation(self) -> Chebyshev:
        around = self.radius**2 * np.array([0.85, 1.15])
        return Chebyshev.interpolate(
            lambda s: self.kernel.function(np.sqrt(s)), 6, around
        )

    @cached_property
    def reach(self) -> float:
        return self.kernel.reach(AIM / 100 * self.kernel.variance)

    def _tabled(self, r: Floats) -> Floats:
        return reduce(np.add, (term.table.at(r) for term in self.kernel.terms))

    def far(self, r: Floats) -> Floats:
        values = self._tabled(r)
        within = r < self.radius
        if self.radius:
            values[within] = self._continuation(r[within] ** 2)
        return values

    def near(self, r: Floats) -> Floats:
        """It holds within `radius`, and the near part is 0 beyond."""
        values = self.kernel.function(r)
        return values - self._continuation(r * r) if self.step else values

    @property
    def near_kernel(self) -> Kernel:
        """The same for plain sums, which read only its `terms`."""
        kernel = self.kernel
        if not self.step:
            cut = (
                replace(t, horizon=min(t.horizon, self.radius)) for t in kernel.terms
            )
            return replace(kernel, terms=tuple(cut))
        table = RadialTable(self.near, kernel.length, kernel.variance)
        return replace(kernel, terms=(RadialTerm(table, self.radius),))

    @property
    def steps(self) -> Floats:
        """Those of the lattice, along the coordinate axes."""
        return self.step / np.linalg.norm(self.kernel.unit_steps, axis=1)

    def widths(self, distance: float) -> Floats:
        """Return how far a distance between places reaches along each axis."""
        return distance * np.linalg.norm(np.linalg.inv(self.kernel.unit_steps), axis=0)

    def error(self, longest: float) -> float:
        """Measure that of the splines on a line, over the variance."""
        count = int(np.clip(min(longest, self.reach) / self.step, 20, 4000)) + 20
        stretches = [np.arange(-count, count + 1)]
        worst = 0.0
        if count * self.step < self.reach < 1.02 * longest:  # A range has a kink.
            last = int(self.reach / self.step)
            stretches.append(np.arange(int(0.98 * last) - 30, last + 30))
        for stretch, shift in itertools.product(stretches, (0, self.step / 3)):
            nodes = self.step * stretch
            spline = make_interp_spline(
                nodes, self.far(np.abs(nodes - shift)), self.degree
            )
            between = nodes[15:-15] + self.step / 2
            worst = max(
                worst, np.abs(spline(between) - self.far(np.abs(between - shift))).max()
            )
        return worst / self.kernel.variance


class PricedSplit(NamedTuple):
    error: float
    cost: float
    split: FarAndNear


@dataclass(frozen=True, eq=False)
class SumLayout:
    """Sums from some sources to some targets, as the choice of a split sees them."""

    tree: KDTree
    """Of the places of the sources."""
    sample: Floats
    """Places that stand for the targets."""
    targets: int
    spans: Floats
    """The extent of sources and targets together, along each axis."""
    workload: Workload

    def pairs(self, radius: float) -> float:
        counts = self.tree.query_ball_point(self.sample, radius, return_length=True)
        return float(np.mean(counts)) * self.targets


def best_split(kernel: Kernel, layout: SumLayout) -> PricedSplit:
    """Return the cheapest of the most accurate splits."""
    options = _options(kernel, layout)
    least = min(option.error for option in options)
    accurate = (option for option in options if option.error <= LEEWAY * least)
    return min(accurate, key=lambda option: option.cost)


def _options(kernel: Kernel, layout: SumLayout) -> list[PricedSplit]:
    """Return the splits that fit in memory, less some that cannot win."""
    dim = layout.spans.size
    size = layout.tree.n + layout.targets
    prices = layout.workload
    whole = FarAndNear(kernel, 0.0, 0.0)
    options = []
    to_beat = math.inf
    has_all_pairs = (
        math.isfinite(whole.reach) or prices.most_pairs >= Workload.most_pairs
    )
    pairs = layout.pairs(whole.reach) if has_all_pairs else math.inf
    if has_all_pairs and pairs <= prices.most_pairs:
        to_beat = pairs * prices.near_pair
        options.append(PricedSplit(AIM, to_beat, FarAndNear(kernel, 0.0, whole.reach)))
    degree = 7 if layout.tree.n * 8**dim < 3e7 else 5
    diagonal = np.linalg.norm(kernel.unit_steps, axis=1) @ layout.spans
    longest = float(diagonal) or kernel.length
    most_cells = np.clip(20 * size, 4e6, 2e7) * max(dim - 1, 1)
    # Steps are powers of one number, so that like tasks get the same lattice.
    for power in range(math.floor(3 * math.log2(longest / 16)), -10_000, -1):
        plain = FarAndNear(kernel, 2.0 ** (power / 3), 0.0)
        sides = layout.spans + np.minimum(layout.spans, plain.widths(plain.reach))
        cells = math.prod(sides / plain.steps + 2 * (MARGIN + degree))
        if cells > most_cells or cells * prices.cell > to_beat:
            break
        for steps in _RADII:
            split = FarAndNear(kernel, plain.step, steps * plain.step, degree)
            pairs = layout.pairs(split.radius) if steps else 0
            cost = cells * prices.cell + pairs * prices.near_pair
            if pairs > prices.most_pairs or cost > to_beat:
                break
            options.append(PricedSplit(max(split.error(longest), AIM), cost, split))
            if options[-1].error == AIM:
                to_beat = cost
                break
    return options
