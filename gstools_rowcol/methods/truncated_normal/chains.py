"""Draws from a truncated multivariate normal law, as the ends of Markov chains.

    z = F u,    u standard normal,    given low <= z <= high

A *sweep* moves all values once, by a swing of exact Hamiltonian Monte Carlo. A swing
costs the square of its size, so many data are moved block by block, each given the
rest, as in a blocked Gibbs sampler. *Pilot* chains, with a fixed seed, measure how many
sweeps a chain needs to forget its start.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotri

from ...core import progress
from ...core.mesh import Floats, Ints
from ...core.noise import Noise
from ...core.sampler import TASK_NODES
from ...core.streams import Stream, stream
from ...core.threads import run_tasks, runs
from ...kernels.dispatch import is_compiled
from .blocks import BLOCK_SIZE, partitions
from .bouncing import Walls
from .interior import interior

DETERMINED = 1e-9
"""A datum counts as determined if the others leave under this share of its variance.

Bounds say nothing about finer differences, which would only swell the kriging weights.
"""
IMPLAUSIBLE = 100.0
"""A `TruncatedNormal.strain` above this deserves a warning."""
MOST_SHARE_OF_START = 0.1
"""Chains that remember more than this share of their start deserve a warning."""
_NEARLY_DETERMINED = 1e-6
"""If earlier data leave any datum less variance than this, the chains start from
`interior`, and move all data as one block."""
_VALUES_IN_A_BATCH = 1 << 15
"""Chains run in batches of about this many values, as chains times size of a block."""
_STRIP = 256
"""The number of rows of a matrix that are transposed at once."""
_LENGTHS = (8, 16, 32, 64, 128)
"""The numbers of sweeps that are tried in turn as the default length of a chain."""
_FORGOTTEN = 0.15
"""The share of its start that a chain may remember after half the default length."""
_SLOW = 0.25
"""The share of its start that any one datum may remember after half the length."""
_CHANCE = 3.0
"""The standard errors by which the largest of many correlations may be too high."""


@dataclass(frozen=True, eq=False)
class _GibbsBlock:
    """Some data that are moved together, given all the others."""

    index: Ints
    factor: Floats
    """A factor of `covariance`, which is the block's covariance given the others."""
    covariance: Floats
    walls: Walls

    @classmethod
    def of(
        cls, index: Ints, factor: Floats, low: Floats, high: Floats
    ) -> "_GibbsBlock":
        covariance = factor @ factor.T
        factor = np.ascontiguousarray(factor)
        return cls(
            index, factor, covariance, Walls(covariance, low[index], high[index])
        )


def _times(matrix: Floats, vectors: Floats) -> Floats:
    """Return ``vectors @ matrix.T``, as separate dot products.

    A matrix product would round each row differently from one batch to the next.
    """
    return np.vecdot(matrix[:, None], vectors).T


