"""Single parameters of a model: their transforms, and which of them a user has fixed.

The search moves an unbounded *coordinate* x in place of each parameter. The parameter
is

    low + (high - low) / (1 + exp(-x))    between two bounds,
    low + exp(x)  or  high - exp(x)       with one bound,
    unit * x                              with none.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import expit, logit

_MARGIN = 0.02
"""How far a start is moved inside a bound, as a share of the interval if there are two.
At a bound, a step in the coordinate would hardly change the parameter."""
_FURTHEST = 25.0
"""The coordinate is clipped to this size, so that a value stays between two bounds."""


@dataclass(frozen=True)
class Scalar:
    """One number of a model: its `attribute`, or the entry `index` of that array."""

    name: str
    """The name that the user knows, such as "anis_1[0]"."""
    attribute: str
    index: int | None = None
    low: float = -math.inf
    high: float = math.inf
    unit: float = 1.0
    """The change of the parameter for a unit of the coordinate, if it has no bounds."""

    def value(self, coordinate: float) -> float:
        low = self.low
        high = self.high
        if math.isfinite(low) and math.isfinite(high):
            return low + (high - low) * expit(
                min(max(coordinate, -_FURTHEST), _FURTHEST)
            )
        if math.isfinite(low):
            return low + math.exp(min(coordinate, 600))
        return (
            high - math.exp(min(coordinate, 600))
            if math.isfinite(high)
            else self.unit * coordinate
        )

    def coordinate(self, value: float, *, inside: bool = False) -> float:
        """Return the coordinate of `value`. `inside` first moves it off any bound."""
        low = self.low
        high = self.high
        if math.isfinite(low) and math.isfinite(high):
            share = (value - low) / (high - low)
            if inside and not 1e-9 < share < 1 - _MARGIN:
                share = min(max(share, _MARGIN), 1 - _MARGIN)
            return float(logit(min(max(share, 1e-11), 1 - 1e-11)))
        if math.isfinite(low) or math.isfinite(high):
            gap = value - low if math.isfinite(low) else high - value
            return math.log(gap if gap > 0 else _MARGIN)
        return value / self.unit

    def linear_at(self, value: float) -> "Scalar":
        """Return this parameter with a linear coordinate, scaled to suit `value`.

        A positive step in that coordinate leads away from the nearer bound.
        """
        unit = math.copysign(
            abs(value) or 1, -1 if self.high - value < value - self.low else 1
        )
        return Scalar(self.name, self.attribute, self.index, unit=unit)


class Fixed:
    """The names of the parameters that a user has fixed, to be tested with ``in``.

    A name without its numbers covers all of its kind: "angles" fixes every angle of
    every term. Each test is recorded, so that `require_known` can find a wrong name.
    """

    def __init__(self, given: str | Sequence[str] | None) -> None:
        self._given = [given] if isinstance(given, str) else list(given or ())
        self._known: dict[str, None] = {}
        self._met: set[str] = set()

    def __contains__(self, name: str) -> bool:
        whole = re.sub(r"\[\d+\]$", "", name)
        general = (re.sub(r"_\d+(?=$|\[)", "", each) for each in (name, whole))
        met = {name, whole, *general}.intersection(map(str, self._given))
        self._known[name] = None
        self._met |= met
        return bool(met)

    def require_known(self) -> None:
        """Raise if a fixed name matches none of the parameters tested so far."""
        for name in (name for name in self._given if name not in self._met):
            raise ValueError(
                f"fixed holds {name!r}, which is no parameter of the model. Choose "
                f"from {[*self._known]}, or leave the numbers off to fix all of one "
                "kind."
            )
