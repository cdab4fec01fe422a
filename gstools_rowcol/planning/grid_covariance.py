"""Covariances of models on the lags of an even grid, with their reach."""

from collections.abc import Sequence
from functools import reduce

import gstools as gs
import numpy as np

from ..core.mesh import Floats, Grid
from ..core.tilted_grid import Frame
from ..methods.circulant.embedding import Stationary
from ..methods.rowcolumn.scale_mixture import Mixture
from ..models.covariance import spatial_covariance
from ..models.decomposition import is_nested, is_separable, terms
from ..models.inspection import is_radial, isometry
from ..models.reach import radial_reach


def _sum_of(parts: list[Stationary]) -> Stationary:
    return Stationary(
        lambda lags: reduce(np.add, (part.function(lags) for part in parts)),
        lambda level: np.max(
            [part.reach(level / len(parts)) for part in parts], axis=0
        ),
        np.max([part.proportions for part in parts], axis=0),
    )


def grid_covariance(
    model: gs.CovModel,
    parts: list[gs.CovModel],
    grid: Grid,
    basis: Floats | None = None,
    layers: Mixture | None = None,
) -> Stationary:
    """Return the sum of `parts`, which are terms of `model`, and of `layers`.

    The columns of `basis` are the directions of the grid's axes.
    """
    if is_nested(model):
        return _sum_of([grid_covariance(part, [part], grid, basis) for part in parts])
    steps = np.diag([step or 1.0 for step in grid.steps])
    steps = steps if basis is None else basis @ steps
    matrix = isometry(model) @ steps
    # How far the unit ellipsoid reaches along each axis, in nodes.
    widths = np.linalg.norm(np.linalg.inv(matrix), axis=1)

    def radial(r: Floats) -> Floats:
        values = [part.covariance(r) for part in parts] + (
            [layers(r * r)] if layers else []
        )
        return reduce(np.add, values)

    def on_lags(lags: Sequence[Floats]) -> Floats:
        squares = (sum(map(np.multiply, row, lags)) ** 2 for row in matrix)
        return radial(np.sqrt(sum(squares)))

    def spatial(lags: Sequence[Floats]) -> Floats:
        points = np.array([sum(map(np.multiply, row, lags)) for row in steps])
        return model.cov_spatial(points.reshape(len(points), -1)).reshape(
            points.shape[1:]
        )

    def box_reach(level: float) -> Floats:
        sides = [process.reach(level / model.var) for process in model.processes()]
        return np.abs(np.linalg.inv(matrix)) @ sides * model.len_rescaled

    if is_separable(model):
        return Stationary(spatial, box_reach, box_reach(1e-4 * model.var))
    if not is_radial(model):
        return Stationary(spatial, lambda level: widths * np.inf, widths)
    lengths = [part.len_rescaled for part in parts]
    reach = radial_reach(
        radial, lengths + ([layers.rates.min() ** -0.5] if layers else [])
    )
    return Stationary(on_lags, lambda level: widths * reach(level), widths)


def misplacement(model: gs.CovModel, frame: Frame) -> float:
    """Bound the covariance error of moving points to their nodes in a frame."""
    if is_nested(model):
        return sum(misplacement(part, frame) for part in terms(model))
    matrix = isometry(model)
    shift = 2 * frame.misfit * np.linalg.norm(matrix, 2)
    nearest = np.linalg.svd(matrix @ frame.basis, compute_uv=False).min() - shift
    lags = max(nearest, 0.0) * np.geomspace(1, 1e6, 600)
    # Along a crease of a separable model, the lag across is 0 for distant nodes too.
    lags = np.r_[lags, [0.0] * (frame.shared or not is_radial(model))]
    covariance = spatial_covariance(model)
    changes = [
        covariance(np.outer(axis, lags + shift)) - covariance(np.outer(axis, lags))
        for axis in np.linalg.inv(matrix).T
    ]
    worst = 1.1 * np.abs(changes).max(axis=1)
    return float(worst.max() if is_radial(model) else worst.sum())
