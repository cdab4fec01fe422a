"""The normal score transform, or Gaussian anamorphosis, as a GSTools normalizer.

The score of a value v is inv(Phi)(F(v)), with F the weighted distribution function of
the samples and Phi the standard normal one. A *spike* is a value that several samples
share. F jumps there, so a whole interval of scores maps back to that value.
"""

import gstools as gs
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from ..core.accuracy import warn
from ..core.mesh import Floats, Ints, nearest_on_axis
from ..core.pickling import FORMAT, PickledByName, State, check_format
from ..core.signatures import documented, unannotated
from ..labels.coordinates import as_numbers
from ..labels.decoding import as_values
from ..labels.inputs import UserArray

Bounds = tuple[float | None, float | None]

_SLIVER = 1e-4
"""The part of a spike's probability that goes to the values on either side of it."""
_AT_A_BOUND = 1e-9
"""The probability left beyond a bound. With 0, the bound's score would be infinite."""
_LEAST_SPIKE = 0.02
"""The share of the weight above which a spike is conditioned on as an interval of
scores. A smaller tie, as from rounding, is as good as one score."""
_MOST_SILL = 4
_MOST_MEAN = 2
_LEAST_SILL = 0.1
"""Limits on a model's sill and mean. Beyond them it was probably not made for normal
scores, whose mean is 0 and whose sill is 1."""


def _read_weights(weights: UserArray | None, count: int) -> Floats:
    if weights is None:
        return np.ones(count)
    numbers = as_numbers(weights, "weights").astype(np.float64).ravel()
    if numbers.size != count:
        raise ValueError(
            f"There are {count} values and {numbers.size} weights. Give one weight for "
            "each value. GSTools' kriging drops rows with a NaN before it fits, so "
            "drop those first, or give NormalScore the values too."
        )
    if (bad := (numbers < 0) | np.isinf(numbers)).any():
        raise ValueError(
            f"weights holds {numbers[bad][0]:g}. Give finite weights >= 0."
        )
    return numbers


def _read_bounds(
    bounds: Bounds | None, least: float, most: float
) -> tuple[float, float]:
    """Return the checked bounds, which default to the `least` and `most` sample."""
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
    """The samples' weighted distribution function F, for mapping to and from scores.

    F is linear between the knots (`values`, `shares`). A single sample lies at the
    middle of its share of the probability, and a spike spans nearly all of its share.
    """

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
        halves = np.where(tied, shares * (1 - _SLIVER) / 2, 0.0)
        first = ndtri(middles - halves)
        last = ndtri(middles + halves)
        self.distinct = distinct
        self.scores = ndtri(middles)
        """The score of each distinct value."""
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
        """The scores at which the lower and the upper tail begin."""
        self.spans = np.where(
            tied & (shares > _LEAST_SPIKE), [first, last], self.scores
        )
        """(2, distinct), the least and the greatest score of each value. A large spike
        at a bound takes all the scores beyond it too."""
        for side, bound, beyond in ((0, self.low, -np.inf), (-1, self.high, np.inf)):
            if distinct[side] == bound and np.ptp(self.spans[:, side]):
                self.spans[side, side] = beyond
        mean = shares @ distinct
        self.deviation = np.sqrt(shares @ (distinct - mean) ** 2)

    def _nearest_sample(self, data: Floats) -> tuple[Ints, np.ndarray]:
        """Return the index of each datum's nearest sample value, and whether it
        matches."""
        # A trend or float32 moves a value by rounding, which must not change its rank.
        nearest = nearest_on_axis(self.distinct, data)
        rounding = np.clip(
            2e-7 * np.abs(data), 1e-12 * self.deviation, 1e-5 * self.deviation
        )
        return nearest, np.abs(self.distinct[nearest] - data) <= rounding

    def spans_of(self, data: Floats) -> Floats:
        """Return the least and the greatest score (2, n) of each datum.

        Both are infinite for a datum beyond the bounds.
        """
        nearest, listed = self._nearest_sample(data)
        spans = np.where(listed, self.spans[:, nearest], self.scores_of(data))
        spans[:, ~listed & (data < self.low)] = -np.inf
        spans[:, ~listed & (data > self.high)] = np.inf
        return spans

    def scores_of(self, data: Floats) -> Floats:
        """Return the normal score of each datum, or NaN beyond the bounds."""
        nearest, listed = self._nearest_sample(data)
        scores = ndtri(np.interp(data, self.values, self.shares))
        for sign, end, bound in ((-1, 0, self.low), (1, -1, self.high)):
            if np.isinf(bound):
                beyond = (data - self.distinct[end]) / self.deviation
                scores = np.where(
                    sign * beyond > 0, self.last_scores[end] + beyond, scores
                )
        scores[(data < self.low) | (data > self.high)] = np.nan
        return np.where(listed, self.scores[nearest], scores)

    def greatest_scores(self, limits: Floats) -> Floats:
        """Return the greatest scores whose values do not exceed these `limits`."""
        nearest, listed = self._nearest_sample(limits)
        limits = np.where(listed, self.distinct[nearest], limits)
        # Among equal knots, as of a spike, np.interp takes the last.
        scores = ndtri(np.interp(limits, self.values, self.shares))
        tails = np.add.outer(self.last_scores, limits / self.deviation)
        tails -= self.distinct[[0, -1], None] / self.deviation
        below = tails[0] if np.isinf(self.low) else -np.inf
        above = tails[1] if np.isinf(self.high) else np.inf
        scores = np.where(limits < self.values[0], below, scores)
        return np.where(limits >= self.values[-1], above, scores)

    def slopes_at(self, data: Floats) -> Floats:
        """Return the derivative of the score with respect to the value.

        At a sample, where F has a kink, it uses the mean density over both sides.
        """
        widths = np.diff(self.values)
        shares = np.diff(self.shares)
        pieces = np.flatnonzero(widths > 0)
        starts = self.values[pieces]
        sides = pieces[
            [(starts.searchsorted(data, s) - 1).clip(0) for s in ("left", "right")]
        ]
        density = shares[sides].sum(axis=0) / widths[sides].sum(axis=0)
        in_a_tail = (data < self.values[0]) | (data > self.values[-1])
        return np.where(
            in_a_tail, 1 / self.deviation, density / norm.pdf(self.scores_of(data))
        )

    def values_of(self, scores: Floats) -> Floats:
        """Return the values that have these normal scores: the back-transform."""
        values = np.interp(ndtr(scores), self.shares, self.values)
        if np.isinf(self.low):
            values += self.deviation * np.minimum(scores - self.last_scores[0], 0)
        if np.isinf(self.high):
            values += self.deviation * np.maximum(scores - self.last_scores[1], 0)
        return values


