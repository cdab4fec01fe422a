"""The reach of a covariance: the distance beyond which it stays under a given level."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..core.mesh import Floats

_SCAN = np.exp(np.arange(-14, 9, 0.01))  # Distances, in length scales.


def radial_reach(
    covariance: Callable[[Floats], Floats], lengths: Sequence[float]
) -> Callable[[float], float]:
    """Return the function from a level to the distance beyond which |C| is under it.

    The covariance is scanned at distances around each of the length scales `lengths`.
    The reach is infinite if the scan ends above the level.
    """
    radii = np.unique(np.concatenate([length * _SCAN for length in lengths]))
    with np.errstate(all="ignore"):
        values = np.nan_to_num(np.abs(covariance(radii)))
    envelope = np.maximum.accumulate(values[::-1])[::-1]
    return partial(_beyond, np.append(radii, np.inf), envelope)


def _beyond(radii: Floats, envelope: Floats, level: float) -> float:
    # The margin is for the peaks of a hole effect that lie between the scanned radii.
    return radii[(envelope > 0.8 * level).sum()]
