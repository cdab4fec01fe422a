"""Censored data, which are known only to lie between bounds, and their simulation.

Given the data v that have values, the bounded data b are normal. Without a drift,

    mean = K_bv K_vv^-1 z_v,    covariance = K_bb - K_bv K_vv^-1 K_vb

and a drift makes that universal kriging. The bounds truncate this law. Each realization
draws from it with a Markov chain, and is then conditioned on its draw as on values.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg
from scipy.optimize import linprog

from ...core.memory import require_memory
from ...core.mesh import Floats, Ints
from ...core.streams import Stream, stream
from ...core.threads import blas_threads
from ...methods.truncated_normal.chains import (
    DETERMINED,
)
from ..covariances.among_data import DataCovariance
from ..data.observations import Observations
from .chains import Chains, attributes_of, warn_if_doubtful
from .choice import System, best_system, dense_system, is_many
from .dense import DenseSystem

_MOST_FACTORED = 12_000
"""The most values whose matrix is factored to krige the bounded data."""
_SOLVES_IN_A_FACTOR = 0.01
"""A dense factor costs about this many iterative solves, times the number of values."""
_MOST_BOUNDED = 10_000
"""The most bounded data that count as within reach. Their time grows as the cube."""
_MOST_SOLVES = 300
"""The most bounded data within reach if each of them takes an iterative solve."""
_BOUNDS_IN_A_PROGRAM = 2000
"""The linear program of `holds_the_drift` starts with at most this many bounds."""
_WIDE = 10
"""The standard deviation of the law at a datum that fixes the drift, in its widths.

So wide a normal law is flat across the interval, to about a thousandth.
"""
_ROOM = 3
"""The least width that a one-sided interval counts as, in standard deviations."""
_NARROW = 2e-3
"""An interval under this share of its kriging deviation is replaced by its middle.

It would hold up the chains.
"""
_SLACK = 1e-4
"""How far the values may force a datum beyond its bounds, in standard deviations."""
_VALUES_FOR_MOMENTS = 1_000_000
"""The number of states times bounded data from which the `moments` are estimated."""
_STATES_FOR_MOMENTS = (500, 40_000)
"""The fewest and the most states for those moments."""


def is_within_reach(bounded: int, others: int) -> bool:
    """Tell whether this many `bounded` data and `others` take minutes at most."""
    return bounded <= _MOST_BOUNDED and (
        others <= _MOST_FACTORED or bounded <= _MOST_SOLVES
    )


def require_room_for_bounds(data: Observations) -> None:
    """Refuse data whose bounds need too large a dense matrix, before any kriging."""
    if data.bounds is None:
        return
    count = data.values.size
    bounded = int(np.isnan(data.values).sum())
    require_memory(
        8.0 * bounded * (3 * count + 2 * bounded),
        f"Conditioning on {bounded:,} bounds among {count:,} data",
        "Thin the bounds, or condition one window of the data at a time.",
    )


def _free_drift(drift: Floats, bounded: np.ndarray) -> Floats:
    """Return the k combinations of the drift terms that the values do not determine.

    They are 0 at all the data with values. The result is (k, bounded datum).
    """
    unit = np.linalg.norm(drift, axis=0)
    terms = drift / np.where(unit > 0, unit, 1)
    known = np.linalg.qr(np.vstack([terms[~bounded], 0 * terms[:1]]), "r")
    _, sizes, axes = np.linalg.svd(known)
    return axes[np.count_nonzero(sizes > 1e-10) :] @ terms[bounded].T


def holds_the_drift(drift: Floats, bounded: np.ndarray, bounds: Floats) -> bool:
    """Tell whether the values and bounds together keep the drift's coefficients finite.

    They do not if the coefficients can grow for ever in some direction without breaking
    a value or a bound. A linear program looks for such a direction. `drift` is (n, p),
    `bounds` is (2, n), and `bounded` marks the data that have no value.
    """
    if not (free := _free_drift(drift, bounded).T).size:
        return True
    has_low, has_high = np.isfinite(bounds[:, bounded])
    slacks = np.vstack([free[has_low], -free[has_high]])
    # A linear program on a million bounds would take minutes, and a few decide it. So
    # start with some, and add those that block each direction of escape that is found.
    chosen = np.arange(0, len(slacks), 1 + len(slacks) // _BOUNDS_IN_A_PROGRAM)
    while True:
        some = slacks[chosen]
        limits = np.repeat([1.0, 0.0], len(some))
        widest = linprog(
            -some.sum(axis=0), np.vstack([some, -some]), limits, bounds=(None, None)
        )
        if not widest.success:
            return False
        # The drift can escape along a direction that moves away from the chosen bounds,
        # or along one that changes nothing at any of them.
        unfelt = scipy.linalg.null_space(np.linalg.qr(some, "r"), 1e-10).T
        escapes = [widest.x] if widest.fun < -0.5 else [*unfelt, *-unfelt]
        if not escapes or chosen.size == len(slacks):
            return bool(widest.fun > -0.5)
        gains = slacks @ np.transpose(escapes)
        worst = np.setdiff1d(gains.argmin(axis=0), chosen)
        breaks = gains.min(axis=0) < -1e-7 * np.abs(gains).max(axis=0)
        if not (breaks.all() and worst.size):
            return False
        chosen = np.r_[chosen, worst]


def _fixing_data(drift: Floats, bounded: np.ndarray, widths: Floats) -> Ints:
    """Return the data that fix the drift, as indices among the bounded data.

    They are a few data with narrow intervals (small `widths`) that would determine the
    rest of the drift if they had values. There are none if the values determine it.
    """
    if not (free := _free_drift(drift, bounded)).size:
        return np.empty(0, np.intp)
    upper, order = scipy.linalg.qr(free / widths, mode="r", pivoting=True)
    return order[: np.count_nonzero(np.abs(upper.diagonal()) > 1e-10 / widths.max())]


class CovarianceOfData(Protocol):
    """A function for the matrix of all the data, such as `Kriging.covariance`."""

    def __call__(self, workers: int, *, tables: bool) -> DataCovariance:
        """Return the matrix of the data, from tables or from the model's formula."""


