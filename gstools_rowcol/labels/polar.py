"""Reading the radii, angles and centre of a polar grid into a labelled mesh."""

from collections.abc import Sequence

import numpy as np

from ..core.arguments import is_integer
from ..core.memory import require_memory
from ..core.mesh import Floats, Polar, exact_angles
from .coordinates import as_axis, as_numbers, as_radii
from .inputs import UserArray
from .layout import Layout


def _read_angles(angles: UserArray) -> Floats:
    """Return angles in radians. A whole number n gives n even steps of a circle."""
    if np.ndim(angles) == 0:
        if not is_integer(angles) or angles < 1:
            raise ValueError(
                f"angles={angles!r} is no count of angles. Give a whole number >= 1, "
                "or an array in radians."
            )
        return 2 * np.pi / angles * np.arange(angles)
    return as_axis(angles, "angles")


def polar_layout(
    radii: UserArray, angles: UserArray, center: UserArray, names: Sequence[str]
) -> Layout:
    """Return a polar mesh with the dims (r, phi), and with x and y as coordinates."""
    if tuple(names) != ("x", "y"):
        raise ValueError(
            f"A polar grid lies in the x-y plane, and the model has dim={len(names)} "
            f"({', '.join(names)}). Give a model with dim=2 and no latlon: GSTools' "
            "own models default to 3."
        )
    middle = as_numbers(center, "center").astype(np.float64)
    if middle.shape != (2,) or not np.isfinite(middle).all():
        raise ValueError(
            f"center={center!r} is no point. Give two finite numbers (x, y)."
        )
    r = as_radii(radii, "radii")
    count = angles if is_integer(angles) else np.size(angles)
    require_memory(
        48.0 * r.size * count, f"A polar grid of {r.size} x {count}", "Use fewer nodes."
    )
    phi = _read_angles(angles)
    mesh = Polar.about(middle, r, exact_angles(phi))
    x, y = mesh.points().reshape(2, r.size, -1).copy()
    dims = ("r", "phi")
    angle = "phi", phi, {"units": "radian"}
    coords = {"r": r, "phi": angle, "x": (dims, x), "y": (dims, y)}
    return Layout(mesh, dims, coords)
