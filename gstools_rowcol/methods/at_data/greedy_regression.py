"""Simple kriging of many targets at once, each from predictors that it picks greedily.

This is forward selection, done as a pivoted Cholesky factorization. Each step takes the
candidate that lowers the kriging variance most, which is that with the largest

    Cov(target, candidate | picks)^2 / Var(candidate | picks)
"""

from dataclasses import dataclass

import numpy as np

from ...core.kernel import Kernel
from ...core.mesh import Floats, Ints


@dataclass(frozen=True, eq=False)
class Regression:
    """The predictors that were picked for each target, and how well they do."""

    picks: Ints
    """The indices (target, predictor) of the picked candidates."""
    weights: Floats
    """The kriging weights (target, predictor). They are 0 past a target's last pick."""
    variance: Floats
    """The kriging variance of each target."""
    leftover: Floats
    """For each target, the greatest covariance of its residual with a candidate."""


def regress(
    kernel: Kernel,
    lags: Floats,
    usable: np.ndarray,
    floor: float,
    aim: Floats,
    most: int,
) -> Regression:
    """Pick up to `most` predictors for each target, until its leftover is within `aim`.

    `lags` (k, target, candidate) lead from the targets to their candidates, in
    isotropic coordinates, and only the `usable` (target, candidate) are picked. `floor`
    is the error of the candidates' covariance. It is added to their variance, like a
    nugget, and so damps the weights.
    """
    count, size = usable.shape
    rows = np.arange(count)
    most = min(most, size)
    cross = kernel.at(lags) * usable
    left = np.full(usable.shape, kernel.variance + floor)
    factor = np.empty((count, most, size))
    gains = np.zeros((count, most))
    picks = np.zeros((count, most), np.intp)
    free = usable.copy()
    steps = np.zeros(count, int)
    # A fixed, tiny preference breaks ties, which rounding would otherwise decide.
    tie_breaker = 1 + 1e-3 * np.linspace(1, 0, size)
    for step in range(most):
        unfinished = np.abs(cross).max(axis=1) > aim
        if not unfinished.any():
            break
        pick = (cross**2 / np.maximum(left, floor) * tie_breaker * free).argmax(axis=1)
        unfinished &= free[rows, pick]
        pivot = np.sqrt(np.maximum(left[rows, pick], floor))
        column = kernel.at(lags - lags[:, rows, pick, None])
        column -= (factor[rows, :step, pick][:, None] @ factor[:, :step])[:, 0]
        column *= (unfinished / pivot)[:, None] * free
        column[rows, pick] = pivot * unfinished
        gains[:, step] = unfinished * cross[rows, pick] / pivot
        cross -= gains[:, step, None] * column
        left -= column**2
        free[rows, pick] &= ~unfinished
        factor[:, step] = column
        picks[:, step] = pick
        steps += unfinished
    used = int(steps.max())
    picks = picks[:, :used]
    gains = gains[:, :used]
    upper = np.take_along_axis(factor[:, :used], picks[:, None], axis=2)
    live = np.arange(used) < steps[:, None]
    upper = np.where(live[:, None] & live[:, :, None], np.triu(upper), np.eye(used))
    weights = np.linalg.solve(upper, gains[..., None])[..., 0]
    variance = np.maximum(kernel.variance - (gains**2).sum(axis=1), 0)
    return Regression(picks, weights, variance, np.abs(cross).max(axis=1))
