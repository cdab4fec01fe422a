"""The thresholds of a plurigaussian rule, and the two-point probabilities they imply.

A split is one standard normal latent field, cut into bands. If the categories in its n
bands have the total proportions m_1, ..., m_n, the threshold above band k is

    t_k = Phi^-1((m_1 + ... + m_k) / (m_1 + ... + m_n))

A rule of two fields may correlate them, as Z1 = Y1 and Z2 = rho Y1 + sqrt(1 - rho^2) Y2
with independent Y. The thresholds of Z2 then come from the bivariate normal.
"""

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
    """The bands of all latent fields, and the way from proportions to thresholds."""

    splits: tuple[Split, ...]
    correlation: float
    """The correlation rho of the two latent fields. It is 0 unless there are two."""

    def edges(self, proportions: Sequence[Values]) -> Edges:
        """Return the thresholds of each field, for the proportion of each category."""
        found: Edges = []
        for split in self.splits:
            masses = [sum(proportions[k] for k in band) for band in split.bands]
            *below, total = itertools.accumulate(masses or [0.0])
            # Where all of a split's categories have the proportion 0, its bands get
            # equal shares. Only a repair can bring those categories in there.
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
        """Return the range of latent field number `split` that allows a category."""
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
        """Return P(first category at x, second category at x + h), for some lags h.

        `edges` are the thresholds at x and at x + h. `correlations` holds the
        correlation of each independent field at the lags. `order` is the number of
        quadrature points, which only correlated fields need.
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
        """Return the two-point probability for two correlated fields.

        Gauss-Legendre quadrature integrates over the first field's values at both ends
        of the lag. Given those, the second field contributes a bivariate normal
        rectangle. `ends` holds each field's interval at each end.
        """
        nodes, weights = roots_sh_legendre(order)
        # The normal quantile is steep near 0 and 1, so the substitution
        # u = 3 t^2 - 2 t^3 crowds the quadrature points there.
        weights = weights * 6 * nodes * (1 - nodes)
        nodes = nodes**2 * (3 - 2 * nodes)
        r = correlations[0]
        rho = self.correlation
        spread = np.sqrt(np.maximum(1 - r * r, 1e-30))
        free = math.sqrt(1 - rho**2)

        def points_in(
            low: Values, high: Values, share: Floats
        ) -> tuple[Floats, Floats]:
            """Return quantiles of a truncated normal, and its interval's mass."""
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
