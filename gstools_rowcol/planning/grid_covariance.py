"""A model's covariance as circulant embedding needs it: at lags counted in grid steps.

With it comes its reach, the lag along each axis beyond which it stays under a level.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..core.mesh import Floats, Grid
from ..core.tilted_grid import Frame
from ..methods.circulant.embedding import Stationary
from ..methods.rowcolumn.scale_mixture import Mixture
from ..models.covariance import Covariance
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
    covariance: Covariance,
    terms: Sequence[Covariance],
    grid: Grid,
    basis: Floats | None = None,
    layers: Mixture | None = None,
) -> Stationary:
    """Return the sum of some `terms` of a covariance, as a function of lags in steps.

    Any `layers`, the Gaussian terms of a mixture, are added. The columns of `basis` are
    the directions of the grid's axes.
    """
    if covariance.is_nested:
        return _sum_of([grid_covariance(term, [term], grid, basis) for term in terms])
    steps = np.diag([step or 1.0 for step in grid.steps])
    steps = steps if basis is None else basis @ steps
    matrix = covariance.isometry @ steps
    # How far the unit ellipsoid reaches along each axis, in nodes.
    widths = np.linalg.norm(np.linalg.inv(matrix), axis=1)

    def radial(r: Floats) -> Floats:
        values = [term.at_distances(r) for term in terms]
        return reduce(np.add, [*values, layers(r * r)] if layers else values)

    def on_lags(lags: Sequence[Floats]) -> Floats:
        squares = (sum(map(np.multiply, row, lags)) ** 2 for row in matrix)
        return radial(np.sqrt(sum(squares)))

    def spatial(lags: Sequence[Floats]) -> Floats:
        points = np.array([sum(map(np.multiply, row, lags)) for row in steps])
        return covariance.at_lags(points.reshape(len(points), -1)).reshape(
            points.shape[1:]
        )

    def box_reach(level: float) -> Floats:
        share = level / covariance.variance
        sides = [process.reach(share) for process in covariance.processes]
        return np.abs(np.linalg.inv(matrix)) @ sides * covariance.length

    if covariance.is_separable:
        return Stationary(spatial, box_reach, box_reach(1e-4 * covariance.variance))
    if not covariance.is_radial:
        return Stationary(spatial, lambda level: widths * np.inf, widths)
    if len(terms) == 1 and not layers:
        reach = terms[0].reach
    else:
        lengths = [term.length for term in terms]
        reach = radial_reach(
            radial, lengths + ([layers.rates.min() ** -0.5] if layers else [])
        )
    return Stationary(on_lags, lambda level: widths * reach(level), widths)


def misplacement(covariance: Covariance, frame: Frame) -> float:
    """Bound the covariance error of moving points onto the nodes of a tilted grid.

    Points with rounded coordinates miss their nodes by up to `frame.misfit`.
    """
    if covariance.is_nested:
        return sum(misplacement(term, frame) for term in covariance.terms)
    matrix = covariance.isometry
    shift = 2 * frame.misfit * np.linalg.norm(matrix, 2)
    nearest = np.linalg.svd(matrix @ frame.basis, compute_uv=False).min() - shift
    lags = max(nearest, 0.0) * np.geomspace(1, 1e6, 600)
    # Lag 0 counts too if points share a node, or if the model is separable: it has a
    # crease along each main axis, and even distant nodes can have no lag across that.
    if frame.shared or not covariance.is_radial:
        lags = np.r_[lags, 0.0]
    at = covariance.at_lags
    axes = np.linalg.inv(matrix).T
    changes = [at(np.outer(x, lags + shift)) - at(np.outer(x, lags)) for x in axes]
    worst = 1.1 * np.abs(changes).max(axis=1)
    return float(worst.max() if covariance.is_radial else worst.sum())
