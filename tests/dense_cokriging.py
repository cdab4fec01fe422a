"""Cokriging by the textbook, for data that are weighted sums of points."""

from dataclasses import dataclass

import numpy as np
from support import linear_map


@dataclass
class Datum:
    variable: int
    points: np.ndarray
    """(dim, m), which count alike."""
    value: float = 0.0
    error: float = 0.0
    sample: object = None
    """Data of one sample share the nugget. "field" reads that of the field itself."""
    drift: tuple = ()


def of_table(points, columns, sample=None, **more):
    """Without a `sample`, each row is one."""
    return [
        Datum(i, points[:, [row]], value, sample=sample or row, **more)
        for i, column in enumerate(columns)
        for row, value in enumerate(column)
        if not np.isnan(value)
    ]


def at_nodes(model, nodes):
    return of_table(nodes, np.zeros((len(model.names), nodes.shape[1])), "field")


def covariances(model, data):
    counts = [datum.points.shape[1] for datum in data]
    points = np.hstack([datum.points for datum in data])
    variables = np.repeat([datum.variable for datum in data], counts)
    pick, total = np.ix_(variables, variables), 0.0
    for shape, sills in zip(model.models, model.sills, strict=True):
        places = shape.isometrize(points) if shape.latlon else points
        lags = places[:, :, None] - places[:, None]
        if shape.latlon:
            rho = shape.covariance(np.linalg.norm(lags, axis=0))
        else:
            rho = shape.cov_spatial(lags.reshape(len(lags), -1)).reshape(lags.shape[1:])
        total = total + sills[pick] * rho
    samples = np.repeat([str(datum.sample) for datum in data], counts)
    shared = (np.linalg.norm(lags, axis=0) < 1e-9) & (samples[:, None] == samples)
    total += model.nugget[pick] * (shared & (samples != "None"))
    means = np.repeat(np.eye(len(data)), counts, axis=1) / np.array(counts)[:, None]
    return means @ total @ means.T + np.diag([datum.error for datum in data])


def conditional(model, data, targets, drifts=()):
    """Return the mean and the covariance. `drifts` pair variables with functions."""
    both, n = [*data, *targets], len(data)
    matrix = covariances(model, both)
    terms = np.array(
        [[(d.variable == i) * np.mean(f(*d.points)) for d in both] for i, f in drifts]
    ).reshape(-1, len(both))
    corner = np.zeros((len(terms),) * 2)
    system = np.block([[matrix[:n, :n], terms[:, :n].T], [terms[:, :n], corner]])
    right = np.vstack([matrix[:n, n:], terms[:, n:]])
    weights = np.linalg.pinv(system, 1e-13, hermitian=True) @ right
    mean = np.array([datum.value for datum in data]) @ weights[:n]
    return mean, matrix[n:, n:] - right.T @ weights


def stacked(result):
    """Return ([realization], variable and node)."""
    array = result.to_dataarray().transpose("realization", ..., missing_dims="ignore")
    return array.values.reshape(result.sizes.get("realization", 1), -1)


def implied(field, pos, mesh_type, **options):
    factor = linear_map(
        lambda n: stacked(field(pos, mesh_type=mesh_type, realizations=n, **options))
    )
    return factor.T @ factor
