"""The published shear parameters, and their link to GSTools' ellipse."""

import math
from typing import Any

from ..arguments import check_positive

_GEOMETRY = ("len_scale", "anis", "angles", "integral_scale", "dim", "spatial_dim")


def ellipse(
    a: float, b: float, c: float, determinant: float
) -> tuple[float, float, float]:
    """Return the long half-axis, axis ratio and angle of a x^2 + b x y + c y^2 = 1.

    The caller gives the determinant a c - b^2 / 4, which it may know without the
    cancellation that a thin ellipse suffers.
    """
    steep = (a + c + math.hypot(a - c, b)) / 2
    gentle = determinant / steep
    return gentle**-0.5, math.sqrt(gentle / steep), math.atan2(0.0 - b, c - a) / 2


def sheared_ellipse(
    alpha1: float, alpha2: float, shift: float
) -> tuple[float, float, float]:
    """Return `ellipse` of alpha1 (x - shift y)^2 + alpha2 y^2."""
    check_positive("alpha1", alpha1)
    check_positive("alpha2", alpha2)
    if not math.isfinite(shift):
        raise ValueError(f"shift={shift!r} is out of range. Give a finite number.")
    c = alpha1 * shift**2 + alpha2
    return ellipse(alpha1, -2 * alpha1 * shift, c, alpha1 * alpha2)


def refuse_geometry(kwargs: dict[str, Any]) -> None:
    """Raise if `kwargs` holds an argument that the published parameters fix."""
    given = [name for name in (*_GEOMETRY, "latlon") if name in kwargs]
    if given and (given, kwargs.get("dim")) != (["dim"], 2):
        raise TypeError(
            f"{', '.join(given)} cannot be given here: the published parameters fix "
            "a 2-D ellipse. Leave it out, or call the class itself."
        )
