"""Normal vectors held between bounds, by Gibbs sampling along decorrelated lines.

A plain Gibbs sampler moves one value at a time, and crawls when the values are
strongly correlated or the bounds squeeze them. Here the lines are the columns of the
symmetric root of an approximate covariance under the bounds. Each move is exact, so
that approximation decides only how soon a chain forgets its start.
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ...core import progress
from ...core.mesh import Floats
from ...core.noise import Noise
from ...core.threads import run_tasks, runs


class Unattainable(ArithmeticError):
    """No vector within reach of rounding meets the bounds."""

    def __init__(self, pressure: np.ndarray) -> None:
        super().__init__()
        self.pressure = pressure


def truncated_quantile(low: Floats, high: Floats, share: Floats) -> Floats:
    """Return quantiles of the standard normal between bounds, in any tail."""
    side = np.where(low > -high, -1.0, 1.0)
    ends = side * np.array([low, high])
    logs = log_ndtr(ends)
    top = logs.max(axis=0)
    first, second = np.exp(logs - top)
    return side * ndtri_exp(top + np.log(first + share * (second - first)))


def _centre(walls: Floats, offsets: Floats) -> tuple[Floats, Floats, bool]:
    """Return a typical u with ``walls u > offsets``, the pressures, and success.

    It minimizes |u|^2 / 2 - sum(log(slack)), by Newton steps from outside.
    """
    u, slack, pressure = np.zeros(walls.shape[1]), *np.ones((2, len(walls)))
    for _ in range(300):
        miss = walls @ u - offsets - slack
        if np.abs(np.r_[miss / slack, slack * pressure - 1]).max(initial=0) < 1e-3:
            return u, pressure, True
        stiffness = pressure / slack
        hessian = _precision(walls, stiffness)
        try:
            root = np.linalg.cholesky(hessian)
        except np.linalg.LinAlgError:
            break
        step = cho_solve((root, True), walls.T @ (1 / slack - stiffness * miss) - u)
        widen = walls @ step + miss
        press = 1 / slack - pressure - stiffness * widen
        length = 0.9 / max(0.9, (-widen / slack).max(), (-press / pressure).max())
        u, slack, pressure = (
            u + length * step,
            slack + length * widen,
            pressure + length * press,
        )
    return u, pressure, False


def _precision(walls: Floats, stiffness: Floats) -> Floats:
    scaled = walls * np.sqrt(stiffness)[:, None]
    return scaled.T @ scaled + np.eye(walls.shape[1])


class TruncatedNormal:
    """The law of ``factor @ white``, given that it lies between `low` and `high`."""

    def __init__(self, factor: Floats, low: Floats, high: Floats) -> None:
        below, above = (
            np.flatnonzero(np.isfinite(low)),
            np.flatnonzero(np.isfinite(high)),
        )
        walls, offsets = (
            np.vstack([factor[below], -factor[above]]),
            np.r_[low[below], -high[above]],
        )
        owners = np.r_[below, above]
        u, pressure, found = _centre(walls, offsets)
        if not found:
            raise Unattainable(np.bincount(owners, pressure, len(factor)))
        self._slack = walls @ u - offsets
        root = np.linalg.cholesky(_precision(walls, pressure / self._slack))
        spread = solve_triangular(root, factor.T, lower=True)
        spread /= np.linalg.norm(spread, axis=0)
        values, vectors = np.linalg.eigh(spread.T @ spread)
        turned = spread @ (vectors / np.sqrt(np.abs(values) + 1e-9)) @ vectors.T
        lines = solve_triangular(root, turned, "T", True)
        # A step of 1 along a line is one standard deviation of the unbounded law.
        lines /= np.linalg.norm(lines, axis=0)
        self._centre, self._moves = factor @ u, factor @ lines
        self._overlap, self._pull = lines.T @ lines, lines.T @ u
        self._on_walls = lines.T @ walls.T
        self.strain = float(u @ u) / (10 + len(factor))
        """How far the bounds force the white noise: about 1 or less, if plausible."""
        self.pressure = np.bincount(owners, pressure, len(factor))

    def sample(self, noise: Noise, sweeps: int, workers: int) -> Floats:
        """Return the ends (realization, n) of independent chains."""
        count = len(self._pull)
        steps = np.zeros((len(noise), count))

        def run_chains(run: slice) -> None:
            slack = np.tile(self._slack, (len(steps[run]), 1))
            for sweep in progress.steps(range(sweeps)):
                white = noise[run].normal(np.array([sweep]), np.arange(count))
                self._sweep(steps[run], slack, ndtr(white))

        # Narrow batches would only queue for the interpreter.
        size = (1 << 16) // max(count, 1)
        size = min(size, max(size // 2, -(-len(steps) // workers)))
        run_tasks(run_chains, runs(len(steps), size), workers)
        return self._centre + steps @ self._moves.T

    def _sweep(self, steps: Floats, slack: Floats, shares: Floats) -> None:
        """Move each chain (chain, line) once along every line.

        A chain can magnify rounding, so no sum here may depend on the batch.
        """
        scratch = np.empty_like(slack)
        for line, rates in enumerate(self._on_walls):
            np.divide(rates, slack, out=scratch)
            back = (1e-9 - 1) / scratch.max(axis=1, initial=1e-100)
            ahead = (1e-9 - 1) / scratch.min(axis=1, initial=-1e-100)
            at = self._pull[line] + np.vecdot(steps, self._overlap[line])
            step = truncated_quantile(at + back, at + ahead, shares[:, line]) - at
            step = np.minimum(np.maximum(step, back), ahead)
            steps[:, line] += step
            slack += np.multiply(step[:, None], rates, out=scratch)
