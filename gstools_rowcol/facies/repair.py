"""The mending of faces at which a latent field jumps a whole band.

It treats all directions alike, and reaches `repair_reach` cells at most.
"""

from collections.abc import Callable

import numpy as np

from ..core.mesh import Floats, Ints
from .cells import Cells


def repair_reach(count: int) -> int:
    return 3 * max(count - 2, 0)


def has_jumps(bands: Ints, cells: Cells) -> bool:
    """Tell whether neighbours are over one band apart. -1 is no band."""
    inside = bands >= 0
    return any(
        ((np.abs(bands[a] - bands[b]) > 1) & inside[a] & inside[b]).any()
        for a, b in cells.faces()
    )


def _yield_to_data(bands: Ints, count: int, fixed: np.ndarray, cells: Cells) -> None:
    """Bring each cell within as many bands of a datum as it is steps away."""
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

    Of two cells, the one whose latent value is nearer to the band between takes it.
    """
    inside = bands >= 0
    bands = bands.copy("K")
    if fixed.any():
        # After this no datum borders on a jump, so the rest cannot change one.
        _yield_to_data(bands, count, fixed, cells)
    for between in range(1, count - 1):
        low = inside & (bands < between)
        high = bands > between
        # Raising these would open a jump over the band before.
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
