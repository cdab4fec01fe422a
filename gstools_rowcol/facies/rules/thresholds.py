"""The thresholds that give a rule its proportions, and the two-point law they imply."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, roots_sh_legendre

from ...core.mesh import Floats, Values
from .bivariate_normal import Interval, rectangle, second_threshold
from .tree import Split

Edges = list[list[Values]]
"""For each split, the edges of its bands from -inf to inf: numbers or arrays."""


@dataclass(frozen=True)
class Truncation:
    splits: tuple[Split, ...]
    correlation: float
    """Between the two fields, where there are two."""

    def edges(self, proportions: Sequence[Values]) -> Edges:
        found: Edges = []
        for split in self.splits:
            masses = [sum(proportions[k] for k in band) for band in split.bands]
            *below, total = itertools.accumulate(masses or [0.0])
            # Where a whole subtree is absent, only a repair can bring it in.
            shares = [
                np.where(total > 0, mass / np.maximum(total, 1e-300), k / len(masses))
                for k, mass in enumerate(below, 1)
            ]
            if found and self.correlation and shares:
                first = self.interval(found, 0, split.categories[0])
                inner = [second_threshold(first, s, self.correlation) for s in shares]
            else:
                inner = [ndtri(share) for share in shares]
            found.append([-np.inf, *inner, np.inf])
        return found

    def interval(self, edges: Edges, split: int, category: int) -> Interval:
        """Return the values of a latent field that allow a category."""
        for number, band in enumerate(self.splits[split].bands):
            if category in band:
                return edges[split][number], edges[split][number + 1]
        return -np.inf, np.inf

    def joint(
        self,
        categories: tuple[int, int],
        edges: tuple[Edges, Edges],
        correlations: Sequence[Floats],
        order: int = 48,
    ) -> Floats:
        """Return the probability of one category at each end of some lags.

        `correlations` are those of the independent fields at the lags.
        """
        ends = [
            [self.interval(e, j, k) for e, k in zip(edges, categories, strict=True)]
            for j in range(len(self.splits))
        ]
        if self.correlation:
            return self._correlated(ends, correlations, order)
        latents = zip(ends, correlations, strict=True)
        parts = (rectangle(a, b, r) for (a, b), r in latents)
        return np.asarray(math.prod(parts))

    def _correlated(
        self, ends: list[list[Interval]], correlations: Sequence[Floats], order: int
    ) -> Floats:
        """Integrate over the values of the first field at both ends."""
        nodes, weights = roots_sh_legendre(order)
        # Crowding the nodes at the ends tames the normal quantile there.
        weights = weights * 6 * nodes * (1 - nodes)
        nodes = nodes**2 * (3 - 2 * nodes)
        r = correlations[0]
        rho = self.correlation
        spread = np.sqrt(np.maximum(1 - r * r, 1e-30))
        free = math.sqrt(1 - rho**2)

        def points_in(
            low: Values, high: Values, share: Floats
        ) -> tuple[Floats, Floats]:
            mass = ndtr(high) - ndtr(low)
            return ndtri(np.clip(ndtr(low) + share * mass, 1e-17, 1 - 1e-16)), mass

        def shifted(interval: Interval, by: Floats, scale: Values) -> Interval:
            return (interval[0] - by) / scale, (interval[1] - by) / scale

        here, mass_here = points_in(*ends[0][0], nodes[:, None, None])
        step, mass_there = points_in(
            *shifted(ends[0][1], r * here, spread), nodes[:, None]
        )
        there = r * here + spread * step
        band_here = shifted(ends[1][0], rho * here, free)
        band_there = shifted(ends[1][1], rho * there, free)
        second = rectangle(band_here, band_there, correlations[1])
        return np.einsum(
            "i,j,ijn->n", weights, weights, second * mass_here * mass_there
        )