def _rows_times(matrix: Floats, rows: Ints, vectors: Floats, workers: int) -> Floats:
    """Return ``vectors @ matrix[rows].T``, a few rows at a time to suit the cache."""
    out = np.empty((len(vectors), rows.size))
    vectors = vectors.astype(matrix.dtype)

    def multiply(run: slice) -> None:
        out[:, run] = _times(matrix[rows[run]], vectors)

    run_tasks(multiply, runs(rows.size, TASK_NODES // 2 // len(matrix)), workers)
    return out


def _mirror_upper(matrix: Floats, out: Floats, run: slice) -> None:
    """Copy the rows `run` of the upper triangle to `out`, as rows and as columns."""
    square = np.triu(matrix[run, run])
    out[run, run] = square + np.triu(square, 1).T
    out[run, run.stop :] = matrix[run, run.stop :]
    out[run.stop :, run] = out[run, run.stop :].T


def _inverse(factor: Floats, dtype: type, workers: int) -> Floats:
    """Return the inverse of F F', for a lower triangular F.

    LAPACK overwrites F, and a copy would be the largest array of all. So F is saved in
    its own empty upper triangle, and is restored afterwards.
    """
    both = np.asfortranarray(factor).T
    inverse: Floats = np.empty(both.shape, dtype)
    diagonal = both.diagonal().copy()
    strips = runs(len(both), _STRIP)

    def restore(run: slice) -> None:
        both[run, run] = np.tril(both[run, run], -1).T + np.diag(diagonal[run])
        both[run, run.stop :] = both[run.stop :, run].T
        both[run.stop :, run] = 0

    run_tasks(partial(_mirror_upper, both, both), strips, workers)
    dpotri(both.T, lower=True, overwrite_c=True)
    run_tasks(partial(_mirror_upper, both, inverse), strips, workers)
    run_tasks(restore, strips, workers)
    return inverse


def _blocks(
    precision: Floats, way: list[Ints], low: Floats, high: Floats
) -> list[_GibbsBlock]:
    """Build the blocks of one partition, `way`, from the precision matrix."""
    # All of NumPy's calls come before SciPy's, since the threads of their two BLAS
    # libraries hold each other up.
    roots = [np.linalg.cholesky(precision[np.ix_(k, k)].astype(float)) for k in way]
    factors = [solve_triangular(r, np.eye(len(r)), lower=True).T for r in roots]
    return [
        _GibbsBlock.of(index, factor, low, high)
        for index, factor in zip(way, factors, strict=True)
    ]


class TruncatedNormal:
    """The law of ``factor @ white``, given that it lies between `low` and `high`.

    `factor` has rows of unit length, and is lower triangular if it is square. `start`
    is the state within the bounds at which all chains begin. `pressure` tells how hard
    each datum's bounds push on that state, and so points to data in conflict.
    """

    def __init__(
        self, factor: Floats, low: Floats, high: Floats, workers: int = 1
    ) -> None:
        count, rank = factor.shape
        least = factor.diagonal().min() ** 2 if count == rank else 0.0
        self._precision = None
        if least < _NEARLY_DETERMINED:
            white, self.pressure = interior(factor, low, high)
            self.start = factor @ white
        else:
            # Start as near 0 as the bounds allow. That is calmer than any sample, so
            # the chains only have to gain variance.
            margin = np.minimum(0.3 * least**0.5, (high - low) / 2)
            self.start = np.clip(0, low + margin, high - margin)
            white = solve_triangular(factor, self.start, lower=True, check_finite=False)
            self.pressure = np.abs(
                solve_triangular(factor, white, "T", lower=True, check_finite=False)
            )
            if white @ white > 10 * count and count <= 3 * BLOCK_SIZE:
                white, self.pressure = interior(factor, low, high)
                self.start = factor @ white
        self.strain = float(white @ white) / (10 + count)
        """How far the bounds force the white noise from 0, as about its mean square.
        Plausible bounds give about 1 or less."""
        if least < _NEARLY_DETERMINED or count <= 3 * BLOCK_SIZE:
            self._ways = [[_GibbsBlock.of(np.arange(count), factor, low, high)]]
        else:
            self._precision = _inverse(
                factor, np.float32 if least > 1e-3 else np.float64, workers
            )
            self._ways = [
                _blocks(self._precision, way, low, high)
                for way in partitions(self._precision, workers)
            ]
        # Data that nearly determine each other bounce far more often, so they get
        # fewer pilot chains.
        values = 30_000 if least > 1e-3 else 8_000
        self._pilot = [np.tile(self.start, (int(np.clip(values // count, 3, 256)), 1))]

    def _sweep(self, values: Floats, noise: Noise, sweep: int, workers: int) -> None:
        """Move each chain (chain, n) once."""
        white = noise.normal(np.array([sweep]), np.arange(values.shape[1]))
        for block in self._ways[sweep % len(self._ways)]:
            own = values[:, block.index]
            mean = np.zeros(1)
            if (precision := self._precision) is not None:
                pull = _rows_times(precision, block.index, values, workers)
                mean = own - _times(block.covariance, pull)
            some = np.ascontiguousarray(white[:, block.index[: block.factor.shape[1]]])
            values[:, block.index] = block.walls.swing(
                own, mean, _times(block.factor, some)
            )

    def _advance(
        self, values: Floats, noise: Noise, sweeps: range, workers: int
    ) -> None:
        """Run the chains `values` (chain, n) through these `sweeps`, in place."""
        size = _VALUES_IN_A_BATCH // max(block.index.size for block in self._ways[0])
        if self._precision is None and is_compiled():
            # Give each thread a batch. That pays only with the C loop, since narrow
            # batches in NumPy would just queue for the interpreter's lock.
            size = min(size, -(-len(values) // workers))
        batches = runs(len(values), size)
        within = workers if len(batches) == 1 else 1

        def run_chains(run: slice) -> None:
            for sweep in progress.steps(sweeps):
                self._sweep(values[run], noise[run], sweep, within)

        run_tasks(run_chains, batches, workers)

    def sample(self, noise: Noise, sweeps: int, workers: int) -> Floats:
        """Return the ends (realization, n) of independent chains."""
        values = np.tile(self.start, (len(noise), 1))
        self._advance(values, noise, range(sweeps), workers)
        return values

    def _pilot_states(self, length: int, workers: int) -> Floats:
        """Return the pilot chains (sweep, chain, n), from sweep 0 to `length`."""
        noise = stream(Stream.PILOT_CHAINS, 0, range(len(self._pilot[0])))
        for sweep in range(len(self._pilot) - 1, length):
            self._pilot.append(self._pilot[-1].copy())
            self._advance(self._pilot[-1], noise, range(sweep, sweep + 1), workers)
        return np.array(self._pilot[: length + 1])

    def settled(self, count: int, sweeps: int, workers: int) -> Floats:
        """Return `count` or more states of the pilot chains, from `sweeps` on."""
        further = -(-count // len(self._pilot[0]))
        states = self._pilot_states(sweeps + further - 1, workers)[sweeps:]
        return states.reshape(-1, self.start.size)

    def check(self, sweeps: int | None, workers: int) -> tuple[int, float]:
        """Return the length of a chain, and how much of its start it then remembers.

        Without `sweeps`, it is the first length that pilot chains show to be enough.
        """
        for length in _LENGTHS:
            states = self._pilot_states(length, workers)
            halfway = _memory(states, length // 2)
            if _of_the_slowest(states[1:], length // 2) > _FORGOTTEN / 2:
                # Chains that have not settled understate it, so look at later sweeps.
                later = self._pilot_states(min(4 * length, 2 * _LENGTHS[-1]), workers)
                slowest = _of_the_slowest(later[length:], length // 2)
                halfway = max(halfway, slowest if slowest > _SLOW else 0)
            if halfway <= _FORGOTTEN or (sweeps and length >= 2 * sweeps):
                break
        sweeps = sweeps or length
        if sweeps < length // 2:
            return sweeps, _memory(states, sweeps)
        return sweeps, halfway ** (2 * sweeps / length)


def _memory(states: Floats, sweeps: int) -> float:
    """Return how much chains (sweep, chain, n) remember after `sweeps`, from 0 to 1.

    That is their correlation over so many sweeps, or how far they then are from the
    mean and the variance that they settle at, whichever is most.
    """
    late = slice(len(states) // 2 + 1, None)
    states = states - states[late].mean(axis=(0, 1))
    states /= states[late].std(axis=(0, 1)) + 1e-100
    means = states.mean(axis=1, keepdims=True)
    deviations = (states - means)[max(late.start - 1 - sweeps // 2, 1) :]
    before = deviations[:-sweeps]
    after = deviations[sweeps:]
    spread = np.sqrt(np.mean(before**2) * np.mean(after**2))
    found = [np.mean(before * after) / spread if spread else 1.0]
    for moment in (np.mean(means**2, axis=(1, 2)), states.var(axis=1).mean(axis=1)):
        # The settled sweeps show how much of a difference is chance.
        found.append(abs(moment[sweeps] - moment[late].mean()) - 3 * moment[late].std())
    return float(np.clip(max(found), 0, 1))


def _of_the_slowest(states: Floats, sweeps: int) -> float:
    """Return the largest correlation of one datum over so many `sweeps`, less chance.

    A datum that its bound holds far out in a tail moves slowly, however quick the
    others are. An average over all the data would hide it.
    """
    deviations = states - states.mean(axis=1, keepdims=True)
    products = deviations[:-sweeps] * deviations[sweeps:]
    spreads = np.mean(deviations**2, axis=(0, 1)) + 1e-100
    chance = _CHANCE / np.sqrt(len(products) * states.shape[1])
    return float(np.max(products.mean(axis=(0, 1)) / spreads) - chance)
