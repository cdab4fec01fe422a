"""The law of the normal field at some targets, as a mixture of normal laws.

Without bounds, the mixture has a single component. With bounds, it has one for each
state of the chains: all with the kriging variance, and each with its own mean. Those
are thousands, so the sorted means are merged into a few groups.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri

from ..core.mesh import Floats, Ints

_FEW_GROUPS = 24
_MANY_GROUPS = 256
_SMOOTH_RATIO = 9
"""Few groups serve where the means vary by under so many times the kriging variance.

Elsewhere, as at a bounded datum, the law has a sharp edge that they would blur.
"""
_OUTER_GROUPS = 3.0
"""The groups' edges are even in normal scores, from minus this to plus this."""
_ROUNDING = 1e-9
"""A certain value exceeds a limit only by more than this share of its size."""
_LEAST_DEVIATION = 1e-150


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """For each of m targets, k normal laws with the same `weights`."""

    means: Floats
    """(k, m)"""
    variances: Floats
    weights: Floats

    @classmethod
    def single(cls, mean: Floats, variance: Floats) -> Self:
        return cls(mean[None], variance[None], np.ones(1))

    @classmethod
    def of_states(cls, means: Floats, variance: Floats) -> Iterator[tuple[Ints, Self]]:
        """Yield some targets and their mixture, for the `means` (state, m)."""
        means = np.array(means.T, order="C")
        means.sort()
        count = means.shape[1]
        is_smooth = means.var(axis=1) <= _SMOOTH_RATIO * variance
        for marked, groups in ((is_smooth, _FEW_GROUPS), (~is_smooth, _MANY_GROUPS)):
            if not (which := np.flatnonzero(marked)).size:
                continue
            edges = count * ndtr(np.linspace(-_OUTER_GROUPS, _OUTER_GROUPS, groups - 1))
            starts = np.unique(np.r_[0, edges.astype(int)])
            sizes = np.diff(starts, append=count)
            own = means[which]
            middle = own[:, [count // 2]]
            own -= middle
            shifts = np.add.reduceat(own, starts, axis=1) / sizes
            spreads = np.zeros(shifts.shape)
            if marked is is_smooth:
                squares = np.add.reduceat(np.square(own, out=own), starts, axis=1)
                spreads = np.maximum(squares / sizes - shifts**2, 0)
            laws = (middle + shifts).T.copy(), spreads.T + variance[which]
            yield which, cls(*laws, sizes / count)

    def exceedance(self, limits: Floats) -> Floats:
        """Return the probability that each target lies above its entry of `limits`."""
        margins = self.means - limits
        deviations = np.sqrt(self.variances)
        if (is_certain := deviations == 0).any():
            is_above = margins > _ROUNDING * np.abs(self.means)
            margins = np.where(is_certain & ~np.isnan(margins), is_above - 0.5, margins)
        return self.weights @ ndtr(margins / np.maximum(deviations, _LEAST_DEVIATION))

    def quantile(self, share: float) -> Floats:
        """Return the value that each target stays below with this probability."""
        deviations = np.sqrt(self.variances)
        of_each = self.means + ndtri(share) * deviations
        low = of_each.min(axis=0)
        widths = of_each.max(axis=0) - low
        if not (open_ones := np.flatnonzero(widths > 0)).size:
            return low
        scales = np.maximum(deviations, _LEAST_DEVIATION)

        def excess(fractions: Floats, which: Ints) -> Floats:
            limits = low[which] + fractions * widths[which]
            scores = (limits - self.means[:, which]) / scales[:, which]
            return self.weights @ ndtr(scores) - share

        # The bracket is a little wide, since a component of variance 0 is a step.
        tolerances = {"xatol": 1e-5, "fatol": 1e-5 * min(share, 1 - share)}
        found = find_root(
            excess, (-1e-3, 1.001), args=(open_ones,), tolerances=tolerances
        )
        low[open_ones] += np.nan_to_num(found.x).clip(0, 1) * widths[open_ones]
        return low
