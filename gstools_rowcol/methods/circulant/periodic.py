"""Circulant embedding of fields that wrap round along some axes.

Along an axis with period P there is no padding, and the covariance is the periodic sum

    C_P(h) = sum_n C(h + n P),    over all whole n

Its terms are called the *images* of the covariance.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from ...core.mesh import Floats, Ints
from .embedding import Embedding, Padding, Stationary, embed, paddings

_MOST_EVALUATIONS = 4e8
"""A limit on images times cells, which is the work of summing the images."""
_MOST_IMAGES = 4000


@dataclass(frozen=True, eq=False)
class Wrapped:
    """A covariance summed over its periodic images. Call it with lags in nodes."""

    covariance: Stationary
    periods: Ints
    """The period of each axis in nodes, or 0 if the axis does not wrap."""
    images: Ints
    """For each axis, the number of images that are summed to either side."""
    left_out: float
    """An approximate bound on the sum of all further images."""

    @classmethod
    def of(
        cls,
        covariance: Stationary,
        periods: Ints,
        variance: float,
        cells: float,
        error: float,
    ) -> Self:
        """Take enough images to leave out under `error`, as far as the work allows.

        `cells` is about the size of the grid on which the sum will be evaluated.
        """
        levels = variance * 0.5 ** np.arange(60)
        reaches = np.array([covariance.reach(level) for level in levels])
        images = np.where(
            periods > 0, np.floor(reaches / np.maximum(periods, 1) + 0.5), 0
        )
        counts = np.prod(2 * images + 1, axis=1)
        known = max(int(np.isfinite(counts).sum()), 1)
        # Each lower level has a longer reach, and brings in more images. Each of those
        # is under the level before, which bounds their sum.
        added = np.diff(counts[:known]) * levels[: known - 1]
        beyond = (
            0.0 if known == levels.size else 4 * added[-4:].sum() + levels[known - 1]
        )
        tails = np.append(np.cumsum(added[::-1])[::-1], 0) + beyond
        most = min(
            max(_MOST_EVALUATIONS / cells, 3 ** (periods > 0).sum()), _MOST_IMAGES
        )
        last = max(int((counts[:known] <= most).sum()) - 1, 0)
        last = min(last, int((tails > error).sum()))
        left_out = min(float(tails[last]), 2 * variance)
        return cls(covariance, periods, images[last].astype(int), left_out)

    def __call__(self, lags: Sequence[Floats]) -> Floats:
        along = zip(self.periods, self.images, strict=True)
        shifts = [period * np.arange(-n, n + 1) for period, n in along]
        images = (
            list(map(np.add, lags, shift)) for shift in itertools.product(*shifts)
        )
        return reduce(np.add, map(self.covariance.function, images))

    def excess(self, shape: Sequence[int]) -> float:
        """Return how far the sum lies from the model, at lags up to half a period."""
        along = zip(shape, self.periods, strict=True)
        ends = [min(n - 1, period // 2 if period else n) for n, period in along]
        count = 1 + 2 * round(
            (2e6 / np.prod(2 * self.images + 1)) ** (1 / len(shape)) / 2
        )
        probes = (np.linspace(-end, end, min(count, 257)) for end in ends)
        lags = np.ix_(*(np.unique(np.rint(x)) for x in probes))
        misfit = np.abs(self(lags) - self.covariance.function(lags)).max()
        return float(misfit) + self.left_out

    def _around(self, padding: Padding) -> Padding:
        """Return `padding` with each wrapping axis set to its own period, unpadded."""
        along = zip(
            self.periods, padding.period, padding.lags, padding.whole, strict=True
        )
        rows = [(int(n), int(n) // 2, False) if n else rest for n, *rest in along]
        period, lags, whole = zip(*rows, strict=True)
        return Padding(
            period, lags, padding.cut * math.prod(2 * self.images + 1), whole
        )

    def embedding(
        self, shape: Sequence[int], error: float, cells: float, workers: int
    ) -> Embedding:
        """Embed the periodic sum for a grid of this `shape`.

        The axes that do not wrap are padded until the embedding is within `error`, or
        else as far as `cells` allow.
        """
        summed = replace(self.covariance, function=self)
        best = None
        others = [
            1 if period else n for n, period in zip(shape, self.periods, strict=True)
        ]
        share = error / math.prod(2 * self.images + 1)
        for padding in map(self._around, paddings(summed, others, share)):
            if best and padding.cells > cells:
                break
            trial = embed(summed, padding, workers)
            best = trial if best is None or trial.error < best.error else best
            if best.error <= max(error, self.left_out) or not any(np.array(others) > 1):
                break
        assert best is not None
        return replace(best, error=best.error + self.left_out)
