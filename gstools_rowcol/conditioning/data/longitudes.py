"""Longitudes for a drift on the globe, brought into one range of 360 degrees.

Such a range is a *turn*, as -180 to 180 is, or 0 to 360. A drift term such as the
longitude itself must jump where the turn ends. The jump goes where it does least harm,
in the middle of the widest gap between the data.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ...core.accuracy import warn
from ...core.mesh import Floats, Mesh, bounding_box

_LEAST_GAP = 45.0
"""In degrees. If the data leave no gap so wide, the jump goes to the date line."""
_EQUAL_GAPS = 1e-3
"""In degrees. Gaps this close in width tie, and the one nearest 180 is taken.

Otherwise rounding would decide between them.
"""


def western_end(longitudes: Floats) -> float:
    """Return the longitude at which the turn of these data begins.

    Of the choices that differ by 360, it is the one that leaves most data unchanged.
    """
    known = longitudes[np.isfinite(longitudes)]
    around = np.unique(known % 360)
    gaps = np.diff(around, append=around[0] + 360)
    seams = ((around + gaps / 2) % 360)[gaps > gaps.max() - _EQUAL_GAPS]
    seam = seams[np.rint(np.abs(seams - 180) / _EQUAL_GAPS).argmin()]
    seam = seam if gaps.max() >= _LEAST_GAP else 180.0
    turns, counts = np.unique((known - seam) // 360, return_counts=True)
    return float(seam + 360 * turns[counts.argmax()])


def on_the_turn(points: Floats, west: float) -> Floats:
    """Return points (lat, lon, ...) with longitudes from `west` to 360 degrees more."""
    points = points.copy()
    points[1] -= 360 * ((points[1] - west) // 360)
    points[1, np.abs(points[0]) >= 90] = west + 180  # A pole is one place.
    return points


def warn_if_turn_matters(
    function: Callable[..., Any], name: str, data: Floats, mesh: Mesh
) -> None:
    """Warn if the data and the mesh lie on different turns, and `function` notices.

    `function` is a user's mean, trend or drift, as `name` says. It notices if it gives
    one place different values on the two turns. `data` are the points (dim, n).
    """
    west, east = bounding_box(mesh)[1]
    ends = data[:, [np.nanargmin(data[1]), np.nanargmax(data[1])]]
    shifts = 360.0 * np.arange(-2, 3)
    gaps = np.maximum(west - ends[1, 1] - shifts, ends[1, 0] + shifts - east)
    meets = (gaps < max(gaps[shifts == 0][0], 0)) & (shifts != 0)
    if not meets.any():
        return
    turned = ends.copy()
    turned[1] += shifts[meets][0]
    values = None
    # The user's function may work only on a whole mesh, and fail on two points.
    with suppress(Exception), np.errstate(all="ignore"):
        values = np.array([function(*ends.copy()), function(*turned)], float)
    if (
        values is not None
        and (np.abs(values[1] - values[0]) > 1e-6 * np.abs(values).max()).any()
    ):
        warn(
            f"The data lie at longitudes {ends[1, 0]:g} to {ends[1, 1]:g}, and the "
            f"mesh at {west:g} to {east:g}. The function of the {name} gives one place "
            "different values on those two turns. Put both on one turn, or let the "
            "function wrap its longitude, as with (lon + 180) % 360 - 180."
        )