class BoundedData:
    """The law of the bounded data, given the data that have values.

    Its draws cover all the data: values stay, and the others keep within their bounds.
    """

    def __init__(
        self, data: Observations, covariance: CovarianceOfData, workers: int
    ) -> None:
        assert data.bounds is not None
        self._covariance = covariance
        self._data = data
        self._rows = rows = np.flatnonzero(np.isnan(data.values))
        self._low, self._high = data.bounds[:, rows]
        self._values = data.values.copy()
        self._workers = workers
        # The chains can magnify rounding, which depends on the threads.
        with blas_threads(1):
            self._mean, matrix = self._given_the_values(workers)
            narrow = (self._high - self._low) ** 2 < _NARROW**2 * matrix.diagonal()
            if narrow.any():
                self._values[rows[narrow]] = data.bounds[:, rows[narrow]].mean(axis=0)
                self._rows = rows = rows[~narrow]
                self._low, self._high = data.bounds[:, rows]
                self._mean, matrix = self._given_the_values(workers)
            deviations = np.sqrt(matrix.diagonal().clip(0))
            free = deviations**2 > DETERMINED * data.model.sill
            self._require_within(~free)
            system = None
            if free.any():
                matrix = matrix[np.ix_(free, free)]
                system = DenseSystem(
                    matrix, np.empty((len(matrix), 0)), DETERMINED, workers
                )
        self._free = np.flatnonzero(free)[system.order] if system else rows[:0]
        """The bounded data that the values do not determine, in the chains' order."""
        self._units = deviations[self._free]
        self._chains = [self._start_chains(system.factor)] if system else []
        self.attrs = {"bounded_data": rows.size, **attributes_of(self._chains)}

    def _given_the_values(self, workers: int) -> tuple[Floats, Floats]:
        """Return the kriged mean and covariance of the bounded data, bounds aside."""
        data = self._data
        rows = self._rows
        deviation = self._data.model.sill**0.5
        if not rows.size:
            return np.empty(0), np.empty((0, 0))
        among = self._covariance(workers, tables=False)
        ends = np.array([self._low, self._high])
        # A one-sided interval gets a finite width that spans all the finite bounds,
        # since the other bounds may leave it that much room.
        room = np.ptp(ends[np.isfinite(ends)]) + _ROOM * deviation
        widths = np.minimum(self._high - self._low, room)
        fixing = _fixing_data(data.drift, np.isnan(self._values), widths)
        # Where the values leave the drift open, its prior is flat. A wide normal law
        # about the middle of each fixing datum's interval stands for that prior.
        values = self._values.copy()
        middles = np.where(
            np.isinf(self._low), self._high - widths / 2, self._low + widths / 2
        )
        values[rows[fixing]] = middles[fixing]
        known = np.flatnonzero(~np.isnan(values))
        with_all = among.matrix(rows, workers)
        if not known.size:
            return np.zeros(rows.size), with_all
        others = data.drift[known]
        by_factor = rows.size > _SOLVES_IN_A_FACTOR * known.size
        if known.size <= _MOST_FACTORED if by_factor else not is_many(known.size):
            system: System = dense_system(among.take(known), others, workers)
        else:
            tabled = self._covariance(workers, tables=True).take(known)
            system = best_system(tabled, others, workers)
        kept = known[system.kept]
        drift = data.drift[rows]
        covariances = with_all[:, kept]
        columns = np.c_[values[kept], kept[:, None] == rows[fixing]]
        dual_weights, slopes = system.dual(columns)
        kriged = covariances @ dual_weights + drift @ slopes
        swings = kriged[:, 1:] * _WIDE * widths[fixing]
        matrix = with_all[:, rows] - system.explained_between(covariances, drift)
        return kriged[:, 0], matrix + swings @ swings.T

    def _start_chains(self, factor: Floats) -> Chains:
        """Return the chains, which run on the free data, centred and standardized."""
        bounds = (np.array([self._low, self._high]) - self._mean)[:, self._free]
        factor = factor / self._units[:, None]
        return Chains(
            factor, bounds / self._units, self._conflict, workers=self._workers
        )

    def _conflict(self, most_pressed: Ints, problem: str) -> str:
        """Return the message that names the data whose bounds clash most."""
        worst = self._rows[self._free[most_pressed]]
        return (
            f"The bounds of {' and '.join(map(self._data.name, np.sort(worst)))} "
            f"{problem} under {self._data.model.name}, beside the data near them. "
            "Correct them, or allow for errors: a nugget or cond_err, with exact=False."
        )

    def _require_within(self, determined: np.ndarray) -> None:
        """Raise if a datum that the values determine lies outside its bounds."""
        beyond = np.maximum(self._low - self._mean, self._mean - self._high)
        wrong = self._rows[determined & (beyond > _SLACK * self._data.model.sill**0.5)]
        if not wrong.size:
            return
        data = self._data
        points = data.points
        gaps = np.linalg.norm(points - points[:, wrong[:1]], axis=0)
        nearest = int(np.where(np.isnan(data.values), np.inf, gaps).argmin())
        raise ValueError(
            f"The bounds of {data.name(wrong[0])} contradict the values, of which the "
            f"nearest is {data.name(nearest)}. That holds "
            f"for {wrong.size} row(s). Correct them, or allow for errors: a nugget or "
            "cond_err, with exact=False."
        )

    def warn_if_doubtful(self) -> None:
        warn_if_doubtful(
            self._chains,
            "the field near the bounds may have the wrong law. Give the model a small "
            "nugget.",
        )

    def _drawn(self, states: Floats) -> Floats:
        """Return the bounded data (state, row), for `states` (state, free)."""
        drawn = np.tile(self._mean, (len(states), 1))
        drawn[:, self._free] += self._units * states
        return drawn.clip(self._low, self._high)

    def _all_data(self, states: Floats) -> Floats:
        """Return all the data (state, n), for the chains' `states` (state, free)."""
        values = np.tile(self._values, (len(states), 1))
        values[:, self._rows] = self._drawn(states)
        return values

    def settled_states(self, count: int) -> tuple[Ints, Floats]:
        """Return the rows of the bounded data, and `count` or more draws (state, row).

        They come from chains with a fixed seed, and follow each other closely.
        """
        states = self._chains[0].settled_states(count, self._workers)
        return self._rows, self._drawn(states)

    @property
    def start(self) -> Floats:
        """Values (n,) that agree with each other, and with the bounds."""
        states = self._chains[0].start[None] if self._chains else np.empty((1, 0))
        return self._all_data(states)[0]

    def sample(self, seed: int, members: range, workers: int) -> Floats:
        """Return all the data (realization, n), with a draw for each bounded one."""
        if not self._chains:
            return self._all_data(np.empty((len(members), 0)))
        noise = stream(Stream.BOUNDS, seed, members)
        return self._all_data(self._chains[0].sample(noise, workers))

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean (n,) of the data, and a root R (k, n) of their covariance R'R.

        Both are estimated from the states of chains with a fixed seed.
        """
        if not self._chains:
            return self.start, np.empty((0, self._data.values.size))
        count = np.clip(_VALUES_FOR_MOMENTS // self._free.size, *_STATES_FOR_MOMENTS)
        states = self._chains[0].settled_states(int(count), self._workers)
        mean = states.mean(axis=0)
        root = np.linalg.qr((states - mean) / np.sqrt(len(states) - 1), "r")
        rows = np.zeros((len(root), self._data.values.size))
        rows[:, self._rows[self._free]] = self._units * root
        return self._all_data(mean[None])[0], rows
