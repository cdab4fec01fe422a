"""The normal score transform, as a GSTools normalizer."""

import gstools as gs
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from ..core.accuracy import warn
from ..core.mesh import Floats, nearest_on_axis
from ..core.pickling import FORMAT, PickledByName, State, check_format
from ..labels.coordinates import as_numbers
from ..labels.inputs import UserArray

Bounds = tuple[float | None, float | None]

_SLIVER = 1e-4
"""The part of a spike's share that goes to the values on either side of it."""
_AT_A_BOUND = 1e-9
"""The probability beyond a bound. At 0 its score would be infinite."""


def _read_weights(weights: UserArray | None, count: int) -> Floats:
    if weights is None:
        return np.ones(count)
    numbers = as_numbers(weights, "weights").astype(np.float64).ravel()
    if numbers.size != count:
        raise ValueError(
            f"There are {count} values and {numbers.size} weights. Give one weight for "
            "each value."
        )
    if (bad := (numbers < 0) | np.isinf(numbers)).any():
        raise ValueError(
            f"weights holds {numbers[bad][0]:g}. Give finite weights >= 0."
        )
    return numbers


def _read_bounds(
    bounds: Bounds | None, least: float, most: float
) -> tuple[float, float]:
    if bounds is not None and np.array(bounds, object).shape != (2,):
        raise ValueError(
            f"bounds={bounds!r} is no pair. Give (low, high), as in (0, None)."
        )
    low, high = (None, None) if bounds is None else bounds
    low = least if low is None else float(low)
    high = most if high is None else float(high)
    if not (low <= least and most <= high):
        raise ValueError(
            f"bounds={bounds!r} must hold the values, which lie from {least:g} to "
            f"{most:g}. Widen them, or give None for the extreme value itself."
        )
    return low, high


class _Table:
    """A distribution function, linear between its knots."""

    def __init__(self, values: Floats, weights: Floats, bounds: Bounds | None) -> None:
        used = ~np.isnan(values) & (weights > 0)
        distinct, index = np.unique(values[used], return_inverse=True)
        counts = np.bincount(index)
        if distinct.size < 2 or np.isinf(distinct).any():
            raise ValueError(
                "NormalScore needs two or more different values with a weight, all "
                f"finite, and got {np.array2string(distinct, threshold=6)}. Mark "
                "missing values with NaN."
            )
        self.low, self.high = _read_bounds(bounds, distinct[0], distinct[-1])
        shares = np.maximum(
            np.bincount(index, weights[used] / weights[used].sum()), 1e-8
        )
        shares *= (1 - 4 * _AT_A_BOUND) / shares.sum()
        middles = 2 * _AT_A_BOUND + np.cumsum(shares) - shares / 2
        tied = counts > 1
        halves = tied * shares * (1 - _SLIVER) / 2
        first, last = ndtri(middles - halves), ndtri(middles + halves)
        self.distinct, self.scores = distinct, ndtri(middles)
        # The mean of a spike's scores keeps the mean of all the scores at 0.
        means = (norm.pdf(first) - norm.pdf(last))[tied] / (2 * halves[tied])
        self.scores[tied] = means.clip(first[tied], last[tied])
        ends = np.where(
            np.isfinite([self.low, self.high]), [self.low, self.high], distinct[[0, -1]]
        )
        self.values = np.r_[ends[0], distinct.repeat(2), ends[1]]
        inner = np.c_[middles - halves, middles + halves].ravel()
        self.shares = np.r_[_AT_A_BOUND, inner, 1 - _AT_A_BOUND]
        self.last_scores = first[0], last[-1]
        mean = shares @ distinct
        self.deviation = np.sqrt(shares @ (distinct - mean) ** 2)

    def scores_of(self, data: Floats) -> Floats:
        # A trend or float32 moves a value by rounding, which must not change its rank.
        nearest = nearest_on_axis(self.distinct, data)
        rounding = np.clip(
            2e-7 * np.abs(data), 1e-12 * self.deviation, 1e-5 * self.deviation
        )
        listed = np.abs(self.distinct[nearest] - data) <= rounding
        scores = ndtri(np.interp(data, self.values, self.shares))
        for sign, end, bound in ((-1, 0, self.low), (1, -1, self.high)):
            if np.isinf(bound):
                beyond = (data - self.distinct[end]) / self.deviation
                scores = np.where(
                    sign * beyond > 0, self.last_scores[end] + beyond, scores
                )
        scores[(data < self.low) | (data > self.high)] = np.nan
        return np.where(listed, self.scores[nearest], scores)

    def values_of(self, scores: Floats) -> Floats:
        values = np.interp(ndtr(scores), self.shares, self.values)
        if np.isinf(self.low):
            values += self.deviation * np.minimum(scores - self.last_scores[0], 0)
        if np.isinf(self.high):
            values += self.deviation * np.maximum(scores - self.last_scores[1], 0)
        return values


