"""Circulant embedding: the spectrum of a stationary covariance on a periodic grid.

An even grid is padded to a larger, periodic one of M cells. Its covariance matrix is
circulant, so with c the covariance at each lag, the eigenvalues are

    lambda = FFT(c)

Negative ones are set to 0, which changes no covariance by more than their sum over M.
This module finds the least padding that keeps that error small enough.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...core.memory import require_memory
from ...core.mesh import Floats
from ...core.sampler import boxes
from ...core.threads import run_tasks, runs

BYTES_PER_CELL = 28
"""The peak memory of planning or sampling, for each cell of the periodic grid."""

_TASK_CELLS = 1 << 16
"""The cells in one task for a thread: few enough to fit in the cache."""


@dataclass(frozen=True)
class Stationary:
    """A covariance on the lags of an even grid."""

    function: Callable[[Sequence[Floats]], Floats]
    """Maps lags, counted in nodes, to covariances. It takes one array for each axis,
    and the arrays broadcast."""
    reach: Callable[[float], Floats]
    """Maps a level to the lag along each axis beyond which the covariance stays under
    that level. The lag may be infinite."""
    proportions: Floats
    """The relative length of the range along each axis."""


@dataclass(frozen=True)
class Padding:
    """The size of a periodic grid, and the lags of the covariance that are put on
    it."""

    period: tuple[int, ...]
    """The number of cells along each axis."""
    lags: tuple[int, ...]
    """The greatest lag that is embedded along each axis."""
    cut: float
    """A bound on the covariances between nodes of the grid that lie beyond `lags`, and
    so are left out."""
    whole: tuple[bool, ...]
    """For each axis, whether `lags` covers the whole range, not just half a period."""

    @property
    def complete(self) -> bool:
        """Whether the whole range is embedded, so that the spectrum is the model's."""
        return all(self.whole)

    @property
    def cells(self) -> int:
        return math.prod(self.period)


@dataclass(frozen=True, eq=False)
class Embedding:
    """The square root of a spectrum on a periodic grid, and its covariance error."""

    padding: Padding
    amplitude: Floats
    """The deviation of the real and of the imaginary part of each Fourier coefficient.

    The last axis of the grid comes first, with its frequencies >= 0 alone.
    """
    error: float

    def increments(self) -> Floats:
        """Return how the embedded field behaves at short lags, as an array (2, axis).

        Row 0 is its variogram at one step, and row 1 the variance of a second
        difference.
        """
        *others, last = self.padding.period
        power = np.moveaxis(self.amplitude**2, 0, -1)
        power *= np.where(2 * np.arange(power.shape[-1]) % last == 0, 1, 4)
        found = []
        for axis, period in enumerate([*others, last]):
            along = (
                np.moveaxis(power, axis, 0).reshape(power.shape[axis], -1).sum(axis=1)
            )
            rises = 2 * np.sin(np.pi * np.arange(along.size) / period) ** 2
            found.append([along @ rises, along @ (2 * rises) ** 2])
        return np.transpose(found)


