"""Censored data, known only by bounds, as Gaussian data: expectation propagation.

Each bounded datum is replaced by a *stand-in*, a value y with an error variance s. Let
N(m, v) be the datum's distribution given all the other data. Then y and s are chosen so
that

    N(z; m, v) * N(y; z, s),  as a density of z,

has the mean and the variance of N(m, v) truncated to the bounds. Each stand-in depends
on the others, so they are updated in sweeps until they settle.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from ..core.mesh import Floats, Ints

LeftOut = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""A function from the values and the error variances of all data, to the mean and the
variance of each datum given the others."""

_DAMPING = 0.6
"""The share of each update that is applied. All stand-ins are updated at once, so with
full updates neighbours would overshoot together."""
_LEAST_SHRINKAGE = 1e-4
"""The least share of a datum's variance that its bounds are taken to remove. Weaker
bounds would get an error so large that it swamps the variance."""
_LEAST_VARIANCE = 1e-9
_FAR = 25.0
"""Beyond this many standard deviations, the moments of a tail lose their digits."""
_SETTLED = 3e-3
"""The sweeps end once `StandIns.change` is below this."""


def truncated(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log probability, mean and variance of a truncated standard normal."""
    # Mirror the interval into the lower tail, where probabilities keep their digits.
    sign = np.where(low > -high, -1.0, 1.0)
    low, high = np.sort([sign * low, sign * high], axis=0)
    shift = np.minimum(high + _FAR, 0)
    high = np.minimum(high - shift, _FAR)
    low = np.clip(low - shift, -2 * _FAR, high - 1e-4)
    upper = log_ndtr(high)
    mass = upper + np.log(-np.expm1(log_ndtr(low) - upper))
    at_low, at_high = np.exp(-np.square([low, high]) / 2 - mass) / math.sqrt(
        2 * math.pi
    )
    mean = at_low - at_high
    variance = 1 + low * at_low - high * at_high - mean**2
    return mass, sign * (mean + shift), variance.clip(_LEAST_VARIANCE, 1)


@dataclass(frozen=True, eq=False)
class StandIns:
    """A value and an error variance for every datum, with stand-ins for the bounded."""

    values: Floats
    errors: Floats
    rows: Ints
    """The indices of the bounded data."""
    bounds: Floats
    """(2, row), the lower and upper bounds of those data."""
    variances: Floats
    """For each bounded datum, the part of its error variance that stands for its
    bounds. The rest is measurement error."""
    correction: float = 0.0
    """What must be added to the Gaussian log-likelihood of `values`, so that it counts
    the probability of the bounds in place of the density of the stand-ins."""
    change: float = 0.0
    """How far the stand-ins missed the truncated means before the last update: the root
    mean square, in standard deviations."""

    @classmethod
    def of(cls, values: Floats, errors: Floats, bounds: Floats | None) -> Self:
        """Return first stand-ins, as if the data were independent, of unit variance.

        `values` is NaN for the bounded data.
        """
        rows = np.flatnonzero(np.isnan(values))
        own = np.empty((2, 0)) if bounds is None else bounds[:, rows]
        middle = np.nanmean(values) if rows.size < values.size else 0.0
        flat = np.zeros(rows.size)
        start = cls(np.nan_to_num(values), errors, rows, own, flat)
        return start._moved(flat + middle, flat + 1, 1) if rows.size else start

    def _moved(self, means: Floats, variances: Floats, share: float) -> Self:
        """Return the stand-ins after one update, of which `share` is applied.

        `means` and `variances` are those of each bounded datum, given the other data.
        """
        deviations = np.sqrt(variances)
        mass, shift, shrunk = truncated(*(self.bounds - means) / deviations)
        shrunk = np.minimum(shrunk, 1 - _LEAST_SHRINKAGE)
        precision = (1 / shrunk - 1) / variances
        pull = precision * means + shift / (shrunk * deviations)
        old = self.values[self.rows]
        total = variances + self.variances
        standing = -(np.log(2 * math.pi * total) + (old - means) ** 2 / total) / 2
        change = np.abs((old - means) * deviations / total - shift)
        if share < 1:
            precision = share * precision + (1 - share) / self.variances
            pull = share * pull + (1 - share) * old / self.variances
        values = self.values.copy()
        errors = self.errors.copy()
        values[self.rows] = pull / precision
        errors[self.rows] = (errors[self.rows] - self.variances).clip(0) + 1 / precision
        return replace(
            self,
            values=values,
            errors=errors,
            variances=1 / precision,
            correction=float((mass - standing).sum()),
            change=float(np.sqrt(np.mean(change**2))),
        )

    @property
    def is_settled(self) -> bool:
        return self.change < _SETTLED

    def settled(self, left_out: LeftOut, most_sweeps: int) -> Self:
        """Return the stand-ins once they settle, or after `most_sweeps` updates."""
        found = self
        for _ in range(most_sweeps if self.rows.size else 0):
            means, variances = (
                x[self.rows] for x in left_out(found.values, found.errors)
            )
            own = np.maximum(variances - found.variances, _LEAST_VARIANCE)
            moved = found._moved(means, own, _DAMPING)
            # Keep the old stand-ins, since the new correction was computed for them.
            if moved.is_settled:
                return replace(found, correction=moved.correction, change=moved.change)
            found = moved
        return found
