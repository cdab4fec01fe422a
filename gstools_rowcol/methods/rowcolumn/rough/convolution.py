"""A moving average by FFT: lattice noise convolved with a kernel of finite reach.

    f(m) = sum_n kernel(m - n) w_n

with white noise w on the integer points n.
"""

import numpy as np
import scipy.fft

from ....core.mesh import Floats, Ints
from ....core.noise import Noise

_LEAST_SIDES = {1: 1 << 15, 2: 320, 3: 90, 4: 20}
"""By dimension, the least side of the tiles in which callers should ask for the
field."""


class Convolution:
    """The moving average of white noise on a lattice without bounds.

    The kernel is cut, and does not wrap round, so all boxes show the same field.
    """

    def __init__(self, kernel: Floats) -> None:
        self.kernel = kernel
        """The weights, of odd length along each axis."""
        self.halo = max(kernel.shape) - 1
        """The most extra cells of noise that a box needs along an axis."""
        self.side = max(_LEAST_SIDES[kernel.ndim], self.halo)
        self._kept: tuple[list[int], np.ndarray] | None = None

    def on_box(self, noise: Noise, low: Ints, shape: Ints) -> Floats:
        """Return the field (realization, *shape), from the lattice point `low` on."""
        half = np.array(self.kernel.shape) // 2
        white = noise.box(*map(range, low - half, low + shape + half))
        period = [scipy.fft.next_fast_len(n, real=True) for n in white.shape[1:]]
        if not (kept := self._kept) or kept[0] != period:
            kept = self._kept = period, scipy.fft.rfftn(self.kernel, period)
        values = scipy.fft.rfftn(white, period)
        values *= kept[1]
        # Each axis drops its halo before the next is transformed.
        for axis, (start, count) in enumerate(zip(2 * half, shape, strict=True), 1):
            inverse = scipy.fft.irfft if axis == len(shape) else scipy.fft.ifft
            values = inverse(values, period[axis - 1], axis, overwrite_x=True)
            values = values[(slice(None),) * axis + (slice(start, start + count),)]
        return values
