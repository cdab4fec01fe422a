"""The statistics that a prediction gives, and their values for a law or for members.

They are stacked in one array: the estimate, the deviation, each quantile, and then the
chance of exceeding each threshold. A value is trend + g(normal field).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..core.mesh import Floats
from ..labels.coordinates import as_numbers
from ..labels.inputs import UserArray
from .back_transform import BackTransform
from .mixture import NormalMixture


def _read_levels(given: UserArray | None, name: str) -> Floats:
    """Return the distinct numbers of `quantiles` or `thresholds`, in their order."""
    if given is None:
        return np.empty(0)
    numbers = as_numbers(given, name)
    if numbers.ndim > 1 or not np.isfinite(numbers).all():
        raise ValueError(
            f"{name} holds {np.array2string(numbers, threshold=6)}, and must be one "
            "finite number or a list of them. To compare with a map, take the members."
        )
    # Through text, float32's 0.05 becomes the label 0.05.
    return pd.unique(numbers.ravel().astype(str).astype(np.float64))


@dataclass(frozen=True, eq=False)
class Statistics:
    """The quantiles and the thresholds that a user asked for."""

    quantiles: Floats
    thresholds: Floats

    @classmethod
    def read(cls, quantiles: UserArray | None, thresholds: UserArray | None) -> Self:
        for name, given in (("quantiles", quantiles), ("thresholds", thresholds)):
            if isinstance(given, Mapping):
                raise TypeError(
                    f"{name}={given!r} is a dict, and they hold for every variable. "
                    "Give one list, and pick from the result with sel()."
                )
        shares = _read_levels(quantiles, "quantiles")
        for share in shares[(shares <= 0) | (shares >= 1)]:
            meant = share / 100 if 1 < share < 100 else 0.95
            raise ValueError(
                f"quantiles holds {share:g}, and a quantile is a probability above 0 "
                f"and below 1. Give {meant:g} for {100 * meant:g} %."
            )
        return cls(shares, _read_levels(thresholds, "thresholds"))

    @property
    def count(self) -> int:
        return 2 + self.quantiles.size + self.thresholds.size

    @property
    def need_the_law(self) -> bool:
        """Whether a mean and a variance are not enough."""
        return self.count > 2

    def of_law(self, law: NormalMixture, back: BackTransform, trend: Floats) -> Floats:
        """Return the statistics (count, m). `trend` has one entry, or one for each."""
        means, variances = back.moments(law.means, law.variances)
        estimate = law.weights @ means
        variance = law.weights @ (variances + np.square(means - estimate))
        rows = [trend + estimate, np.sqrt(variance)]
        rows += [trend + back.values(law.quantile(x)) for x in self.quantiles]
        rows += [law.exceedance(back.limits(x - trend)) for x in self.thresholds]
        return np.array(rows)

    def of_members(self, estimate: Floats, members: Floats) -> Floats:
        """Return the statistics (count, m), with the spread of `members` (r, m)."""
        quantiles = np.quantile(members, self.quantiles, axis=0)
        rows = [estimate, members.std(axis=0, ddof=1), *quantiles]
        rows += [(members > x).mean(axis=0) for x in self.thresholds]
        return np.where(np.isnan(members).any(axis=0), np.nan, rows)
