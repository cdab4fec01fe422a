"""Covariances of models on the lags of an even grid, with their reach."""

from collections.abc import Sequence
from functools import reduce

import gstools as gs
import numpy as np

from ..core.mesh import Floats, Grid
from ..methods.circulant.embedding import Stationary
from ..methods.rowcolumn.scale_mixture import Mixture
from ..models.decomposition import is_separable
from ..models.inspection import is_radial, isometry
from ..models.reach import radial_reach


def grid_covariance(
    model: gs.CovModel,
    parts: list[gs.CovModel],
    grid: Grid,
    layers: Mixture | None = None,
) -> Stationary:
    """Return the sum of `parts`, which are terms of `model`, and of `layers`."""
    steps = np.array([step or 1.0 for step in grid.steps])
    matrix = isometry(model) * steps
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
        points = np.array(np.broadcast_arrays(*map(np.multiply, steps, lags)))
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
