"""The range of a model's ellipses, and the frames that hold them all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..core.mesh import Floats
from .local import Ellipses, Local, Source

_LENGTHS_IN_AN_OCTAVE = 4
_ANGLE_STEP = math.pi / 32
_SLOWDOWN_ALLOWED_FOR_A_FIXED_FRAME = 6.0
"""The factor in time that one field on every mesh is worth."""
_TRIED_ANGLES = {0: (1, 1.0), 1: (129, 1.002), 2: (33, 1.02), 3: (17, 1.05)}
"""For so many that vary: how many of each are tried, and the margin for the others."""
_ROUNDING = 1e-9


def period_of(angle: int) -> float:
    """The first is about the ellipse's own axis, so half a turn changes nothing."""
    return 2 * math.pi if angle else math.pi


def _arc(values: Floats, period: float) -> tuple[float, float]:
    """Return the start and the width of the shortest that holds these directions."""
    ordered = np.sort(values % period)
    gaps = np.diff(ordered, append=ordered[0] + period)
    return ordered[(gaps.argmax() + 1) % gaps.size], period - gaps.max()


def _known(source: Source) -> Floats | None:
    entries = source.entries
    return None if entries is None else entries[np.isfinite(entries)]


def _least_anywhere(factors: Sequence[Source]) -> float | None:
    tables = [_known(each) for each in factors]
    if any(table is None for table in tables):
        return None
    return math.prod(table[table > 0].min() for table in tables if table is not None)


def _arc_anywhere(source: Source, period: float) -> tuple[float, float]:
    """Directions between a table's entries keep to an arc under half the period."""
    if (table := _known(source)) is None:
        return 0.0, period
    start, width = _arc(table, period)
    return (start, width) if width < period / 2 else (0.0, period)


def _rounded_arc(values: Floats, period: float, slack: int) -> tuple[float, float]:
    start, width = _arc(values, period)
    if not (width or slack):
        return start, width
    first = math.floor(start / _ANGLE_STEP) - slack
    count = math.ceil((start + width) / _ANGLE_STEP) + slack - first
    return (
        (first * _ANGLE_STEP, count * _ANGLE_STEP)
        if count * _ANGLE_STEP < period
        else (0.0, period)
    )


@dataclass(frozen=True, eq=False)
class LocalRange:
    least: Floats
    most: Floats
    """Both along each main axis."""
    arcs: Floats
    """(angle, 2), the start and the width of each."""

    @classmethod
    def of(cls, local: Local, seen: Ellipses, *, seen_all: bool) -> Self:
        """It is that of the whole maps, unless the ellipses `seen` are far cheaper."""
        slack = 0 if seen_all else 1
        octaves = _LENGTHS_IN_AN_OCTAVE * np.log2(seen.lengths)
        least, most = 2 ** (
            np.array(
                [
                    np.floor(octaves.min(axis=1)) - slack,
                    np.ceil(octaves.max(axis=1)) + slack,
                ]
            )
            / _LENGTHS_IN_AN_OCTAVE
        )
        periods = [period_of(k) for k in range(len(local.angles))]
        anywhere = [_arc_anywhere(*x) for x in zip(local.angles, periods, strict=True)]
        arcs = [
            whole if not whole[1] else _rounded_arc(values, period, slack)
            for whole, values, period in zip(
                anywhere, seen.angles, periods, strict=True
            )
        ]
        lengths = np.array([_least_anywhere(x) or np.nan for x in local.lengths])
        is_fixed = [all(x.function is None for x in axis) for axis in local.lengths]
        least, most = (np.where(is_fixed, lengths, x) for x in (least, most))
        own = cls(least, most, np.reshape(arcs, (-1, 2)))
        whole = cls(
            np.where(np.isnan(lengths), least, lengths),
            most,
            np.reshape(anywhere, (-1, 2)),
        )
        price = np.linalg.det(whole.fine_frame) / np.linalg.det(own.fine_frame)
        return whole if price <= _SLOWDOWN_ALLOWED_FOR_A_FIXED_FRAME else own

    @property
    def is_upright(self) -> bool:
        """Whether all have one length along z, and turn about that axis alone."""
        level = self.least.size == 3 and not self.arcs[1:].any()
        return bool(level and self.least[2] == self.most[2])

    def holds(self, ellipses: Ellipses) -> np.ndarray:
        """Tell it for each."""
        lengths = ellipses.lengths
        within = [
            *(lengths >= (1 - _ROUNDING) * self.least[:, None]),
            *(lengths <= (1 + _ROUNDING) * self.most[:, None]),
        ]
        for k, (start, width) in enumerate(self.arcs):
            turn = (ellipses.angles[k] - start + _ROUNDING) % period_of(k)
            within.append(turn <= width + 2 * _ROUNDING)
        return np.all(within, axis=0)

    def _envelope(self, lengths: Floats) -> Floats:
        """Return an L such that L L' holds R diag(lengths^2) R', at all the angles."""
        count, margin = _TRIED_ANGLES[int(np.count_nonzero(self.arcs[:, 1]))]
        tried = [
            start + np.linspace(0, width, count if width else 1)
            for start, width in self.arcs
        ]
        angles = (
            np.reshape(np.meshgrid(*tried), (len(tried), -1))
            if tried
            else np.empty((0, 1))
        )
        ellipses = Ellipses(
            np.repeat(lengths[:, None], angles.shape[1], axis=1), angles
        )
        root = np.linalg.cholesky(ellipses.matrices(np.eye(lengths.size)).mean(axis=0))
        largest = np.linalg.eigvalsh(ellipses.matrices(np.linalg.inv(root))).max()
        return margin * math.sqrt(largest) * root

    @cached_property
    def fine_frame(self) -> Floats:
        """The map to coordinates in which no ellipse has a length under 1."""
        return self._envelope(1 / self.least).T

    @cached_property
    def coarse_frame(self) -> Floats:
        """That to coordinates in which none has a length over 1."""
        return np.linalg.inv(self._envelope(self.most))
