"""The conditional covariance, from the textbook system."""

import gstools as gs
import numpy as np
from support import linear_map


def between(model, first, second):
    lags = first[:, :, None] - second[:, None]
    return model.cov_spatial(lags.reshape(len(lags), -1)).reshape(lags.shape[1:])


def dense_conditional(krige, nodes, external=()):
    """The textbook bordered system."""
    model, data = krige.model, np.asarray(krige.cond_pos)

    def drift(points, given):
        terms = [np.ones(points.shape[1])] * krige.unbiased
        terms += [f(*points) for f in krige.drift_functions] + list(given)
        return np.reshape(terms, (-1, points.shape[1]))

    border = drift(data, krige.cond_ext_drift)
    inner = between(model, data, data) + np.eye(data.shape[1]) * krige.cond_err
    matrix = np.block([[inner, border.T], [border, np.zeros((len(border),) * 2)]])
    same = (data[:, :, None] == nodes[:, None]).all(axis=0)
    right = between(model, data, nodes) + krige.exact * model.nugget * same
    right = np.vstack([right, drift(nodes, external)])
    same = (nodes[:, :, None] == nodes[:, None]).all(axis=0)
    prior = between(model, nodes, nodes) + model.nugget * same
    return prior - right.T @ np.linalg.solve(matrix, right)


def assert_conditional(field, call, limit, external=()):
    """Check that the true error <= the recorded one <= `limit`."""
    result = call(field)
    nodes = (
        gs.generate_grid(field.pos) if field.mesh_type == "structured" else field.pos
    )
    factor = linear_map(lambda n: call(field, realizations=n))
    error = factor.T @ factor - dense_conditional(field.krige, nodes, external)
    assert np.abs(error).max() <= result.covariance_error * field.model.var + 1e-11
    assert result.covariance_error <= limit
    return result


def on_grid(axes, **fixed):
    return lambda field, **more: field.structured(axes, **fixed, **more)
