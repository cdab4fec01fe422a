"""The repair of forbidden contacts, where neighbouring cells skip a band.

A latent field is cut into ordered bands, and only neighbouring bands may meet. On a
grid the field can still jump over a band from one cell to the next. One of the two
cells is then moved into the band between. The repair treats all directions alike, and
depends on cells at most `repair_reach` away.
"""

from collections.abc import Callable

import numpy as np

from ..core.mesh import Floats, Ints
from .cells import Cells


def repair_reach(count: int) -> int:
    """Return how many cells away the repair of a field with `count` bands can look."""
    return 3 * max(count - 2, 0)


def has_jumps(bands: Ints, cells: Cells) -> bool:
    """Tell whether any neighbours are more than one band apart. -1 is no band."""
    inside = bands >= 0
    return any(
        ((np.abs(bands[a] - bands[b]) > 1) & inside[a] & inside[b]).any()
        for a, b in cells.faces()
    )


def _yield_to_data(bands: Ints, count: int, fixed: np.ndarray, cells: Cells) -> None:
    """Change `bands` in place, so that a cell k steps from a datum is within k bands.

    `fixed` marks the cells of the data, and `count` is the number of bands.
    """
    inside = bands >= 0
    data = np.where(fixed, bands, -1)
    at_least, at_most = np.zeros((2, *bands.shape), bool)
    for low, high in zip(range(count - 1), range(count - 1, 0, -1), strict=True):
        at_least = cells.beside(at_least) & inside | (data == high)
        at_most = cells.beside(at_most) & inside | (data == low)
        bands[at_least & (bands < high)] = high
        bands[at_most & (bands > low)] = low


def repaired(
    bands: Ints,
    count: int,
    distance_to: Callable[[int], Floats],
    fixed: np.ndarray,
    cells: Cells,
) -> Ints:
    """Return `bands` (realization, *cells) without jumps, and with `fixed` cells kept.

    Of two cells at a jump, the one whose latent value is nearer to the band between
    moves into it. `distance_to(band)` gives that distance, and `count` is the number of
    bands.
    """
    inside = bands >= 0
    bands = bands.copy("K")
    if fixed.any():
        # After this no datum borders on a jump, so the loop below changes no datum.
        _yield_to_data(bands, count, fixed, cells)
    for between in range(1, count - 1):
        low = inside & (bands < between)
        high = bands > between
        # Raising these cells would open a new jump, over the band `between - 1`.
        held = cells.beside(inside & (bands < between - 1))
        distance = distance_to(between)
        changed = np.zeros_like(bands, bool)
        for face in cells.faces():
            for a, b in (face, face[::-1]):
                jump = low[a] & high[b]
                rises = jump & ~held[a] & (distance[a] < distance[b])
                changed[a] |= rises
                changed[b] |= jump & ~rises
        bands += cells.unite(changed) * (between - bands)
    return bands
