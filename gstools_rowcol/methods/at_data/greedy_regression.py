"""Many small regressions at once, each on predictors that it picks greedily."""

from dataclasses import dataclass

import numpy as np

from ...core.kernel import Kernel
from ...core.mesh import Floats, Ints


@dataclass(frozen=True, eq=False)
class Regression:
    picks: Ints
    weights: Floats
    """Both (target, predictor); the weights are 0 past a target's last predictor."""
    variance: Floats
    """What stays unexplained."""
    leftover: Floats
    """The greatest covariance of that with a candidate."""


def regress(
    kernel: Kernel,
    lags: Floats,
    usable: np.ndarray,
    floor: float,
    aim: Floats,
    most: int,
) -> Regression:
    """Pick among candidates at `lags` (k, target, candidate), until within `aim`.

    `floor` is the error of the candidates' covariance, and damps the weights.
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
    lean = 1 + 1e-3 * np.linspace(1, 0, size)
    for step in range(most):
        unfinished = np.abs(cross).max(axis=1) > aim
        if not unfinished.any():
            break
        pick = (cross**2 / np.maximum(left, floor) * lean * free).argmax(axis=1)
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
