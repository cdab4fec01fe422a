"""Isotropic fields on rings about one axis: a Fourier series along each ring.

It is the Bessel expansion of a polar grid, with rings at any heights. Each wavenumber
has its own factor over the rings.
"""

import numpy as np

from ...core.memory import require_memory
from ...core.mesh import Floats, Ints
from ...core.noise import Noise
from ..bessel.harmonics import Radial, Rings
from ..bessel.polar import RingSampler

_WORTH_FOLDING = 0.6
"""The most rings that folding may leave, as a share. Two parts cost twice as much."""


def distinct_rings(places: Floats, rounding: float) -> Rings:
    folded = places.copy()
    folded[1] = np.abs(folded[1])
    keys = np.rint(np.array([places, folded]) / rounding) + 0.0
    (_, first, index), (_, northern, mirror) = (
        np.unique(key, return_index=True, return_inverse=True, axis=1) for key in keys
    )
    # The sum and the difference of the sides are independent, and half the size.
    if northern.size < _WORTH_FOLDING * first.size:
        return Rings(folded[:, northern], mirror.ravel(), np.sign(places[1]))
    return Rings(places[:, first], index.ravel())


class ZonalSampler(RingSampler):
    """Fills (realization, latitude, longitude, time)."""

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
