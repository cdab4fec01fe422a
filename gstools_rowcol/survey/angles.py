"""Converts GSLIB's azimuth, dip and rake to the rotation angles of GSTools."""

import math
from numbers import Real

import numpy as np

from ..core.mesh import Floats
from ..models.rotation import angles_of, rotations


def gslib_angles(azimuth: float, dip: float = 0.0, rake: float = 0.0) -> Floats:
    """Return GSTools' angles for the ang1, ang2 and ang3 of GSLIB.

    They suit x east, y north and z up, with ``len_scale=[major, minor, vertical]``.

    Parameters
    ----------
    azimuth : float
        The direction of the major axis, in degrees clockwise from north.
    dip : float
        Its angle with the horizontal in that direction. Down is negative.
    rake : float
        The turn about the major axis. Looking along that, a positive one lowers the
        minor axis on the right.

    Returns
    -------
    ndarray
        Three angles in radians. For a 2-D model, leave the dip and the rake out.

    Examples
    --------
    >>> import gstools as gs
    >>> angles = gslib_angles(90, -30)  # East, and 30 degrees down.
    >>> gs.Spherical(dim=3, angles=angles).main_axes()[0].round(3) + 0
    array([ 0.866,  0.   , -0.5  ])
    """
    for name, angle in (("azimuth", azimuth), ("dip", dip), ("rake", rake)):
        if not (isinstance(angle, Real) and math.isfinite(angle)):
            raise ValueError(f"{name}={angle!r} is no angle. Give one, in degrees.")
    turns = np.diag(np.radians([90 - float(azimuth), -float(dip), float(rake)]))
    heading, slope, roll = (rotations(3, each) for each in turns)
    return angles_of(heading @ slope @ roll)
