"""One number of a model, as a coordinate that the search may move anywhere."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import expit, logit

_MARGIN = 0.02
"""A start keeps so far from a bound, where the coordinate would hardly move it."""
_FURTHEST = 25.0


@dataclass(frozen=True)
class Scalar:
    name: str
    """As the user knows it, such as "anis_1[0]"."""
    attribute: str
    index: int | None = None
    low: float = -math.inf
    high: float = math.inf
    unit: float = 1.0
    """Of the coordinate, if there are no bounds."""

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
        """`inside` moves a value at a bound away from it."""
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
        """Return it as it is near `value`, where a step leads away from the bounds."""
        unit = math.copysign(
            abs(value) or 1, -1 if self.high - value < value - self.low else 1
        )
        return Scalar(self.name, self.attribute, self.index, unit=unit)


class Fixed:
    """The names that a user has fixed. "angles" means those of each term, and so on."""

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
        """Raise for a name that no parameter has answered to."""
        for name in (name for name in self._given if name not in self._met):
            raise ValueError(
                f"fixed holds {name!r}, which is no parameter of the model. Choose "
                f"from {[*self._known]}, or leave the numbers off to fix all of one "
                "kind."
            )
