"""The covariance matrix of the data times a vector, for conjugate gradients.

A product has a `general` way, by FFT, on a lattice or over pairs. Where the data form
series, such as stations by day, it may have a quicker way along those as well.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from ....core.kernel import Kernel
from ....core.mesh import Floats, Points
from ....core.threads import runs
from .chooser import SumRequest, Sums, Way, ways_to_sum
from .prices import Workload
from .series import SeriesSums

Multiply = Callable[[Floats], Floats]
"""A function from vectors (r, n) to their products (r, n) with one matrix."""

_VALUES_AT_ONCE = 1 << 21


def _by_sums(sums: Sums, workers: int, vectors: Floats) -> Floats:
    out: Floats = np.zeros(vectors.shape)
    for run in runs(len(out), _VALUES_AT_ONCE // out.shape[1]):
        sums.add(out[run], vectors[run], workers)
    return out


def _built(way: Way, workers: int) -> Multiply:
    return partial(_by_sums, way.build(), workers)


@dataclass(frozen=True, eq=False)
class Product:
    """A fast product with the matrix of the data, and what a solver must know of it."""

    build: Callable[[], Multiply]
    """Builds the `general` product. That waits, since a dense factor may replace it."""
    cost: float
    """The rough nanoseconds of the `quickest` product, over its whole workload."""
    is_exact: bool = True
    """Whether the `general` product has each covariance to a few parts in 1e9."""
    is_plain: bool = True
    """Whether the `general` product only sums pairs, and so is exact to rounding."""
    series: SeriesSums | None = None
    """The sums along series, if the data form series and that way is the quickest."""
    trusts_series: bool = True
    """Whether a solver may count on the `series` being exact, as in `Workload`."""

    @classmethod
    def of_points(
        cls, kernel: Kernel, points: Floats, workload: Workload, workers: int
    ) -> Self:
        """Return the product for values at points (dim, n)."""
        request = SumRequest(
            kernel, points, Points(points), workload, workers, lattice_kernel=kernel
        )
        ways = ways_to_sum(request)
        general = next(way for way in ways if way.name != "series")
        series = None if ways[0] is general else ways[0].build()
        assert series is None or isinstance(series, SeriesSums)
        build = partial(_built, general, workers)
        accuracy = general.is_exact, general.is_plain
        return cls(build, ways[0].cost, *accuracy, series, workload.trusts_series)

    @classmethod
    def built_on(
        cls, parts: Sequence["Product"], build: Callable[[], Multiply], cost: float
    ) -> Self:
        """Return a product that `build` makes from the `quickest` of the `parts`."""
        is_exact = all(part.is_exact for part in parts)
        return cls(build, cost, is_exact, all(part.is_plain for part in parts))

    @property
    def is_trusted(self) -> bool:
        """Whether a solver may take the `quickest` product as exact, with no trial."""
        return self.is_exact or bool(self.series and self.trusts_series)

    @cached_property
    def general(self) -> Multiply:
        """The product that does not rely on series."""
        return self.build()

    @property
    def quickest(self) -> Multiply:
        """The product along series if there is one, and else the `general` one."""
        if not self.series:
            return self.general
        return partial(_by_sums, self.series, self.series.workers)
