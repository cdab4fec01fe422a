"""A normalizer's back-transform g, and the mean and variance of g(m + s Z).

Z is standard normal. The mean of g(m + s Z) is not g(m), which is the median. It has a
closed form for the logarithm. For any other g it is a convolution of g with a normal
density, and comes from tables, since Gauss-Hermite quadrature fails at the kinks and
jumps of normal scores. A table serves one level t of the deviation. With s^2 = t^2 +
r^2,

    E g(m + s Z) = E G(m + r Z),    G(m) = E g(m + t Z)

and G is smooth enough for a few Gauss-Hermite points.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import gstools as gs
import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..core.mesh import Floats
from ..survey.normal_score import NormalScore, greatest_scores, normal_spans

_LEVELS_IN_AN_OCTAVE = 4
_POINTS_BETWEEN_LEVELS = 6
"""With levels so close, so many Gauss-Hermite points err by about 1e-5."""
_ENTRIES = 32
"""The entries of a table for each deviation of its level."""
_SAMPLES = 8
"""The values of g that are averaged for an entry, to find where a jump lies."""
_TAIL = 10
"""In deviations. The square of an exponential g has its weight that far out."""
_PAGE = 64
"""Means that lie more than so many deviations apart do not share a table."""
_LEAST_TABLED = 2e-3
"""Under this share of the field's deviation, tables would be too many to pay."""
_DIRECT_POINTS = 10
"""The Gauss-Hermite points on g itself, where no table serves."""
_CLEAR_OF_A_POLE = 5.5
"""Moments count as finite if g is finite up to so many deviations from the mean."""


@cache
def _hermite_rule(count: int) -> tuple[Floats, Floats]:
    points, weights = hermegauss(count)
    return points, weights / weights.sum()


@cache
def _normal_density() -> Floats:
    """Return the weights by which a table's entries are smoothed."""
    steps = np.arange(-_TAIL * _ENTRIES, _TAIL * _ENTRIES + 1)
    # Averaging the samples adds 1/12 of a squared step, and interpolating adds 1/6.
    weights = np.exp(-(steps**2) / (2 * (_ENTRIES**2 - 1 / 4)))
    return weights / weights.sum()


def is_identity(normalizer: gs.normalizer.Normalizer) -> bool:
    return type(normalizer) is gs.normalizer.Normalizer


