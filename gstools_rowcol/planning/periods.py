"""Periodic fields: the checks of the option ``period=``, and the sampler.

Along an axis with period P, circulant embedding needs no padding. The covariance of the
field is then the sum of the model's periodic images, C(h + n P) over all whole n.
"""

from collections.abc import Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np

from ..core.memory import require_memory
from ..core.mesh import Floats, Grid, Ints, Mesh, is_even
from ..core.noise import Noise
from ..core.sampler import Sampler
from ..core.subset import SubsetSampler
from ..methods.circulant.embedding import BYTES_PER_CELL
from ..methods.circulant.periodic import Wrapped
from ..methods.circulant.sampler import CirculantSampler
from .grid_covariance import grid_covariance
from .method import SamplerRequest

Period: TypeAlias = float | Sequence[float | None] | None


def read_periods(period: Period, dim: int) -> list[float]:
    """Check the user's `period`, and return a length for each axis, with 0 for none."""
    given = [*period] if isinstance(period, Sequence | np.ndarray) else [period] * dim
    valid = (
        p is None or (isinstance(p, Real) and 0 < float(p) < np.inf) for p in given
    )
    if len(given) != dim or not all(valid):
        raise ValueError(
            f"period={period!r} does not fit a model with dim={dim}. Give one length > "
            "0, or for each axis a length or None, as in period=(256, None)."
        )
    return [float(p or 0) for p in given]


def periods_in_nodes(periods: Sequence[float], mesh: Mesh) -> Ints:
    """Return the steps in each axis's period, or raise if they are no whole number."""
    if not (isinstance(mesh, Grid) and is_even(mesh)):
        raise ValueError(
            "period= needs a grid with even steps, and this mesh is none. Pass even "
            "axes to structured(), or leave period out."
        )
    counts = []
    along = zip(periods, mesh.steps, mesh.given, strict=True)
    for number, (period, step, x) in enumerate(along):
        count = period / abs(step) if step else float(period > 0)
        rounding = 8 * np.finfo(x.dtype).eps * np.abs(x).max() / (np.ptp(x) or 1)
        if period and (
            count < 0.5 or abs(count - round(count)) > count * max(rounding, 1e-9)
        ):
            raise ValueError(
                f"The period {period:g} is {count:.6g} steps of axis {number}, and "
                f"must be a whole number of them. Its {x.size} nodes wrap round with a "
                f"period of {x.size * abs(step or 0):.10g}."
            )
        counts.append(round(count))
    return np.array(counts)


def first_period(grid: Grid, counts: Ints) -> Grid:
    """Return the grid with each coordinate moved to its image in the first period."""
    axes = []
    for x, count in zip(grid.given, counts, strict=True):
        rank = np.arange(x.size)[:: 1 if x[0] <= x[-1] else -1]
        axes.append(np.sort(x)[rank % count] if count else x)
    return Grid(tuple(axes))


class PeriodicSampler:
    """Circulant embedding on an even grid that is periodic along some axes.

    `error` is measured against the sum of the periodic images, and `excess` is how far
    that sum lies from the model. A grid longer than a period repeats its values.
    """

    def __init__(
        self,
        request: SamplerRequest,
        grid: Grid,
        periods: Sequence[float],
        most_cells: float,
    ) -> None:
        covariance = request.covariance
        error = request.error
        counts = periods_in_nodes(periods, grid)
        cells = float(
            np.where(counts, counts, 2 * np.array(grid.shape)).prod(dtype=float)
        )
        what = f"A period of {counts.tolist()} nodes"
        require_memory(cells * BYTES_PER_CELL, what, "Use a shorter one.")
        # An axis of one node takes a whole period as its step.
        along = zip(periods, grid.shape, strict=True)
        basis = np.diag([period if n == 1 and period else 1.0 for period, n in along])
        lags = grid_covariance(covariance, covariance.terms, grid, basis)
        wrapped = Wrapped.of(lags, counts, covariance.variance, cells, error / 4)
        embedding = wrapped.embedding(
            grid.shape, error / 2, most_cells, request.workers
        )
        self.error = embedding.error
        self.excess = wrapped.excess(grid.shape)
        sizes = zip(grid.shape, counts.tolist(), strict=True)
        shape = tuple(min(n, count or n) for n, count in sizes)
        self._sampler: Sampler = CirculantSampler(embedding, shape)
        if shape != grid.shape:
            once = Grid(tuple(x[:n] for x, n in zip(grid.given, shape, strict=True)))
            index = np.ravel_multi_index(
                np.ix_(*map(np.arange, grid.shape)), shape, "wrap"
            )
            self._sampler = SubsetSampler(self._sampler, once, np.asarray(index))

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        self._sampler.sample(out, noise, workers, add=add)
