"""The stencil: one pattern of nodes round a cell, from which any point in it is kriged.

The covariance is stationary and the grid is even, so one pattern and one Cholesky
factor serve every cell. A point x gets the simple kriging weights w = inv(K) c(x),
where K is the covariance matrix of the stencil's nodes, and c(x) their covariances with
x.

The kriging residual is drawn independently of the grid. That is exact if it is
uncorrelated with every node, and with every point beyond a radius. So the error is
measured as the covariance of the residuals at some *probes*, points that are spread
over a cell, with a few thousand *witnesses*, which are nodes and points near and far.
*Places* (n, k) are points in the model's isotropic coordinates.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from ...core.kernel import Kernel
from ...core.mesh import Floats, Ints
from ..at_data.candidate_nodes import spread_evenly
from .cells import GridCells

_RADIUS = {1: 12.0, 2: 8.0, 3: 5.0}
"""For each dimension, the radius within which nodes are candidates for the stencil. Its
unit is the longest edge of a cell. Further nodes gain little."""
_MOST_NODES = 400
"""The most nodes in a stencil."""
_DENSE_STEPS = 6
_THINNING = 1.25
"""Along a short edge, each of the first `_DENSE_STEPS` nodes is a candidate. Beyond
them, each candidate is this many times as far out as the last."""
_PROBES = 40
"""The most points of a cell at which the error is measured."""
_MOST_OFFSETS = 20_000
"""The most points among which the probes are picked."""
_WITNESSES = 500
"""The number of witnesses far from the cell, and at kinks. Twice as many are near."""
_MOST_RADII = 20_000
"""The most distances at which the covariance is searched for kinks."""
_MARGIN = 1.15
"""The measured error is raised by this factor, for points and nodes not tried."""
_SHARE_OF_NODES = 0.7
"""A stencil is first tried once no residual's covariance with a candidate node exceeds
this share of `Aims.near`."""
_CHECK_EVERY = 8
"""Whether a stencil is ready to be tried is checked after every so many picks."""
_PROGRESS = 0.8
"""More nodes are picked while each round cuts the error to under this share."""


@dataclass(frozen=True)
class Aims:
    """The absolute errors of the covariance that a stencil is designed for."""

    error: float
    """The error allowed between any two points."""
    near: float
    """The error allowed between neighbours, whose variogram may be small."""
    floor: float
    """The error of the grid's own field. It acts as a nugget, and damps the weights."""


