"""A radial covariance as a smooth far part on a lattice, and a near part in pairs.

The far part is the covariance itself beyond a radius. Within it, it is the polynomial
in r^2 that continues the covariance smoothly through the origin.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from ...core.kernel import Kernel
from ...core.mesh import Floats

AIM = 3e-9
"""The error of a covariance, over the variance. Sums of them then keep to 1e-6."""
MARGIN = 14
"""The cells over which the far part is tapered, beyond the longest lag in use."""
_RADII = (0, 4, 5.5, 7, 9, 12, 16)  # In steps.
_MOST_PAIRS = 6e7
# Rough costs in nanoseconds, to plan and for each product. Only speed depends on them.
_CELL_COSTS, _PAIR_COSTS = (60, 25), (110, 1.5)


@dataclass(frozen=True, eq=False)
class Split:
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

    def far(self, r: Floats) -> Floats:
        values, within = self.kernel.function(r), r < self.radius
        if self.radius:
            values[within] = self._continuation(r[within] ** 2)
        return values

    def near(self, r: Floats) -> Floats:
        """It holds within `radius`, and the near part is 0 beyond."""
        values = self.kernel.function(r)
        return values - self._continuation(r * r) if self.step else values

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
        stretches, worst = [np.arange(-count, count + 1)], 0.0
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


@dataclass(frozen=True, eq=False)
class Task:
    """Sums from some sources to some targets, as the choice of a split sees them."""

    tree: KDTree
    """Of the places of the sources."""
    sample: Floats
    """Places that stand for the targets."""
    targets: int
    spans: Floats
    """The extent of sources and targets together, along each axis."""
    products: int

    def pairs(self, radius: float) -> float:
        counts = self.tree.query_ball_point(self.sample, radius, return_length=True)
        return float(np.mean(counts)) * self.targets

    def cost(self, cells: float, pairs: float) -> float:
        return np.dot([cells, pairs], [_CELL_COSTS, _PAIR_COSTS]) @ [1, self.products]


def _options(kernel: Kernel, task: Task) -> Iterator[tuple[float, float, Split]]:
    """Yield the error and the cost of each split that fits in memory."""
    dim, size = task.spans.size, task.tree.n + task.targets
    whole = Split(kernel, 0.0, 0.0)
    if math.isfinite(whole.reach) and (pairs := task.pairs(whole.reach)) <= _MOST_PAIRS:
        yield AIM, task.cost(0, pairs), Split(kernel, 0.0, whole.reach)
    degree = 7 if task.tree.n * 8**dim < 3e7 else 5
    diagonal = np.linalg.norm(kernel.unit_steps, axis=1) @ task.spans
    longest = float(diagonal) or kernel.length
    most_cells = np.clip(20 * size, 4e6, 2e7) * max(dim - 1, 1)
    # Steps are powers of one number, so that like tasks get the same lattice.
    for power in range(math.floor(3 * math.log2(longest / 16)), -10_000, -1):
        plain = Split(kernel, 2.0 ** (power / 3), 0.0)
        sides = task.spans + np.minimum(task.spans, plain.widths(plain.reach))
        cells = math.prod(sides / plain.steps + 2 * (MARGIN + degree))
        if cells > most_cells:
            return
        for steps in _RADII:
            split = Split(kernel, plain.step, steps * plain.step, degree)
            if (pairs := task.pairs(split.radius) if steps else 0) > _MOST_PAIRS:
                break
            error = max(split.error(longest), AIM)
            yield error, task.cost(cells, pairs), split
            if error == AIM:
                break


def best_split(kernel: Kernel, task: Task) -> Split:
    """Return the cheapest of the most accurate splits."""
    options = list(_options(kernel, task))
    least = min(error for error, _, _ in options)
    accurate = (option for option in options if option[0] <= 1.5 * least)
    return min(accurate, key=lambda option: option[1])[2]
