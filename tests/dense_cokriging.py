"""Cokriging by the textbook, for data that are weighted sums of points."""

from dataclasses import dataclass

import gstools as gs
import numpy as np
from dense_kriging import between
from scipy import sparse
from scipy.spatial.distance import cdist
from support import linear_map


@dataclass
class Datum:
    variable: int
    points: np.ndarray
    """(dim, m)"""
    value: float = 0.0
    error: float = 0.0
    sample: object = None
    """Data of one sample share the nugget. "field" reads that of the field itself."""
    weights: np.ndarray | None = None
    """Those of the points. By default they count alike."""
    exact_beside: tuple = ()
    """The variables of its sample that read the nugget of the field."""

    @property
    def shares(self):
        weights = (
            np.ones(self.points.shape[1]) if self.weights is None else self.weights
        )
        return weights / weights.sum()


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


def correlations(shape, points):
    """`shape` is a model, or a function from points to their matrix."""
    if not isinstance(shape, gs.CovModel):
        return shape(points)
    if shape.latlon:
        places = shape.isometrize(points).T
        return shape.covariance(cdist(places, places))
    return between(shape, points, points)


def _nuggets(model, data, places):
    """Each pair of a sample and a place has one vector of white noise."""
    sources, entries, count = {}, [], len(model.nugget)

    def read(row, source, variable, weight):
        first = count * sources.setdefault(source, len(sources))
        entries.append((weight, row, first + variable))

    for row, (datum, own) in enumerate(zip(data, places, strict=True)):
        if datum.sample is None:
            continue
        for place, weight in zip(own, datum.shares, strict=True):
            read(row, (str(datum.sample), place), datum.variable, weight)
        if known := list(datum.exact_beside):
            inverse = np.linalg.pinv(model.nugget[np.ix_(known, known)])
            slopes = inverse @ model.nugget[known, datum.variable]
            for variable, slope in zip(known, slopes, strict=True):
                read(row, ("field", own[0]), variable, slope)
                read(row, (str(datum.sample), own[0]), variable, -slope)
    if not entries:
        return 0.0
    weights, *index = zip(*entries, strict=True)
    reads = sparse.csr_array((weights, index), (len(data), count * len(sources)))
    white = sparse.kron(sparse.eye_array(len(sources)), model.nugget)
    return (reads @ white @ reads.T).toarray()


def covariances(model, data):
    points = np.hstack([datum.points for datum in data])
    first = getattr(model, "geometry", model.models[0])
    in_space = first.isometrize(points) if first.latlon else points
    _, firsts, places = np.unique(
        in_space.round(9), axis=1, return_index=True, return_inverse=True
    )
    starts = np.cumsum([0, *(datum.points.shape[1] for datum in data)])
    entries = np.hstack([datum.shares for datum in data]), places.ravel(), starts
    means = sparse.csr_array(entries, (len(data), firsts.size))
    pick = np.ix_(*[[datum.variable for datum in data]] * 2)
    total = np.diag([float(datum.error) for datum in data])
    for shape, sills in zip(model.models, model.sills, strict=True):
        total += sills[pick] * (
            means @ (means @ correlations(shape, points[:, firsts])).T
        )
    return total + _nuggets(model, data, np.split(places.ravel(), starts[1:-1]))


def drift_terms(data, drifts):
    """Return (datum, term). `drifts` pair variables with functions."""
    terms = [
        [(d.variable == i) * np.sum(d.shares * f(*d.points)) for i, f in drifts]
        for d in data
    ]
    return np.reshape(terms, (len(data), len(drifts)))


def kriging_weights(matrix, terms, known, wanted):
    """Return the weights (known, wanted) and the covariance that they leave."""
    border = terms[known]
    corner = np.zeros((terms.shape[1],) * 2)
    system = np.block([[matrix[np.ix_(known, known)], border], [border.T, corner]])
    right = np.vstack([matrix[np.ix_(known, wanted)], terms[wanted].T])
    if len(known) < 1000:
        weights = np.linalg.pinv(system, 1e-13, hermitian=True) @ right
    else:  # That would take long, so many data must not determine each other.
        weights = np.linalg.solve(system, right)
    return weights[: len(known)], matrix[np.ix_(wanted, wanted)] - right.T @ weights


def conditional(model, data, targets, drifts=()):
    """Return the mean and the covariance of the `targets`."""
    both = [*data, *targets]
    known, wanted = np.split(np.arange(len(both)), [len(data)])
    matrix, terms = covariances(model, both), drift_terms(both, drifts)
    weights, covariance = kriging_weights(matrix, terms, known, wanted)
    return np.array([datum.value for datum in data]) @ weights, covariance


def stacked(result):
    """Return ([realization], variable and node)."""
    array = result.to_dataarray().transpose("realization", ..., missing_dims="ignore")
    return array.values.reshape(result.sizes.get("realization", 1), -1)


def implied(field, pos, mesh_type, **options):
    factor = linear_map(
        lambda n: stacked(field(pos, mesh_type=mesh_type, realizations=n, **options))
    )
    return factor.T @ factor
