"""Fields on an even grid, by circulant embedding.

With a the amplitudes, which are the scaled roots of the eigenvalues, and u and v white
noise, the field on the periodic grid is the real inverse FFT of a (u + i v). The grid
itself is one corner of that.
"""

import math

import numpy as np
import scipy.fft

from ...core.mesh import Floats
from ...core.noise import Noise
from ...core.progress import portion, steps
from ...core.sampler import TASK_NODES, deliver
from ...core.threads import run_tasks, runs
from .embedding import Embedding

_TASK_CELLS = TASK_NODES // 2


class CirculantSampler:
    """Samples a grid of this `shape` from the amplitudes of an embedding.

    The field is real, so only half the spectrum is drawn. The inverse FFT goes axis by
    axis, and drops the padding of each axis at once.
    """

    def __init__(self, embedding: Embedding, shape: tuple[int, ...]) -> None:
        self.error = embedding.error
        self._amplitude = embedding.amplitude
        self._period = embedding.padding.period
        self._shape = shape

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        batches = runs(len(out), _TASK_CELLS // math.prod(self._period))
        small = len(out) * math.prod(self._period) <= _TASK_CELLS // 2
        modest = math.prod(self._period) <= 16 * TASK_NODES
        # The threads either take whole batches of members, or share the work of each.
        if small or (modest and len(batches) >= 4 * workers):
            run_tasks(
                lambda b: self._sample(out[b], noise[b], 1, add=add),
                batches,
                workers,
                blas=False,
            )
        else:
            for batch in steps(batches):
                self._sample(out[batch], noise[batch], workers, add=add)

    def _sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        """Sample one batch of members, in two passes.

        `draw` makes the noise of some frequencies of the last axis, and transforms it
        along the other axes. `finish` then transforms along the last axis.
        """
        *counts, last = self._shape
        frequencies = len(self._amplitude)
        others = self._amplitude[0].size
        # New memory is slow to get. So between the passes, each line of `out` holds as
        # much of its own spectrum as fits (`within`), and only the rest is `beyond`.
        large = counts and out.size > _TASK_CELLS
        usable = large and not add and out.dtype == float and out.flags.c_contiguous
        length = max(_TASK_CELLS // (2 * others * len(out)), 1)
        fitting = min(last // 2, frequencies) // length * length if usable else 0
        beyond = np.empty((len(out), *counts, frequencies - fitting), complex)
        within = out[..., : 2 * fitting].view(complex) if fitting else beyond[..., :0]

        def draw(run: slice) -> None:
            amplitudes = self._amplitude[run]
            pairs = range(2 * others * run.start, 2 * others * run.stop)
            values = noise.box(pairs, amplitudes=amplitudes).view(complex)
            values = values.reshape(len(out), *amplitudes.shape)
            for axis in reversed(range(len(counts))):
                values = scipy.fft.ifft(
                    values, None, axis + 2, "forward", overwrite_x=True
                )
                values = values[(slice(None),) * (axis + 2) + (slice(counts[axis]),)]
            target = within[..., run]
            if run.start >= fitting:
                target = beyond[..., run.start - fitting : run.stop - fitting]
            target[...] = values.transpose(0, *range(2, values.ndim), 1)

        def finish(run: slice) -> None:
            rows = (slice(None), run) if counts else ...
            spectra = beyond[rows]
            if fitting:
                spectra = np.concatenate([within[rows], spectra], axis=-1)
            values = scipy.fft.irfft(spectra, self._period[-1], norm="forward")
            deliver(out[rows], values[..., :last], add=add)

        row_cells = len(out) * math.prod(counts[1:]) * self._period[-1]
        with portion(0, 0.75):
            run_tasks(draw, runs(frequencies, length), workers, blas=False)
        with portion(0.75, 1):
            row_runs = runs(math.prod(counts[:1]), _TASK_CELLS // row_cells)
            run_tasks(finish, row_runs, workers, blas=False)
