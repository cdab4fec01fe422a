"""From rotations in 3-D back to GSTools' angles."""

import math

import gstools as gs
import numpy as np

from ..core.mesh import Floats


def turn(which: int, angle: float) -> Floats:
    """Return the rotation by one of the three angles: about z, y or x."""
    return gs.rotated_main_axes(3, angle * np.eye(3)[which]).T


def angles_of(axes: Floats) -> Floats:
    """Return the angles of the rotation whose columns are these main axes."""
    yaw = (
        math.atan2(-axes[0, 1], axes[0, 0]) if np.abs(axes[0, :2]).max() > 1e-12 else 0
    )
    # The others come from what is left, so that they suit any yaw at the poles.
    rest = axes @ turn(0, yaw).T
    pitch, roll = math.atan2(rest[0, 2], rest[0, 0]), math.atan2(rest[2, 1], rest[1, 1])
    return np.array([yaw, pitch, roll]) + 0.0
