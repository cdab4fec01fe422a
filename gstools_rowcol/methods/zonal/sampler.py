"""Isotropic fields on a latitude-longitude grid, by a Fourier series in longitude.

    f(ring, longitude) = sum_k A_k(ring) cos(k longitude) + B_k(ring) sin(k longitude)

A *ring* is a circle of latitude, at one time if the grid has times. The coefficients
are independent between wavenumbers k, and each k has its own factor of their covariance
matrix over the rings. This is the Bessel expansion of a polar grid, with rings at any
heights along the axis.
"""

import numpy as np

from ...core.memory import require_memory
from ...core.mesh import Floats, Ints
from ...core.noise import Noise
from ..bessel.harmonics import Radial, Rings
from ..bessel.polar import RingSampler

_WORTH_FOLDING = 0.6
"""Rings are folded about the equator if that leaves under this share of them. Folded
rings need two factors for each wavenumber, which cost twice as much as one."""


def distinct_rings(places: Floats, rounding: float) -> Rings:
    """Return the distinct rings among `places`, folded about the equator if that pays.

    `places` has a column for each ring: its radius, its height and perhaps its time.
    They are compared after rounding to multiples of `rounding`.
    """
    folded = places.copy()
    folded[1] = np.abs(folded[1])
    keys = np.rint(np.array([places, folded]) / rounding) + 0.0
    (_, first, index), (_, northern, mirror) = (
        np.unique(key, return_index=True, return_inverse=True, axis=1) for key in keys
    )
    # The sum and the difference of the two hemispheres are independent fields, each on
    # half of the rings.
    if northern.size < _WORTH_FOLDING * first.size:
        return Rings(folded[:, northern], mirror.ravel(), np.sign(places[1]))
    return Rings(places[:, first], index.ravel())


class ZonalSampler(RingSampler):
    """Samples a field (realization, latitude, longitude, time) on the globe.

    `circle` holds the angles of a whole circle of longitudes, and the index on it of
    each longitude of the grid.
    """

    def __init__(
        self,
        covariance: Radial,
        rings: Rings,
        circle: tuple[Floats, Ints],
        latitudes: int,
        error: float,
        workers: int,
    ) -> None:
        require_memory(
            8.0 * rings.entries(circle[0].size + 16),
            f"The zonal expansion on {rings.places.shape[1]:,} rings",
            "Use fewer latitudes or times, or rc.SRF with generator='auto'.",
        )
        super().__init__(covariance, rings, circle, error, workers)
        self._rows = latitudes

    def _noise_of(self, part: int, noise: Noise) -> Noise:
        return noise.child(part)
