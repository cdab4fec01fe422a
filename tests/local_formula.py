"""Paciorek and Schervish's covariance, pair by pair."""

import gstools as gs
import numpy as np


def local_covariance(model, points, var=None, len_scale=None, anis=None, angles=None):
    """The maps are functions of one point. It holds no nugget."""
    given = {"len_scale": len_scale, "anis": anis, "angles": angles}
    matrices, deviations = [], []
    for point in np.transpose(points):
        own = {
            k: getattr(model, k) if f is None else f(*point) for k, f in given.items()
        }
        arms = gs.Gaussian(model.dim, **own)
        arms = arms.main_axes().T * arms.len_scale_vec
        matrices.append(arms @ arms.T)
        deviations.append(np.sqrt(model.var if var is None else var(*point)))
    matrices = np.array(matrices)
    means, lags = (matrices[:, None] + matrices) / 2, points.T[:, None] - points.T
    squares = np.einsum(
        "...i,...i", lags, np.linalg.solve(means, lags[..., None])[..., 0]
    )
    sizes = deviations * np.linalg.det(matrices) ** 0.25
    shape = model.correlation(model.len_scale * np.sqrt(squares))
    return np.outer(sizes, sizes) / np.sqrt(np.linalg.det(means)) * shape


def given_data(matrix, count, errors=0.0):
    """Return the weights of the first `count` points, and what they leave open."""
    among = matrix[:count, :count] + errors * np.eye(count)
    weights = np.linalg.solve(among, matrix[:count, count:])
    return weights, matrix[count:, count:] - matrix[count:, :count] @ weights
