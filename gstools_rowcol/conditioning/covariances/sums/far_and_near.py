"""A radial covariance as a smooth far part on a lattice, and a near part in pairs.

    C(r) = far(r) + near(r),    with near(r) = 0 beyond a radius

The far part is the covariance itself beyond the radius. Within it, it is the polynomial
in r^2 that continues the covariance smoothly through the origin. So splines can carry
it on a *lattice*, an even auxiliary grid, as in particle-mesh methods. This module
chooses the radius and the lattice's step. Distances are in isotropic coordinates.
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
"""The error aimed at in a covariance, over the variance. Sums then keep to 1e-6."""
LEEWAY = 1.5
"""Errors within this factor count as equal."""
MARGIN = 14
"""The lattice steps over which the far part tapers, beyond the longest lag in use."""
_RADII = (0, 4, 5.5, 7, 9, 12, 16)
"""The radii that are tried, in steps of the lattice."""


@dataclass(frozen=True, eq=False)
class FarAndNear:
    """One split of a radial kernel into a far and a near part."""

    kernel: Kernel
    step: float
    """The lattice's step, as an isotropic distance. With 0 there is no far part."""
    radius: float
    """The distance at which the near part ends. With 0 there is no near part."""
    degree: int = 0
    """The degree of the splines that carry values to and from the lattice."""

    @cached_property
    def _continuation(self) -> Chebyshev:
        """The polynomial in r^2 that matches the covariance round the `radius`."""
        around = self.radius**2 * np.array([0.85, 1.15])
        return Chebyshev.interpolate(
            lambda s: self.kernel.function(np.sqrt(s)), 6, around
        )

    @cached_property
    def reach(self) -> float:
        """The distance beyond which the whole covariance is negligible."""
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
        """Return the near part at distances `r`, which must be within the `radius`."""
        values = self.kernel.function(r)
        return values - self._continuation(r * r) if self.step else values

    @property
    def near_kernel(self) -> Kernel:
        """The near part as a kernel for `PlainSums`. Only its `terms` are valid."""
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
        """The steps of the lattice along the coordinate axes, in their own units."""
        return self.step / np.linalg.norm(self.kernel.unit_steps, axis=1)

    def widths(self, distance: float) -> Floats:
        """Return how far an isotropic `distance` reaches along each coordinate axis."""
        return distance * np.linalg.norm(np.linalg.inv(self.kernel.unit_steps), axis=0)

    def error(self, longest: float) -> float:
        """Return the largest error of the splines in the far part, over the variance.

        It is measured on a line, midway between lattice points. `longest` is the
        longest distance that the sums need.
        """
        count = int(np.clip(min(longest, self.reach) / self.step, 20, 4000)) + 20
        stretches = [np.arange(-count, count + 1)]
        worst = 0.0
        # A model with a finite range has a kink there, so that stretch is checked too.
        if count * self.step < self.reach < 1.02 * longest:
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
    """A split, with its error over the variance and its cost in nanoseconds."""

    error: float
    cost: float
    split: FarAndNear


@dataclass(frozen=True, eq=False)
class SumGeometry:
    """What the choice of a split must know of the sources and the targets."""

    tree: KDTree
    """A k-d tree of the sources, in isotropic coordinates."""
    sample: Floats
    """A few of the targets, in the same coordinates, which stand for all."""
    targets: int
    spans: Floats
    """The extent of sources and targets together, along each axis."""
    workload: Workload

    def pairs(self, radius: float) -> float:
        """Estimate the number of pairs of a source and a target within `radius`."""
        counts = self.tree.query_ball_point(self.sample, radius, return_length=True)
        return float(np.mean(counts)) * self.targets


def best_split(kernel: Kernel, layout: SumGeometry) -> PricedSplit:
    """Return the cheapest of the most accurate splits."""
    options = _options(kernel, layout)
    least = min(option.error for option in options)
    accurate = (option for option in options if option.error <= LEEWAY * least)
    return min(accurate, key=lambda option: option.cost)


def _options(kernel: Kernel, layout: SumGeometry) -> list[PricedSplit]:
    """Return the splits that fit in memory, less some that cannot win.

    The first has no lattice, if the pairs are few enough. Then come ever finer
    lattices, each with ever larger radii, until they cost more than a split that meets
    the `AIM`.
    """
    dim = layout.spans.size
    size = layout.tree.n + layout.targets
    workload = layout.workload
    whole = FarAndNear(kernel, 0.0, 0.0)
    options = []
    to_beat = math.inf
    has_all_pairs = (
        math.isfinite(whole.reach) or workload.most_pairs >= Workload.most_pairs
    )
    pairs = layout.pairs(whole.reach) if has_all_pairs else math.inf
    if has_all_pairs and pairs <= workload.most_pairs:
        to_beat = pairs * workload.near_pair
        options.append(PricedSplit(AIM, to_beat, FarAndNear(kernel, 0.0, whole.reach)))
    degree = 7 if layout.tree.n * 8**dim < 3e7 else 5
    diagonal = np.linalg.norm(kernel.unit_steps, axis=1) @ layout.spans
    longest = float(diagonal) or kernel.length
    most_cells = np.clip(20 * size, 4e6, 2e7) * max(dim - 1, 1)
    # Steps are powers of one number, so that similar requests get the same lattice.
    for power in range(math.floor(3 * math.log2(longest / 16)), -10_000, -1):
        plain = FarAndNear(kernel, 2.0 ** (power / 3), 0.0)
        sides = layout.spans + np.minimum(layout.spans, plain.widths(plain.reach))
        cells = math.prod(sides / plain.steps + 2 * (MARGIN + degree))
        if cells > most_cells or cells * workload.cell > to_beat:
            break
        for steps in _RADII:
            split = FarAndNear(kernel, plain.step, steps * plain.step, degree)
            pairs = layout.pairs(split.radius) if steps else 0
            cost = cells * workload.cell + pairs * workload.near_pair
            if pairs > workload.most_pairs or cost > to_beat:
                break
            options.append(PricedSplit(max(split.error(longest), AIM), cost, split))
            if options[-1].error == AIM:
                to_beat = cost
                break
    return options
