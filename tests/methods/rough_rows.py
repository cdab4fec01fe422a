"""The covariance that a rough field implies among a few of very many points.

Pushing the identity through would take millions of realizations. So the rows of the
linear map are read off the plan, and proven to be its rows: they must give the values
that the public call returned, from the same noise.
"""

from functools import reduce
from itertools import combinations_with_replacement

import numpy as np
from scipy.signal import convolve
from scipy.spatial import KDTree
from support import sampler_of

from gstools_rowcol.core.streams import Stream, stream
from gstools_rowcol.kernels.patches import spline_matrix
from gstools_rowcol.methods.rowcolumn.lattice_at_points import PointSampler, _locate
from gstools_rowcol.methods.rowcolumn.rough.far import OnSomePoints
from gstools_rowcol.methods.rowcolumn.rough.near_at_points import NearPoints
from gstools_rowcol.methods.rowcolumn.rough.smooth_part import SmoothPart
from gstools_rowcol.methods.splines import polynomials


def _lattice_rows(part, node):
    """Yield the children of a part's noise, and a row as factors (low, weights)."""
    if isinstance(part, PointSampler):
        lattice = part._lattice
        cells, fractions = _locate(lattice, part._mesh.points([node]))
        yield (
            (),
            [
                (cells[k], lattice.bumps[k].weights(f)[0])
                for k, f in enumerate(fractions)
            ],
        )
        return
    piece = next(piece for piece in part._point_groups if node in piece.points)
    at = int(np.flatnonzero(piece.points == node)[0])
    source, axes = part._source, range(piece.shape.size)
    place = part._places_of(piece).part(np.s_[:, [at]])
    box = spline_matrix(place, polynomials(source.degree), piece.shape)
    box = box.toarray().reshape(piece.shape)
    if isinstance(source, SmoothPart):
        first = place.cells[:, 0]
        patch = box[tuple(slice(k, k + source.degree + 1) for k in first)]
        low = piece.low + first - source.halo // 2
        yield (), [(low, convolve(patch, source.convolution.kernel))]
        return
    taps = [box.sum(tuple(set(axes) - {k})) for k in axes]
    along = [source._along(k, int(piece.low[k]), int(piece.shape[k])) for k in axes]
    for number, *parts in zip(source._lattices, *along, strict=True):
        pairs = zip(parts, taps, strict=True)
        yield (
            (number,),
            [(np.array(cells[:1]), matrix @ t) for (cells, matrix), t in pairs],
        )


def _dot(first, second):
    total = 1.0
    for (a, x), (b, y) in zip(first, second, strict=True):
        low, high = np.maximum(a, b), np.minimum(a + x.shape, b + y.shape)
        if (high <= low).any():
            return 0.0
        total *= np.vdot(
            x[tuple(map(slice, low - a, high - a))],
            y[tuple(map(slice, low - b, high - b))],
        )
    return total


def _times_noise(row, noise):
    weights = reduce(np.multiply.outer, [x for _, x in row])
    low = np.concatenate([a for a, _ in row])
    white = noise.normal(*np.ix_(*map(np.arange, low, low + weights.shape)))
    return white.reshape(len(noise), -1) @ weights.ravel()


def _child(noise, path):
    return reduce(lambda parent, number: parent.child(int(number)), path, noise)


def implied_among(srf, field, nodes):
    """Return the covariance among `nodes` of the `field` that `srf` just made."""
    values = np.zeros((len(field), len(nodes)))
    covariance = np.zeros((len(nodes),) * 2)
    noise = stream(Stream.FIELD, srf.generator.seed, range(len(field)))
    for (term,), rough in sampler_of(srf).parts:
        rows, near_at = {}, []
        for path, part in rough.distinct.parts:
            places = dict(enumerate(rough.inverse[nodes]))
            if isinstance(part, OnSomePoints):
                found = {i: np.flatnonzero(part.index == k) for i, k in places.items()}
                places = {i: k[0] for i, k in found.items() if k.size}
                part = part.source
            if not isinstance(part, NearPoints):
                for i, place in places.items():
                    for more, row in _lattice_rows(part, place):
                        assert i not in rows.setdefault((term, *path, *more), {})
                        rows[term, *path, *more][i] = row
            elif places:
                units = np.equal.outer(
                    range(part._addresses[0].size), [*places.values()]
                )
                root, some = part.apply(units.astype(float)), list(places)
                white = _child(noise, (term, *path)).normal(*part._addresses)
                values[:, some] += white @ root
                covariance[np.ix_(some, some)] += root.T @ root
                near_at += some
        assert len(near_at) == len(set(near_at))
        for path, by_node in rows.items():
            for i, row in by_node.items():
                values[:, i] += _times_noise(row, _child(noise, path))
            for i, j in combinations_with_replacement(by_node, 2):
                covariance[[i, j], [j, i]] += _dot(by_node[i], by_node[j])
    np.testing.assert_allclose(
        values, field.values.reshape(len(field), -1)[:, nodes], atol=1e-10
    )
    return covariance


def probes(points, ranks):
    """Return points at the edge, lonely, crowded and at random, with neighbours."""
    gaps, near = KDTree(points.T).query(points.T, ranks)
    anchors = [points[0].argmax(), gaps[:, 1].argmin(), gaps[:, 1].argmax()]
    anchors += [*np.random.default_rng(0).integers(points.shape[1], size=4)]
    return np.unique(near[anchors])


def true_error(srf, points, ranks=(1, 2, 3, 9)):
    """Return the result at `points`, and its error among the probes."""
    field, nodes = srf(points, realizations=2), probes(points, list(ranks))
    lags = points[:, nodes, None] - points[:, None, nodes]
    exact = srf.model.cov_spatial(lags.reshape(len(lags), -1)).reshape(lags.shape[1:])
    return field, np.abs(implied_among(srf, field, nodes) - exact).max() / srf.model.var
