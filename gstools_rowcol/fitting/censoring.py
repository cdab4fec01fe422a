"""Bounded data as values with errors, found by expectation propagation.

Each is given the value and the error that move its law, given all the other data, to
the mean and the variance that its bounds would.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from ..core.mesh import Floats, Ints

LeftOut = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From values and errors, to the mean and the variance of each given the others."""

_DAMPING = 0.6
"""All are updated at once, and neighbours would overshoot together."""
_LEAST_SHRINKAGE = 1e-4
"""A bound that says less would get an error so large that it swamps the variance."""
_LEAST_VARIANCE = 1e-9
_FAR = 25.0
"""In deviations. Beyond it, the moments of a tail lose their digits."""
_SETTLED = 3e-3


def truncated(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log of the mass, the mean and the variance of a standard normal."""
    sign = np.where(low > -high, -1.0, 1.0)  # The lower tail keeps its digits.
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
    """All the data, with a value and an error for each."""

    values: Floats
    errors: Floats
    rows: Ints
    """Those that are bounded."""
    bounds: Floats
    spreads: Floats
    """The part of their errors that stands for the bounds."""
    correction: float = 0.0
    """What their true probability adds to the log-likelihood of these values."""
    change: float = 0.0
    """How far the last update was off, in deviations."""

    @classmethod
    def of(cls, values: Floats, errors: Floats, bounds: Floats | None) -> Self:
        """Start as if the data were independent, with unit variance."""
        rows = np.flatnonzero(np.isnan(values))
        own = np.empty((2, 0)) if bounds is None else bounds[:, rows]
        middle = np.nanmean(values) if rows.size < values.size else 0.0
        flat = np.zeros(rows.size)
        start = cls(np.nan_to_num(values), errors, rows, own, flat)
        return start._moved(flat + middle, flat + 1, 1) if rows.size else start

    def _moved(self, means: Floats, variances: Floats, share: float) -> Self:
        deviations = np.sqrt(variances)
        mass, shift, shrunk = truncated(*(self.bounds - means) / deviations)
        shrunk = np.minimum(shrunk, 1 - _LEAST_SHRINKAGE)
        precision = (1 / shrunk - 1) / variances
        pull = precision * means + shift / (shrunk * deviations)
        old = self.values[self.rows]
        total = variances + self.spreads
        standing = -(np.log(2 * math.pi * total) + (old - means) ** 2 / total) / 2
        change = np.abs((old - means) * deviations / total - shift)
        if share < 1:
            precision = share * precision + (1 - share) / self.spreads
            pull = share * pull + (1 - share) * old / self.spreads
        values = self.values.copy()
        errors = self.errors.copy()
        values[self.rows] = pull / precision
        errors[self.rows] = (errors[self.rows] - self.spreads).clip(0) + 1 / precision
        return replace(
            self,
            values=values,
            errors=errors,
            spreads=1 / precision,
            correction=float((mass - standing).sum()),
            change=float(np.sqrt(np.mean(change**2))),
        )

    @property
    def is_settled(self) -> bool:
        return self.change < _SETTLED

    def settled(self, left_out: LeftOut, most_sweeps: int) -> Self:
        found = self
        for _ in range(most_sweeps if self.rows.size else 0):
            means, variances = (
                x[self.rows] for x in left_out(found.values, found.errors)
            )
            own = np.maximum(variances - found.spreads, _LEAST_VARIANCE)
            moved = found._moved(means, own, _DAMPING)
            if moved.is_settled:  # The correction is that of the old values.
                return replace(found, correction=moved.correction, change=moved.change)
            found = moved
        return found
