"""What a job means, by dense matrices and the words of the manual alone."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property, partial
from types import SimpleNamespace

import numpy as np
from dense_cokriging import Datum, at_nodes, covariances, drift_terms, kriging_weights
from jobs import draw_job

_POINTS_ALONG = {1: 60, 2: 14}
"""Of a mean, by its number of dimensions."""
_DRAWS_WITHIN_BOUNDS = 200_000


def _over_a_box(space, centre, sides):
    """Return Gauss's points, and their weights."""
    x, w = np.polynomial.legendre.leggauss(
        _POINTS_ALONG.get(np.count_nonzero(sides), 1)
    )
    rules = [
        (c + s * x / 2, w * s) if s else ([c], [1])
        for c, s in zip(centre, sides, strict=True)
    ]
    points, weights = (
        np.reshape(np.meshgrid(*each, indexing="ij"), (space.dim, -1))
        for each in zip(*rules, strict=True)
    )
    cosines = np.cos(np.radians(points[0])) if space.on_the_globe else 1
    return points, weights.prod(axis=0) * cosines


def _over_a_shape(space, kind, corners):
    if kind == "polygon":
        parts = [_over_a_box(space, x.mean(axis=1), np.ptp(x, axis=1)) for x in corners]
        return map(np.hstack, zip(*parts, strict=True))
    shares, lags = (np.arange(50) + 0.5) / 50, np.diff(corners)[..., None]
    points = corners[:, :-1, None] + lags * shares
    cosines = (
        np.cos(np.radians(points[0])) if space.on_the_globe else np.ones_like(points[0])
    )
    return points.reshape(2, -1), np.hypot(lags[0], lags[1] * cosines).ravel()


def _in_a_cell(job, call, row):
    nodes = job.nodes.points
    reach = [[np.diff(x)[0] / 2 if x.size > 1 else 0] for x in call.axes]
    return nodes[:, (np.abs(nodes - call.points[:, [row]]) <= reach).all(axis=0)]


def _datum(job, call, variable, row, sample):
    column, points, weights = call.columns[variable], call.points[:, [row]], None
    sample = "field" if column.exact else sample
    if call.kind == "cells":
        points, sample = _in_a_cell(job, call, row), "field"
    elif call.kind == "shapes":
        (points, weights), sample = _over_a_shape(job.space, *call.shapes[row]), None
    elif call.kind == "boxes" and call.sides[:, row].any():
        rule = _over_a_box(job.space, points[:, 0], call.sides[:, row])
        (points, weights), sample = rule, None
    error = 0.0
    if column.errors is not None:
        error = np.broadcast_to(column.errors, column.is_given.shape)[row]
        sample = sample if call.kind == "cells" else None
    return Datum(variable, points, 0.0, error, sample, weights)


def _tables(job):
    """Calls with the same points and different variables are one table."""
    tables = []
    for k, call in enumerate(job.calls):
        alike = [
            j for j, x in enumerate(job.calls) if np.array_equal(x.points, call.points)
        ]
        counts = Counter(i for j in alike for i in job.calls[j].columns)
        tables.append(alike[0] if max(counts.values()) == 1 else k)
    return tables


def _share_nuggets(job, data, rows):
    """Join the rows at a place, unless a variable or a table is there twice."""
    places, tables = defaultdict(list), _tables(job)
    for datum, (k, _, row) in zip(data, rows, strict=True):
        if datum.sample is not None and job.calls[k].kind != "cells":
            place = datum.points[:, 0].copy()
            if job.space.on_the_globe and place[0] == 90:
                place[1] = 0
            places[*place.round(9)].append((datum, (tables[k], row)))
    for here in places.values():
        sources = {source for _, source in here}
        is_clear = len({datum.variable for datum, _ in here}) == len(here)
        is_clear &= len({table for table, _ in sources}) == len(sources)
        for datum, source in here:
            partners = [x for x, other in here if is_clear or other == source]
            if datum.sample != "field":
                datum.sample = "joined" if is_clear else source
                datum.exact_beside = [
                    x.variable for x in partners if x.sample == "field"
                ]


