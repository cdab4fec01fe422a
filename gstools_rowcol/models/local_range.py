"""Bounds on the lengths and angles of anisotropy ellipses that change with place.

The sampler draws noise on even auxiliary grids, its *lattices*, which must resolve the
smallest ellipse. The bounds give the *frames* for that: linear maps to coordinates in
which every ellipse is at least, or at most, of length 1. An *arc* is an interval of
angles, given as (start, width).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..core.mesh import Floats
from .local import Ellipses, Local, Source

# Bounds are rounded outwards to these steps, so that similar meshes share them.
_LENGTHS_IN_AN_OCTAVE = 4
_ANGLE_STEP = math.pi / 32
_SLOWDOWN_ALLOWED_FOR_A_FIXED_FRAME = 6.0
"""Bounds from the whole maps let a seed give one field on every mesh. They are used
unless they make sampling slower by more than this factor."""
_TRIED_ANGLES = {0: (1, 1.0), 1: (129, 1.002), 2: (33, 1.02), 3: (17, 1.05)}
"""By the number of angles that vary: how many values of each are tried, and the margin
that covers the values in between."""
_ROUNDING = 1e-9


def period_of(angle: int) -> float:
    """Return the period of GSTools' rotation angle with this index.

    The first turns the ellipse about one of its own axes, so half a turn changes
    nothing.
    """
    return 2 * math.pi if angle else math.pi


def _arc(values: Floats, period: float) -> tuple[float, float]:
    """Return the start and the width of the shortest arc that holds these angles."""
    ordered = np.sort(values % period)
    gaps = np.diff(ordered, append=ordered[0] + period)
    return ordered[(gaps.argmax() + 1) % gaps.size], period - gaps.max()


def _finite_entries(source: Source) -> Floats | None:
    """Return the finite values of a constant or an array, or None if not at hand."""
    entries = source.entries
    return None if entries is None else entries[np.isfinite(entries)]


def _least_anywhere(factors: Sequence[Source]) -> float | None:
    """Return a lower bound on a product of maps, or None if one has unknown values."""
    tables = [_finite_entries(each) for each in factors]
    if any(table is None for table in tables):
        return None
    return math.prod(table[table > 0].min() for table in tables if table is not None)


def _arc_anywhere(source: Source, period: float) -> tuple[float, float]:
    """Return an arc that holds every angle that a map can give, on any mesh.

    Angles interpolated between an array's entries stay within the entries' arc only if
    that is under half the period.
    """
    if (table := _finite_entries(source)) is None:
        return 0.0, period
    start, width = _arc(table, period)
    return (start, width) if width < period / 2 else (0.0, period)


def _rounded_arc(values: Floats, period: float, slack: int) -> tuple[float, float]:
    """Return the angles' arc, rounded outwards, with `slack` more steps each way."""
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
    """The bounds within which all the ellipses of one term lie."""

    least: Floats
    """(dim,), the least length along each main axis."""
    most: Floats
    """(dim,), the greatest length along each main axis."""
    arcs: Floats
    """(angle, 2), the start and the width of the arc of each rotation angle."""

    @classmethod
    def of(cls, local: Local, seen: Ellipses, *, seen_all: bool) -> Self:
        """Return bounds that hold the ellipses `seen` at the nodes and the data.

        The least lengths and the arcs are those of the whole maps, unless the ones of
        `seen` are far cheaper to sample with. Unless `seen_all`, only some nodes were
        looked at, and the bounds get a margin of one step.
        """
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
        """Whether the ellipsoids share one length along z, and turn about z alone."""
        level = self.least.size == 3 and not self.arcs[1:].any()
        return bool(level and self.least[2] == self.most[2])

    def holds(self, ellipses: Ellipses) -> np.ndarray:
        """Mark the ellipses that lie within the bounds."""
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
        """Return the root L of an ellipse that encloses this one at all allowed angles.

        That is, L L' - R diag(lengths^2) R' is positive semi-definite for each rotation
        R within the arcs.
        """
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
        """The map to coordinates in which no ellipse has a length over 1."""
        return np.linalg.inv(self._envelope(self.most))