@dataclass(frozen=True, eq=False)
class BackTransform:
    """The function g from normal values to the data's units, less the trend.

    Its methods take normal values times its `sign`, so that g always rises.
    """

    normalizer: gs.normalizer.Normalizer
    deviation: float
    """The standard deviation of the normal field, before any data."""

    @property
    def is_identity(self) -> bool:
        return is_identity(self.normalizer)

    @cached_property
    def _range(self) -> Floats:
        """The least and the greatest normal value that the normalizer can undo."""
        ends = np.array(self.normalizer.denormalize_range or (-np.inf, np.inf), float)
        return np.nextafter(ends, ends[::-1], where=np.isfinite(ends), out=ends.copy())

    def _denormalized(self, normal: Floats) -> Floats:
        with np.errstate(all="ignore"):
            inside = normal.clip(*self._range).ravel()
            return self.normalizer.denormalize(inside).reshape(normal.shape)

    @cached_property
    def sign(self) -> float:
        """-1 for a normalizer that falls, as 1 / x does, and else 1."""
        middle = np.clip(0, *self._range)
        first, last = self._denormalized(middle + np.array([-1.0, 1.0]))
        return -1.0 if last < first else 1.0

    @cached_property
    def _poles(self) -> Floats:
        """The ends of the `_range` at which g grows without limit, or else infinity."""
        poles = np.array([-np.inf, np.inf])
        for side, inwards in enumerate((1, -1)):
            if np.isfinite(end := self._range[side]):
                gaps = inwards * max(abs(end), 1) * np.array([1e-4, 1e-8, 1e-12])
                far, near = np.abs(np.diff(self._denormalized(end + gaps)))
                poles[side] = poles[side] if near < 0.9 * far or not far else end
        return poles

    def values(self, normal: Floats) -> Floats:
        """Return g. Beyond its range, g keeps its last value, or is NaN past a pole."""
        if self.is_identity:
            return normal
        normal = self.sign * normal
        beyond = (normal <= self._poles[0]) | (normal >= self._poles[1])
        return np.where(beyond, np.nan, self._denormalized(normal))

    def limits(self, values: Floats) -> Floats:
        """Return the greatest normal values at which g does not exceed the `values`."""
        if self.is_identity:
            return values
        if isinstance(self.normalizer, NormalScore):
            return greatest_scores(self.normalizer, values)
        normal = normal_spans(self.normalizer, values)[1]
        normal = np.where(np.isinf(normal), normal, self.sign * normal)
        least = (self.normalizer.normalize_range or (-np.inf,))[0]
        return np.where(values == least, (self.sign * self._range).min(), normal)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance of g, for normal laws of one shape."""
        if self.is_identity:
            return mean, variance
        if type(self.normalizer) is gs.normalizer.LogNormal:
            expected = np.exp(mean + variance / 2)
            return expected, expected**2 * np.expm1(variance)
        shape = mean.shape
        mean = mean.ravel()
        deviation = np.sqrt(variance).ravel()
        out = np.full((2, mean.size), np.nan)
        known = np.isfinite(mean)
        is_tabled = known & (deviation > _LEAST_TABLED * self.deviation)
        # A table that came near a pole would be swamped by its vast values.
        for pole in self._poles[np.isfinite(self._poles)]:
            is_tabled &= np.abs(self.sign * mean - pole) > 2 * _TAIL * deviation
        tabled = np.flatnonzero(is_tabled)
        levels = np.floor(_LEVELS_IN_AN_OCTAVE * np.log2(deviation[tabled]))
        widths = 2 ** (levels / _LEVELS_IN_AN_OCTAVE)
        pages = levels + 1e4 * np.floor(mean[tabled] / (_PAGE * widths))
        order = np.argsort(pages)
        for own in np.split(order, 1 + np.flatnonzero(np.diff(pages[order]))):
            if (rows := tabled[own]).size:
                out[:, rows] = self._from_a_table(
                    mean[rows], deviation[rows], widths[own[0]]
                )
        if (rest := np.flatnonzero(known & ~np.isfinite(out).all(axis=0))).size:
            out[:, rest] = self._directly(mean[rest], deviation[rest])
        return out[0].reshape(shape), out[1].reshape(shape)

    def expected(self, means: Floats, variance: float) -> Floats:
        """Return the mean of g for very many laws of one `variance`, from one table."""
        if type(self.normalizer) is gs.normalizer.LogNormal:
            return np.exp(means + variance / 2)
        step = variance**0.5 / _ENTRIES
        low = np.fmin.reduce(means, axis=None)
        high = np.fmax.reduce(means, axis=None)
        if not (high - low) / step < means.size:
            return self.moments(means, np.full(means.shape, variance))[0]
        entries = step * np.arange(np.floor(low / step), high / step + 2)
        table = self.moments(entries, np.full(entries.size, variance))[0]
        places = (means - entries[0]) / step
        index = np.nan_to_num(places).astype(np.intp)
        return table[index] + (places - index) * np.diff(table)[index]

    def _directly(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        """Return the moments by Gauss-Hermite quadrature, or NaN too near a pole."""
        points, weights = _hermite_rule(_DIRECT_POINTS)
        ends = np.array([-1, 1]) * _CLEAR_OF_A_POLE
        values = self.values(mean + np.r_[0, ends, points][:, None] * deviation)
        median = np.where(np.isfinite(values).all(axis=0), values[0], np.nan)
        shift = weights @ (values[3:] - median)
        return median + shift, weights @ np.square(values[3:] - median - shift)

    def _from_a_table(
        self, mean: Floats, deviation: Floats, level: float
    ) -> tuple[Floats, Floats]:
        """Return the moments of laws whose `deviation` is a little above `level`."""
        points, weights = _hermite_rule(_POINTS_BETWEEN_LEVELS)
        step = level / _ENTRIES
        rest = np.sqrt(np.maximum(deviation**2 - level**2, 0))
        places = (mean + points[:, None] * rest) / step
        below = np.floor(places)
        # The entries lie at whole steps, so that no law depends on the others.
        first = below.min()
        tail = _TAIL * _ENTRIES
        entries = np.arange(first - tail, below.max() + tail + 2)
        within = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
        values = self.values(step * (entries[:, None] + within))
        if np.isnan(values).all():
            return mean * np.nan, mean * np.nan
        # Squares about the value nearest 0 lose the fewest digits.
        origin = values.flat[np.nanargmin(np.abs(values))]
        values -= origin
        index = (below - first).astype(np.intp)
        moments = []
        with np.errstate(all="ignore"):
            for power in (values, values**2):
                table = np.convolve(power.mean(axis=1), _normal_density(), "valid")
                slopes = np.diff(table)[index]
                moments.append(weights @ (table[index] + (places - below) * slopes))
            return origin + moments[0], np.maximum(moments[1] - moments[0] ** 2, 0)