def _coordinate(space, axis, *columns):
    return (columns[axis] - space.origin[axis]) / space.steps[axis] / 5


def _value_of(term, points):
    return np.broadcast_to(
        term(*points) if callable(term) else term or 0, points.shape[1]
    )


@dataclass
class Moments:
    mean: np.ndarray
    covariance: np.ndarray
    of_bounds: np.ndarray
    """The share of each variance that is due to the bounded data."""


class Reference:
    """Its vectors hold the data, and then the nodes of one variable after another."""

    def __init__(self, job):
        self.job, self.data, self.rows = job, [], []
        for k, call in enumerate(job.calls):
            for i, column in call.columns.items():
                for row in np.flatnonzero(column.is_given):
                    datum = _datum(job, call, i, row, "its own")
                    if datum.points.size:  # A cell may hold no node.
                        self.data.append(datum)
                        self.rows.append((k, i, row))
        _share_nuggets(job, self.data, self.rows)
        self.is_bounded = np.array(
            [job.calls[k].columns[i].is_bounded[row] for k, i, row in self.rows], bool
        )
        self.sills = sum(job.sills).diagonal() + job.nugget.diagonal()
        model = SimpleNamespace(
            names=job.variables,
            models=[x.plain if x.is_radial else x.correlations for x in job.structures],
            sills=job.sills,
            nugget=job.nugget,
            geometry=job.structures[0].plain,
        )
        self.model = model
        both = [*self.data, *at_nodes(model, job.nodes.points)]
        self.matrix = covariances(model, both)
        self.terms = drift_terms(both, [*self._drifts()])
        self.nodes = np.arange(len(self.data), len(both))

    def _drifts(self):
        space = self.job.space
        for i, variable in enumerate(self.job.variables):
            if variable.unbiased:
                yield i, lambda *columns: 1.0
            for term in variable.drift:
                linear = [partial(_coordinate, space, k) for k in range(space.dim)]
                yield from ((i, f) for f in (linear if term == "linear" else [term]))

    @property
    def is_well_posed(self):
        """Whether each column has data, and values determine the drift well."""
        job, with_values = self.job, np.flatnonzero(~self.is_bounded)
        columns = {(k, i) for k, call in enumerate(job.calls) for i in call.columns}
        if columns != {(k, i) for k, i, _ in self.rows}:
            return False
        sizes = np.linalg.svd(self.terms[with_values], compute_uv=False)
        return sizes.size == self.terms.shape[1] and sizes.min(initial=1) > 0.25

    def in_users_units(self, variable, normal, points, shares=None):
        own = self.job.variables[variable]
        mean, trend = (_value_of(term, points) for term in (own.mean, own.trend))
        if shares is not None:
            mean, trend = mean @ shares, trend @ shares
        return trend + (np.exp(normal + mean) if own.is_lognormal else normal + mean)

    def normalized(self, values):
        """Undo `in_users_units` on fields (..., variable, node)."""
        out, points = np.empty(values.shape), self.job.nodes.points
        for i, own in enumerate(self.job.variables):
            less_trend = values[..., i, :] - _value_of(own.trend, points)
            normal = np.log(less_trend) if own.is_lognormal else less_trend
            out[..., i, :] = normal - _value_of(own.mean, points)
        return out.reshape(*values.shape[:-2], -1)

    def draw_data(self, rng):
        """Give the job values and bounds that are likely under its own model."""
        count = len(self.data)
        matrix, white = self.matrix[:count, :count], rng.normal(size=count)
        if self.job.is_large:
            truth = np.linalg.cholesky(matrix) @ white
        else:
            sizes, axes = np.linalg.eigh(matrix)
            truth = axes @ (np.sqrt(sizes * (sizes > 1e-10)) * (white @ axes))
        self.values = (
            truth + self.terms[:count] @ rng.normal(size=self.terms.shape[1]) / 2
        )
        widths = rng.uniform(0.2, 1, (2, count))
        widths[rng.integers(0, 3, count) == [[0], [1]]] = np.inf
        self.bounds = self.values + [[-1], [1]] * widths
        for call in self.job.calls:
            for column in call.columns.values():
                column.values = np.where(
                    column.is_given & ~column.is_bounded, 1.0, np.nan
                )
                column.bounds = np.full((2, column.is_given.size), np.nan)
        for n, (datum, (k, i, row)) in enumerate(
            zip(self.data, self.rows, strict=True)
        ):
            column = self.job.calls[k].columns[i]
            shown = partial(
                self.in_users_units, i, points=datum.points, shares=datum.shares
            )
            if self.is_bounded[n]:
                ends = self.bounds[:, n]
                column.bounds[:, row] = np.where(np.isinf(ends), np.nan, shown(ends))
            else:
                column.values[row] = shown(self.values[n])

    def _within_bounds(self, mean, covariance, bounds):
        """Return the mean and the covariance of the bounded data, by rejection."""
        sizes, axes = np.linalg.eigh(covariance)
        white = np.random.default_rng(0).normal(size=(_DRAWS_WITHIN_BOUNDS, mean.size))
        draws = mean + white @ (axes * np.sqrt(sizes.clip(0))).T
        draws = draws[((bounds[0] <= draws) & (draws <= bounds[1])).all(axis=1)]
        self.accepted = len(draws)
        return draws.mean(axis=0), np.atleast_2d(np.cov(draws.T))

    @cached_property
    def moments(self):
        """Those of the normalized fields less their means, at the nodes."""
        return self._moments(self.matrix, self.terms, self.nodes)

    def of_targets(self, nodes, sides):
        """Return boxes about some nodes, and their moments. None has a nugget."""
        points = self.job.nodes.points[:, nodes]
        rules = [_over_a_box(self.job.space, centre, sides) for centre in points.T]
        targets = [
            Datum(i, points, weights=weights)
            for i in range(len(self.job.variables))
            for points, weights in rules
        ]
        both = [*self.data, *targets]
        matrix, terms = (
            covariances(self.model, both),
            drift_terms(both, [*self._drifts()]),
        )
        return targets, self._moments(
            matrix, terms, np.arange(len(self.data), len(both))
        )

    def _moments(self, matrix, terms, targets):
        known, bounded = (
            np.flatnonzero(~self.is_bounded),
            np.flatnonzero(self.is_bounded),
        )
        wanted, count = np.r_[bounded, targets], bounded.size
        weights, left = kriging_weights(matrix, terms, known, wanted)
        mean = self.values[known] @ weights
        if not count:
            return Moments(mean, left, np.zeros(mean.size))
        among = left[:count, :count]
        middle, spread = self._within_bounds(
            mean[:count], among, self.bounds[:, bounded]
        )
        sizes, axes = np.linalg.eigh(among)
        free = axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])
        gains = left[count:, :count] @ free @ free.T
        of_bounds = gains @ spread @ gains.T
        return Moments(
            mean[count:] + gains @ (middle - mean[:count]),
            left[count:, count:] - gains @ left[:count, count:] + of_bounds,
            of_bounds.diagonal().clip(0),
        )

    def left_out(self, groups):
        """Return each datum's residual and variance, given the other groups."""
        out = np.empty((2, len(self.data)))
        for group in np.unique(groups):
            own, others = (
                np.flatnonzero(groups == group),
                np.flatnonzero(groups != group),
            )
            weights, left = kriging_weights(self.matrix, self.terms, others, own)
            out[:, own] = (
                self.values[own] - self.values[others] @ weights,
                left.diagonal(),
            )
        return out


def reference_of(number):
    """Return the reference of the job with this number, which holds the job."""
    rng = np.random.default_rng(number)
    while not (reference := Reference(draw_job(rng, number))).is_well_posed:
        pass
    reference.draw_data(rng)
    return reference
