"""The choice of a wider or finer grid, whose nodes predict the field at the data well.

Data outside a grid, or between nodes that are far apart, are hard to krige from the
nodes. So the field is drawn on a larger grid that holds the user's.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.mesh import Floats, Grid, Ints
from .between_nodes import Predictors, is_tiny
from .joint import Sites

_PILOTS = 12
"""The most data on which each refinement of the grid is tried."""


def _most_nodes(grid: Grid) -> float:
    """Return the size that the wider and finer grid may grow to."""
    return max(1 << 22, min(8 * grid.size, 1 << 26))


def _margins(grid: Grid, steps: Floats, sites: Sites) -> Ints:
    """Return the numbers of nodes (axis, 2) to add below and above, to cover the data.

    If that takes too many, distant data are left outside.
    """
    kernel = sites.kernel
    points = sites.points
    low, high = np.array([[x.min(), x.max()] for x in grid.axes]).T[..., None]
    beyond = np.stack([low - points, points - high], axis=1).clip(0)
    beyond = beyond / steps[:, None, None]
    if math.prod(beyond.max(axis=2).sum(axis=1) + grid.shape) < 1.5 * grid.size + 3e4:
        return np.ceil(beyond.max(axis=2) - 1e-6).astype(int)
    # Data further out than `felt` steps are hardly correlated with the grid.
    widths = np.linalg.norm(np.linalg.inv(kernel.unit_steps), axis=0)
    felt = kernel.reach(1e-4 * kernel.variance) * widths / steps
    beyond = beyond[:, :, (beyond.max(axis=1) <= felt[:, None]).all(axis=0)]
    margins = np.ceil(beyond.max(axis=2, initial=0) - 1e-6)
    most = _most_nodes(grid) / 2
    while margins.any() and math.prod(margins.sum(axis=1) + grid.shape) > most:
        margins = np.floor(0.8 * margins)
    return margins.astype(int)


def surrounding_grid(
    grid: Grid, sites: Sites, floor: float, workers: int
) -> tuple[Grid, Ints | None]:
    """Widen an even, ascending grid to cover the data, and refine it as they need.

    Return the new grid and the flat indices of the old nodes in it, or `grid` and None
    if nothing changes. `floor` is the covariance error of the field on the grid.
    """
    if is_tiny(grid, sites):
        return grid, None
    lengths = np.linalg.norm(sites.kernel.unit_steps, axis=1)
    steps = np.array([step or 0.0 for step in grid.steps])
    # An axis of one node has no step, and takes the others' in isotropic distance.
    usual = (steps * lengths).max() or sites.kernel.length / 8
    steps = np.where(steps > 0, steps, usual / lengths)
    margins = _margins(grid, steps, sites)

    def divided(parts: Ints) -> Grid:
        """Return the widened grid, with each axis's steps cut into so many `parts`."""
        rows = zip(grid.axes, steps, margins, parts, strict=True)
        axes = []
        for x, step, (before, after), k in rows:
            count = (x.size + before + after - 1) * k + 1
            axes.append(np.linspace(x[0] - before * step, x[-1] + after * step, count))
        return Grid(tuple(axes))

    count = sites.points.shape[1]
    pilots = replace(sites, points=sites.points[:, :: -(-count // _PILOTS)])
    parts = best = np.ones(len(steps), int)
    least = math.inf
    while (wider := divided(parts)).size <= _most_nodes(grid) or parts is best:
        trial = Predictors(wider, pilots, floor, workers, rounds=2)
        # A high quantile, since the data that are not tried will include worse ones.
        shortfall = np.quantile(trial.leftover / trial.aims, 0.8)
        if shortfall < 0.7 * least:
            best = parts
            least = shortfall
        if shortfall <= 1 or wider.size == 1:
            break
        gaps = steps * lengths / parts * (np.array(wider.shape) > 1)
        parts = parts * np.where(gaps > 0.6 * gaps.max(), 2, 1)
    if not margins.any() and (best == 1).all():
        return grid, None
    wider = divided(best)
    along = zip(grid.shape, margins[:, 0], best, strict=True)
    index = ((np.arange(n) + before) * k for n, before, k in along)
    return wider, np.asarray(np.ravel_multi_index(np.ix_(*index), wider.shape))
