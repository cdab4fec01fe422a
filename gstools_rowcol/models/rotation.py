"""Conversions between GSTools' rotation angles and rotation matrices."""

import math
from collections.abc import Sequence

import numpy as np
from gstools.tools.geometric import rotation_planes

from ..core.mesh import Floats, Values


def _turn(rows: Floats, plane: tuple[int, int], angle: Values) -> None:
    """Turn vectors (dim, ...) in place, from a plane's first axis to its second."""
    i, j = plane
    cos = np.cos(angle)
    sin = np.sin(angle)
    rows[i], rows[j] = cos * rows[i] - sin * rows[j], sin * rows[i] + cos * rows[j]


def rotations(dim: int, angles: Sequence[Values] | Floats) -> Floats:
    """Return the main axes as columns (dim, dim, ...), for angles that broadcast."""
    axes = np.multiply.outer(np.eye(dim), np.ones(np.broadcast(0, *angles).shape))
    for number, (plane, angle) in enumerate(
        zip(rotation_planes(dim), angles, strict=True)
    ):
        _turn(axes, plane, (-1) ** number * angle)
    return axes


def angles_of(axes: Floats) -> Floats:
    """Return the angles of the rotation whose columns are these main axes."""
    rest = axes.copy()
    planes = rotation_planes(len(axes))
    angles = np.zeros(len(planes))
    # Undo the last turn first. Each clears one entry of a column, as in a QR step.
    for number, (i, j) in reversed([*enumerate(planes)]):
        if max(abs(rest[i, j]), abs(rest[j, j])) > 1e-13:
            angle = math.atan2(-rest[i, j], rest[j, j])
            _turn(rest, (i, j), -angle)
            angles[number] = (-1) ** number * angle
    return angles + 0.0
