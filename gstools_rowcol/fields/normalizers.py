"""GSTools' normalizers, with the true range of the normal values that they can undo.

GSTools 1.7 gives `Manly` with a negative `lmbda` a range of the wrong sign, so that
nearly every value becomes NaN. It gives `YeoJohnson` and `Modulus` no range at all, so
that values beyond a pole come back as finite numbers without a meaning.
"""

from copy import copy

import gstools as gs
import numpy as np


def _pole(power: float) -> float:
    """Return the y at which (1 + power y)^(1 / power) is infinite, for y above 0."""
    return -1 / power if power < 0 and not np.isclose(power, 0) else np.inf


class Manly(gs.normalizer.Manly):
    @property
    def denormalize_range(self) -> tuple[float, float]:
        return -_pole(-self.lmbda), _pole(self.lmbda)


class YeoJohnson(gs.normalizer.YeoJohnson):
    @property
    def denormalize_range(self) -> tuple[float, float]:
        return -_pole(2 - self.lmbda), _pole(self.lmbda)


class Modulus(gs.normalizer.Modulus):
    @property
    def denormalize_range(self) -> tuple[float, float]:
        return -_pole(self.lmbda), _pole(self.lmbda)


_CORRECTED = {kind.__mro__[1]: kind for kind in (Manly, YeoJohnson, Modulus)}


def with_true_range(normalizer: gs.normalizer.Normalizer) -> gs.normalizer.Normalizer:
    """Return a copy of a normalizer, whose `denormalize_range` can be trusted."""
    kind = _CORRECTED.get(type(normalizer))
    return kind(lmbda=normalizer.lmbda) if kind else copy(normalizer)