class NormalScore(PickledByName, gs.normalizer.Normalizer):
    """The normalizer that gives a field of mean 0 and sill 1 the histogram of samples.

    A value that occurs several times is a spike, and keeps its share of the field.

    Parameters
    ----------
    values : array, optional
        The samples, less any trend. NaN is ignored. Without them, call `fit`.
    weights : array, optional
        One for each value, as from `declustering_weights`.
    bounds : (low, high), optional
        The tails are uniform from the extreme samples to these. None ends a tail at
        its sample, and an infinite bound makes it normal.

    Examples
    --------
    >>> scores = NormalScore([0, 0, 1, 4, 9], bounds=(0, 20))
    >>> scores.denormalize([-2, -0.3, 0]).round(6)
    array([0., 0., 1.])
    """

    def __init__(
        self,
        values: UserArray | None = None,
        weights: UserArray | None = None,
        bounds: Bounds | None = None,
    ) -> None:
        super().__init__()
        self._given: State = {"values": None, "weights": weights, "bounds": bounds}
        self._table: _Table | None = None
        if values is not None:
            self.fit(values)

    def fit(
        self, data: UserArray, skip: object = None, weights: UserArray | None = None
    ) -> dict[str, float]:
        """Take other samples. The bounds stay, and so do the weights unless given."""
        values = as_numbers(data, "values").astype(np.float64).ravel()
        weights = self._given["weights"] if weights is None else weights
        numbers, bounds = _read_weights(weights, values.size), self._given["bounds"]
        self._table = _Table(values, numbers, bounds)
        weights = None if weights is None else numbers
        self._given = {"values": values, "weights": weights, "bounds": bounds}
        return {}

    @property
    def _fitted(self) -> _Table:
        if self._table is None:
            raise ValueError(
                "This NormalScore has no samples. Pass them, as in "
                "NormalScore(values), or call fit(values)."
            )
        return self._table

    def _normalize(self, data: Floats) -> Floats:
        table = self._fitted
        scores = table.scores_of(data)
        if (outside := data[np.isnan(scores)]).size:
            warn(
                f"{outside.size} value(s), such as {outside[0]:g}, lie outside the "
                f"bounds ({table.low:g}, {table.high:g}) of NormalScore, and get NaN. "
                "Give it wider bounds=, and the values less any trend."
            )
        return scores

    def _denormalize(self, data: Floats) -> Floats:
        return self._fitted.values_of(data)

    def __getstate__(self) -> State:
        return {"format": FORMAT, "arguments": self._given}

    def __setstate__(self, state: State) -> None:
        check_format(state)
        NormalScore.__init__(self, **state["arguments"])

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, NormalScore) and self._table and other._table):
            return self is other
        pairs = zip(
            vars(self._table).values(), vars(other._table).values(), strict=True
        )
        return all(np.array_equal(*pair) for pair in pairs)

    def __repr__(self) -> str:
        if not (table := self._table):
            return "NormalScore()"
        bounds = f"({table.low:g}, {table.high:g})"
        return f"NormalScore({table.distinct.size} distinct values, bounds={bounds})"
