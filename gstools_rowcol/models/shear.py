"""Converts the published shear parameters to GSTools' length, ratio and angle.

The row-column method writes the squared distance as alpha1 (x - d y)^2 + alpha2 y^2,
where d is the `shift`. The ellipse on which that is 1 is the model's anisotropy
ellipse.
"""

import math
from typing import Any

from ..core.arguments import check_positive

_GEOMETRY = ("len_scale", "anis", "angles", "integral_scale", "spatial_dim", "latlon")

Ellipse = tuple[float, float, float]
"""The long half-axis, the ratio of the short one to it, and its angle in radians."""


def ellipse(a: float, b: float, c: float, determinant: float) -> Ellipse:
    """Return the long half-axis, axis ratio and angle of a x^2 + b x y + c y^2 = 1.

    The caller gives the determinant a c - b^2 / 4, which it may know without the
    cancellation that a thin ellipse suffers.
    """
    steep = (a + c + math.hypot(a - c, b)) / 2
    gentle = determinant / steep
    return gentle**-0.5, math.sqrt(gentle / steep), math.atan2(0.0 - b, c - a) / 2


def sheared_ellipse(alpha1: float, alpha2: float, shift: float) -> Ellipse:
    """Return the ellipse alpha1 (x - shift y)^2 + alpha2 y^2 = 1."""
    check_positive("alpha1", alpha1)
    check_positive("alpha2", alpha2)
    if not math.isfinite(shift):
        raise ValueError(f"shift={shift!r} is out of range. Give a finite number.")
    c = alpha1 * shift**2 + alpha2
    return ellipse(alpha1, -2 * alpha1 * shift, c, alpha1 * alpha2)


def ellipse_at_angle(alpha1: float, shift: float, angle: float | None) -> Ellipse:
    """Return the sheared ellipse whose long axis lies at `angle`.

    The angle sets the ratio alpha2 / alpha1. Without an angle, that ratio is 1.
    """
    if angle is None or (shift == 0 and angle == 0):
        return sheared_ellipse(alpha1, alpha1, shift)
    low, high = sorted([0.0, math.atan(1 / shift) if shift else 0.0])
    direction = math.remainder(angle, math.pi)
    if not low < direction < high:
        raise ValueError(
            f"angle={angle!r} is out of reach of shift={shift!r}, which gives angles "
            f"between {low:.6g} and {high:.6g} radians ({math.degrees(low):.4g} and "
            f"{math.degrees(high):.4g} degrees), ends excluded. Change one of them."
        )
    tangent = math.tan(direction)
    # 2 d / tan(2 phi) - d^2 + 1, factored so that it keeps its sign near the ends.
    ratio = (1 - shift * tangent) * (1 + shift / tangent)
    return sheared_ellipse(alpha1, alpha1 * ratio, shift)


def on_ellipse(kind: Any, shape: Ellipse, /, **kwargs: Any) -> Any:
    """Return a model of the class `kind` whose scaled distance is 1 on the ellipse."""
    given = [name for name in _GEOMETRY if name in kwargs]
    if given or kwargs.get("dim", 2) != 2:
        raise TypeError(
            f"{', '.join(given or ['dim'])} cannot be given here: the published "
            "parameters fix a 2-D ellipse. Leave it out, or call the class itself."
        )
    length, anis, angle = shape
    model = kind(anis=anis, angles=angle, **kwargs)
    model.len_scale = length * model.rescale
    return model