def _probes(offsets: Floats) -> Floats:
    """Pick the `offsets` (n, k) that lie farthest from the node and from each other."""
    offsets = offsets[:: 1 + len(offsets) // _MOST_OFFSETS]
    # A fixed, tiny preference breaks ties, which rounding would otherwise decide.
    tie_breaker = 1 + 1e-6 * np.linspace(1, 0, len(offsets))
    gaps = np.linalg.norm(offsets, axis=1)
    picks = list[int]()
    least = 1e-3 * gaps.max()
    while len(picks) < _PROBES and (gaps.max() > least or not picks):
        picks.append(int((gaps * tie_breaker).argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(offsets - offsets[picks[-1]], axis=1))
    return offsets[picks]


def _candidates(cells: GridCells, radius: float) -> Ints:
    """Return the nodes (m, axis) within `radius` of node 0 that a stencil may use."""
    along = []
    for length in cells.lengths:
        counts = [0]
        while (counts[-1] + 1) * length <= 1.3 * radius:
            thinned = round(counts[-1] * _THINNING)
            counts.append(counts[-1] + 1 if counts[-1] < _DENSE_STEPS else thinned)
        along.append([*counts, *(-count for count in counts[1:])])
    nodes = np.array([*itertools.product(*along)]) @ cells.moves.T
    return nodes[np.linalg.norm(nodes @ cells.steps.T, axis=1) <= 1.0001 * radius]


def _kinks(kernel: Kernel, low: float, high: float, step: float) -> Floats:
    """Return distances from `low` to `high`, most where the covariance is least smooth.

    Its fourth difference measures that, and is large at a finite range, for example.
    """
    count = int(np.clip((high - low) / step, 9, _MOST_RADII))
    radii = np.linspace(low, high, count)
    lags = np.outer(np.eye(kernel.unit_steps.shape[1])[0], radii)
    roughness = np.abs(np.diff(kernel.at(lags), 4)) + 1e-10 * kernel.variance
    shares = np.cumsum(np.r_[0, roughness])
    return np.interp(np.linspace(0, shares[-1], _WITNESSES), shares, radii[1:-2])


def _witnesses(
    kernel: Kernel, cells: GridCells, probes: Floats, radius: float, longest: float
) -> Floats:
    """Return the places (m, k) at which the error of a stencil is measured.

    They lie near the cell, far from it out to `longest`, and wherever the covariance is
    not smooth: at a kink at some distance, or on a crease along an axis.
    """
    longest = max(longest, 2 * radius)
    shares = spread_evenly(_WITNESSES, 1)[:, 0]
    radii = np.r_[
        np.linspace(0, 1.5 * radius, 2 * _WITNESSES),
        radius * (longest / radius) ** shares,
        _kinks(kernel, radius, longest, cells.size / 2),
    ]
    directions = ndtri(spread_evenly(radii.size, cells.lengths.size))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
    span = np.linalg.qr(cells.edges)[0]
    places = radii[:, None] * directions @ span.T
    if kernel.radial:
        return places
    # A separable model has a crease along each of its main axes.
    lengths = np.geomspace(cells.size, longest, 8)[:, None, None, None]
    creases = probes + lengths * (span @ span.T)[:, None]
    return np.vstack([places, creases.reshape(-1, places.shape[1])])


def _greedy_picks(
    kernel: Kernel, places: Floats, probes: Floats, aims: Aims
) -> Iterator[tuple[Ints, Floats]]:
    """Yield ever larger stencils, as indices into `places`, with Cholesky factors.

    This is forward selection: each step adds the candidate that most lowers the sum of
    the probes' kriging variances.
    """
    cross = kernel.matrix(probes, places)
    most = min(_MOST_NODES, len(places))
    left = np.full(len(places), kernel.variance + aims.floor)
    factor = np.zeros((most, len(places)))
    picks = list[int]()
    tie_breaker = 1 + 1e-4 * np.linspace(1, 0, len(places))
    level = _SHARE_OF_NODES * aims.near
    for count in range(most):
        due = count and count % _CHECK_EVERY == 0
        if due and np.abs(cross).max() <= level:
            yield np.array(picks), factor[:count, picks].T
            level = np.abs(cross).max() / 4
        gains = np.einsum("pm,pm->m", cross, cross) / np.maximum(left, aims.floor)
        pick = int(((gains + 1e-300) * tie_breaker).argmax())
        column = kernel.matrix(places[[pick]], places)[0]
        column -= factor[:count, pick] @ factor[:count]
        pivot = np.sqrt(max(left[pick], aims.floor))
        column[pick] = pivot**2
        column[picks] = 0
        factor[count] = column = column / pivot
        cross -= np.outer(cross[:, pick] / pivot, column)
        left -= column**2
        tie_breaker[pick] = -1
        picks.append(pick)
    yield np.array(picks), factor[:, picks].T


@dataclass(frozen=True, eq=False)
class Stencil:
    """The nodes from which the points of a cell are kriged, and the error of that."""

    kernel: Kernel
    nodes: Ints
    """The K nodes (K, axis), in steps of the grid from the node of the cell."""
    places: Floats
    """The stencil's nodes (K, k), as isotropic lags from the node of the cell."""
    floor: float
    """The variance of the white noise at the nodes that the weights allow for."""
    factor: Floats
    """The lower Cholesky factor of the covariance matrix of the nodes, with `floor`."""
    radius: float = 0.0
    """Points that lie farther apart get independent residuals."""
    node_error: float = 0.0
    """The error of the covariance between a point and a node."""
    error: float = 0.0
    """The error of the covariance between two points."""
    gain: float = 1.0
    """The greatest sum of the absolute weights of a probe, and at least 1."""

    @classmethod
    def design(
        cls,
        kernel: Kernel,
        cells: GridCells,
        offsets: Floats,
        aims: Aims,
        most_steps: Floats,
    ) -> Self:
        """Add nodes until the error is within `aims`, or no longer falls enough.

        `offsets` (n, k) are the isotropic lags of the points from the nodes of their
        cells. No lag that matters has more than `most_steps` steps along an axis.
        """
        probes = _probes(offsets)
        radius = _RADIUS[cells.lengths.size] * cells.lengths.max()
        candidates = _candidates(cells, radius)
        candidates = candidates[(np.abs(candidates) <= most_steps).all(axis=1)]
        places = candidates @ cells.steps.T
        longest = float(np.linalg.norm(np.abs(cells.steps) @ most_steps))
        felt = min(longest, kernel.reach(aims.near / 100) + radius)
        points = _witnesses(kernel, cells, probes, radius, felt)
        numbers = (points @ np.linalg.pinv(cells.steps).T).clip(-most_steps, most_steps)
        points = numbers @ cells.steps.T
        far_nodes = cells.nodes_near(numbers.T)
        nodes = np.vstack([places, (cells.steps @ far_nodes).T])
        best = None
        for picks, factor in _greedy_picks(kernel, places, probes, aims):
            trial = cls(kernel, candidates[picks], places[picks], aims.floor, factor)
            trial = trial._measured(probes, nodes, points, cells, aims)
            if best and trial.error > max(_PROGRESS * best.error, aims.error):
                break
            if (best := trial).error <= aims.error:
                break
        assert best is not None
        return best

    def _measured(
        self,
        probes: Floats,
        nodes: Floats,
        points: Floats,
        cells: GridCells,
        aims: Aims,
    ) -> Self:
        """Return the stencil with its `radius`, its errors and its `gain` filled in.

        They come from the covariances of the residuals at `probes` with the witnesses
        `nodes` and `points`.
        """
        kernel = self.kernel
        weights = self.krige(probes)[0]
        edge = cells.lengths.max()

        def leftover(others: Floats) -> Floats:
            kriged = weights @ kernel.matrix(self.places, others)
            return np.abs(kernel.matrix(probes, others) - kriged)

        with_nodes = leftover(nodes).max()
        with_points = leftover(points)
        gaps = cdist(probes, points)
        most = _RADIUS[cells.lengths.size] * edge
        # A wider radius is in vain while the pairs beyond the stencil err as much.
        level = max(aims.near, with_points[gaps > most].max(initial=0) / 2)
        linked = gaps[(with_points > level) & (gaps <= most)]
        radius = min(1.1 * linked.max(initial=edge), most)
        return replace(
            self,
            radius=radius,
            node_error=_MARGIN * with_nodes,
            error=_MARGIN * (with_nodes + with_points[gaps > radius].max(initial=0)),
            gain=max(np.abs(weights).sum(axis=1).max(), 1),
        )

    def covariances(self, offsets: Floats) -> Floats:
        """Return the covariances (n, K) of points with the nodes of the stencil.

        `offsets` (n, k) are the isotropic lags of the points from the node of the cell.
        """
        return self.kernel.matrix(offsets, self.places)

    def krige(self, offsets: Floats) -> tuple[Floats, Floats]:
        """Return the simple kriging weights (n, K) and variances at these `offsets`."""
        options = {"lower": True, "overwrite_b": True, "check_finite": False}
        white = solve_triangular(self.factor, self.covariances(offsets).T, **options)
        variances = self.kernel.variance - np.einsum("kn,kn->n", white, white)
        return solve_triangular(self.factor, white, "T", **options).T, variances