class NormalScore(PickledByName, gs.normalizer.Normalizer):
    """The normalizer that gives a field of mean 0 and sill 1 the histogram of samples.

    A value that occurs several times is a spike, and keeps its share of the field.
    If a spike has over 2 % of the weight, conditioning takes a datum in it as bounds
    on the score, and not as one exact score.

    Parameters
    ----------
    values : array, optional
        The samples, less any trend. NaN is ignored. Without them, call `fit`.
    weights : array, optional
        One for each value, as from `declustering_weights`.
    bounds : (low, high), optional
        The tails are uniform from the extreme samples to these. None ends a tail at
        its sample, and an infinite bound makes it normal.
    data : array, optional
        GSTools' name for `values`.

    Examples
    --------
    >>> scores = NormalScore([0, 0, 1, 4, 9], bounds=(0, 20))
    >>> scores.denormalize([-2, -0.3, 0]).round(6)
    array([0., 0., 1.])
    """

    @unannotated
    def __init__(
        self,
        values: UserArray | None = None,
        weights: UserArray | None = None,
        bounds: Bounds | None = None,
        *,
        data: UserArray | None = None,
    ) -> None:
        if values is not None and data is not None:
            raise TypeError("data= is GSTools' name for values=. Give one of the two.")
        values = data if values is None else values
        super().__init__()
        self._given: State = {"values": None, "weights": weights, "bounds": bounds}
        self._table: _Table | None = None
        if values is not None:
            self.fit(values)

    @documented(
        data="array: The samples.",
        skip="object: GSTools' argument, which has no effect here.",
        weights="array, optional: One weight for each sample.",
    )
    def fit(
        self, data: UserArray, skip: object = None, weights: UserArray | None = None
    ) -> dict[str, float]:
        """Fit to new samples. The bounds stay, and so do the weights unless given."""
        values = as_values(data, "values")
        weights = self._weights_for(values) if weights is None else weights
        numbers = _read_weights(weights, values.size)
        bounds = self._given["bounds"]
        self._table = _Table(values, numbers, bounds)
        weights = None if weights is None else numbers
        self._given = {"values": values, "weights": weights, "bounds": bounds}
        return {}

    def _weights_for(self, values: Floats) -> UserArray | None:
        """Return the stored weights that go with `values`.

        GSTools' kriging drops the rows without a value before it fits, so their weights
        may have to be dropped too.
        """
        before = self._given["values"]
        weights = self._given["weights"]
        if weights is None or before is None or before.size == values.size:
            return weights
        known = np.isfinite(before)
        return weights[known] if known.sum() == values.size else weights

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

    def _derivative(self, data: Floats) -> Floats:
        return self._fitted.slopes_at(data)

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


def normal_spans(normalizer: gs.normalizer.Normalizer, data: Floats) -> Floats:
    """Return the least and the greatest normal value (2, n) that map to each datum.

    The two differ at a spike, and are infinite beyond the normalizer's range.
    """
    spans = np.array([data, data])
    finite = np.isfinite(data)
    if isinstance(normalizer, NormalScore):
        spans[:, finite] = normalizer._fitted.spans_of(data[finite])
        return spans
    low, high = normalizer.normalize_range or (-np.inf, np.inf)
    within = (low < data) & (data < high)
    spans[:, data <= low] = -np.inf
    spans[:, data >= high] = np.inf
    spans[:, within] = normalizer.normalize(data[within])
    return spans


def greatest_scores(normalizer: NormalScore, limits: Floats) -> Floats:
    """Return the greatest scores that map to no more than each of the `limits` (n,)."""
    return normalizer._fitted.greatest_scores(limits)


def warn_unless_scores(normalizer: object, mean: object, sill: float) -> None:
    """Warn if a `NormalScore` comes with a sill or mean that does not suit scores.

    The likely mistake is a model of the samples themselves.
    """
    if not (isinstance(normalizer, NormalScore) and (table := normalizer._table)):
        return
    is_theirs = np.isclose(sill, table.deviation**2, rtol=0.5, atol=0)
    if sill > _MOST_SILL or (sill < _LEAST_SILL and is_theirs):
        warn(
            f"The model's variogram reaches {sill:.3g}, and it is that of normal "
            "scores, whose sill is about 1. The field will not have the samples' "
            "histogram. Fit the model to normalizer.normalize(values), or give it "
            "var=1."
        )
    if (
        mean is not None
        and not callable(mean)
        and np.abs(np.array(mean)).max() > _MOST_MEAN
    ):
        warn(
            f"mean={mean} is added to the normal scores, whose mean is 0, and so "
            "pushes the field to one end of the samples. Leave mean out: NormalScore "
            "gives the field the mean of the samples."
        )
