"""The covariances among the data, times one factor for each datum."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ....core.kernel import Kernel
from ....core.mesh import Floats, Ints, Mesh, Points
from ....core.subset import enclosing_grid
from ....core.threads import runs
from .by_fft import GridSums
from .far_and_near import AIM, LEEWAY, MOST_PAIRS, Prices
from .lattice import LatticeSums, best_splits
from .series import SeriesSums

Sums = Callable[[Floats], Floats]
"""From factors (r, n) to their sums (r, n)."""

_PRODUCTS = 60
# Rough nanoseconds, for so many.
_CELL_PRICE = 1560
_PAIR_PRICE = 200
_MOST_PAIRS_AS_RELEASED = 6e7
_VALUES_AT_ONCE = 1 << 21


def _at_the_data(
    operator: GridSums | LatticeSums | SeriesSums,
    targets: Mesh,
    index: Ints | slice,
    workers: int,
    factors: Floats,
) -> Floats:
    out = np.empty(factors.shape)
    for run in runs(len(out), _VALUES_AT_ONCE // targets.size):
        sums = np.zeros((run.stop - run.start, *targets.shape))
        operator.add(sums, factors[run], workers)
        out[run] = sums.reshape(len(sums), -1)[:, index]
    return out


class Product:
    def __init__(
        self, kernel: Kernel, points: Floats, workers: int, *, as_released: bool
    ) -> None:
        self._kernel = kernel
        self._mesh = Points(points)
        self._workers = workers
        self._on_nodes = enclosing_grid(self._mesh)
        self.is_exact = True
        """Whether each covariance of `for_any_layout` is, to a few parts in 1e9."""
        self.is_plain = False
        """Whether it sums pairs alone, and so is exact to rounding."""
        if self._on_nodes:
            cost = _CELL_PRICE * 2 ** (len(points) - 1) * self._on_nodes[0].size
        else:
            most_pairs = _MOST_PAIRS_AS_RELEASED if as_released else MOST_PAIRS
            prices = Prices(_CELL_PRICE, _PAIR_PRICE, most_pairs)
            self._options = best_splits(kernel, points, self._mesh, prices)
            cost = sum(option.cost for option in self._options)
            self.is_exact = all(
                option.error <= LEEWAY * AIM for option in self._options
            )
            self.is_plain = not any(option.split.step for option in self._options)
        series = SeriesSums.of(kernel, points, self._mesh, workers)
        self.cost = min(cost, series.cost(_PRODUCTS, _PRODUCTS)) if series else cost
        """About the nanoseconds of sixty of the `quickest`."""
        self.series = series if self.cost < cost else None

    @cached_property
    def for_any_layout(self) -> Sums:
        mesh = self._mesh
        workers = self._workers
        if not self._on_nodes:
            sums = LatticeSums(self._options, mesh.given, mesh, workers)
            return partial(_at_the_data, sums, mesh, slice(None), workers)
        grid, index = self._on_nodes
        nodes = np.array(np.unravel_index(index, grid.shape))
        by_fft = GridSums.of(self._kernel, grid, nodes, workers)
        assert by_fft is not None
        return partial(_at_the_data, by_fft, grid, index, workers)

    @property
    def quickest(self) -> Sums:
        if not self.series:
            return self.for_any_layout
        return partial(
            _at_the_data, self.series, self._mesh, slice(None), self._workers
        )


class BuiltProduct(Product):
    """Sums for data that are more than values at points, built on any `parts`."""

    def __init__(
        self, sums: Callable[[], Sums], cost: float, parts: Sequence[Product] = ()
    ) -> None:
        self._sums = sums
        self.cost = cost
        self.series = None
        self.is_exact = all(part.is_exact for part in parts)
        self.is_plain = all(part.is_plain for part in parts)

    @cached_property
    def for_any_layout(self) -> Sums:
        return self._sums()
