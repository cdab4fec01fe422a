"""Lattice noise convolved with a kernel of finite reach, by FFT."""

import numpy as np
import scipy.fft

from ....core.mesh import Floats, Ints
from ....core.noise import Noise

_LEAST_SIDES = {1: 1 << 15, 2: 320, 3: 90, 4: 20}


class Convolution:
    """Any box of it is the same field, since the kernel is cut and not wrapped."""

    def __init__(self, kernel: Floats) -> None:
        self.kernel = kernel
        """Of odd length along each axis."""
        self.halo = max(kernel.shape) - 1
        self.side = max(_LEAST_SIDES[kernel.ndim], self.halo)
        self._kept: tuple[list[int], np.ndarray] | None = None

    def on_box(self, noise: Noise, low: Ints, shape: Ints) -> Floats:
        """Return the field (realization, *shape), from the node `low` on."""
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