def _padding(shape: Sequence[int], reach: Floats, wish: Floats, cut: float) -> Padding:
    """Return the period nearest `wish` at which the lags of the grid stay intact.

    `reach` is the lag along each axis beyond which the covariance is under `cut`.
    """
    period = []
    lags = []
    wholes = []
    for count, far, wanted in zip(shape, reach, wish, strict=True):
        length = max(2 * count - 1, min(wanted, count + far))
        # Far lags may wrap round and add up, so the range alone is padding enough.
        whole = count + far <= length + 1
        length = 1 if count == 1 else count + int(far) if whole else int(length)
        period.append(scipy.fft.next_fast_len(min(length, 1 << 40), real=True))
        lags.append(0 if count == 1 else int(far) if whole else period[-1] // 2)
        wholes.append(whole or count == 1)
    lost = any(lag < count - 1 for lag, count in zip(lags, shape, strict=True))
    return Padding(tuple(period), tuple(lags), cut if lost else 0.0, tuple(wholes))


def paddings(
    covariance: Stationary, shape: Sequence[int], error: float
) -> Iterator[Padding]:
    """Yield ever larger paddings, up to one that holds the whole range.

    Up to two more follow, which cut the covariance off at lower levels.
    """
    reach = covariance.reach(error / 2)
    live = np.array(shape) > 1
    shares = covariance.proportions * live
    scale = min(2 * np.array(shape)[live] / shares[live], default=1.0)
    cells = 0
    while True:
        padding = _padding(shape, reach, scale * shares, error / 2)
        if padding.complete:
            break
        if padding.cells >= 1.8 * cells:
            cells = padding.cells
            yield padding
        scale *= 1.2
    yield padding
    # Cutting a smooth covariance off leaves ripples in its spectrum, which can go
    # negative. A lower cut leaves smaller ones.
    for cut in (error / 30, error / 1000):
        if np.isfinite(reach := covariance.reach(cut)).all():
            yield _padding(shape, reach, reach + shape, cut)


def complete_cells(covariance: Stationary, shape: Sequence[int], error: float) -> float:
    """Return about the number of cells of a padding that holds the whole range."""
    padded = covariance.reach(error / 2) + shape
    return float(padded[np.array(shape) > 1].prod())


def _wrapped(values: Floats, axis: int, period: int) -> Floats:
    """Add the lags -m..m along an axis into the cells of one period."""
    out = np.zeros((*values.shape[:axis], period, *values.shape[axis + 1 :]))
    cells = np.moveaxis(out, axis, 0)
    lags = np.moveaxis(values, axis, 0)
    most = len(lags) // 2
    cells[: most + 1] = lags[most:]
    cells[period - most :] += lags[:most]
    return out


def _weighted(
    covariance: Stationary,
    lags: Sequence[Floats],
    weights: Sequence[Floats],
    workers: int,
) -> Floats:
    """Return the covariance on a grid of `lags`, times the `weights` of each axis."""
    values = np.empty([lag.size for lag in lags])

    def evaluate(box: tuple[slice, ...]) -> None:
        values[box] = covariance.function(
            np.ix_(*map(np.ndarray.__getitem__, lags, box))
        )
        for weight in np.ix_(*map(np.ndarray.__getitem__, weights, box)):
            values[box] *= weight

    run_tasks(evaluate, boxes(values.shape, _TASK_CELLS), workers)
    if not np.isfinite(values).all():
        raise ValueError(
            "The model's covariance is NaN or infinite at some lags. Make its cor() "
            "finite for every h >= 0."
        )
    return values


def _half_transform(
    covariance: Stationary, padding: Padding, workers: int
) -> np.ndarray:
    """Return the embedded covariance, Fourier-transformed along the last axis only.

    Since C(-h) = C(h), only the lags >= 0 of the first axis are evaluated. Those above
    0 count twice, so the real part of the finished transform is the spectrum.
    """
    lags = [np.arange(-most, most + 1.0) for most in padding.lags]
    weights = [np.ones(lag.size) for lag in lags]
    along = zip(weights, padding.period, padding.whole, strict=True)
    for weight, period, whole in along:
        if not whole and period % 2 == 0:
            # The lags of plus and minus half a period share a cell, but differ for a
            # tilted model. The cell gets their mean.
            weight[[0, -1]] = 0.5
    lags[0] = lags[0][padding.lags[0] :]
    weights[0] = 2 * weights[0][padding.lags[0] :]
    weights[0][0] = 1
    *others, last = padding.period
    if not others:
        return scipy.fft.rfft(_weighted(covariance, lags, weights, workers), last)
    out = np.empty((lags[0].size, *others[1:], last // 2 + 1), complex)

    def transform(run: slice) -> None:
        own_lags, own_weights = ([x[0][run], *x[1:]] for x in (lags, weights))
        values = _weighted(covariance, own_lags, own_weights, 1)
        for axis in range(1, values.ndim):
            values = _wrapped(values, axis, padding.period[axis])
        out[run] = scipy.fft.rfft(values)

    slab = math.prod(lag.size for lag in lags[1:])
    run_tasks(transform, runs(len(out), _TASK_CELLS // slab), workers)
    return out


def embed(covariance: Stationary, padding: Padding, workers: int) -> Embedding:
    """Embed the covariance with one padding.

    Negative eigenvalues are set to 0, and the `error` of the result includes that.
    """
    require_memory(
        padding.cells * BYTES_PER_CELL,
        f"The circulant embedding of shape {padding.period}",
        "Use a smaller grid, or pass chunks= to rc.SRF with generator='auto'.",
    )
    *others, last = padding.period
    partial = np.moveaxis(_half_transform(covariance, padding, workers), -1, 0)
    amplitude = np.empty((len(partial), *others))
    # The real FFT drops the negative frequencies, so most others stand for two.
    copies = np.where(2 * np.arange(len(partial)) % last == 0, 1.0, 2.0)
    negative = {}

    def finish(run: slice) -> None:
        spectrum = partial[run]
        for axis in reversed(range(len(others))):
            spectrum = scipy.fft.fft(spectrum, others[axis], axis + 1)
        power = spectrum.real.reshape(len(spectrum), -1)
        positive = np.maximum(power, 0)
        negative[run.start] = (positive - power).sum(axis=1) @ copies[run]
        positive /= padding.cells * copies[run, None]
        np.sqrt(positive, out=amplitude[run].reshape(positive.shape))

    run_tasks(finish, runs(len(partial), _TASK_CELLS // math.prod(others)), workers)
    error = math.fsum(negative.values()) / padding.cells + padding.cut
    return Embedding(
        padding, amplitude, error + 2e-14 * float(np.vdot(amplitude, amplitude))
    )


def least_embedding(
    covariance: Stationary,
    shape: Sequence[int],
    error: float,
    cells: float,
    workers: int,
) -> Embedding | None:
    """Return the least padded embedding that keeps within `error`.

    If none of at most `cells` cells does, return the best of those, or None if even the
    first padding is larger.
    """
    best = None
    for padding in paddings(covariance, shape, error):
        if padding.cells > cells:
            break
        embedding = embed(covariance, padding, workers)
        if best is None or embedding.error < best.error or padding.complete:
            best = embedding
        if best.error <= error or (padding.complete and best.error > 1e4 * error):
            break
    return best
