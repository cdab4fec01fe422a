"""The unconditional field at data between the nodes, by sequential Gaussian simulation.

The mesh is drawn first. Then each datum i in turn is

    y_i = sum_j w_ij p_j + s_i u_i

where the predictors p are some nodes and earlier data, w are their simple kriging
weights, s is the kriging deviation, and u is white noise.

That is exact if the kriging residual is uncorrelated with every node and every earlier
datum. Its largest covariance with one of them is called the *leftover*, and gives the
error. It is measured on many more of them than the predictors were picked from.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial.distance import cdist

from ...core.mesh import Floats, Ints, Mesh
from ...core.noise import Noise
from ...core.sampler import TASK_NODES, Sampler
from ...core.threads import run_tasks, runs
from .candidate_nodes import Candidates, spread_evenly
from .greedy_regression import regress
from .joint import GivenNodes, Sites


class _Round(NamedTuple):
    """The limits of one attempt to find predictors for the data."""

    candidates: int
    """The number of nodes that a datum picks from, for each dimension."""
    predictors: int
    """The most predictors that a datum gets."""
    most_data: float = np.inf
    """The round is skipped if more data than this need it."""


_ROUNDS = (
    _Round(candidates=48, predictors=40),
    _Round(candidates=192, predictors=128),
    _Round(candidates=768, predictors=256, most_data=100),
)
"""Each round takes the data whose leftover is still too large, and costs some ten times
as much for a datum as the round before."""
_AIM = 8e-3
"""The leftover that is small enough is _AIM * variance / `Sites.gain`."""


def is_tiny(mesh: Mesh, sites: Sites) -> bool:
    """Tell whether every node and datum can be a predictor, which is exact."""
    return mesh.size + sites.points.shape[1] <= _ROUNDS[-1].predictors


def _earlier(places: Floats, data: Ints, count: int) -> Ints:
    """Return the indices (datum, candidate) of earlier data that may predict `data`.

    They are the `count` nearest, and some further ones. Where a datum has too few
    before it, later data fill its row, and the caller must mask them.
    """
    distance = cdist(places[data], places[: data.max() + 1]).astype(np.float32)
    distance[np.arange(data.max() + 1) >= data[:, None]] = np.inf
    further = np.geomspace(count, max(len(places), count), count // 2).astype(int)
    ranks = np.unique(np.r_[:count, further])
    return np.argsort(distance, axis=1, kind="stable")[:, ranks[ranks <= data.max()]]


class Predictors:
    """The simple kriging weights of each datum on chosen nodes and earlier data.

    `order` is the order of simulation. `deviation` (of kriging), `leftover` and `aims`
    (the leftover that suffices) have one entry for each datum, in that order.
    """

    def __init__(
        self,
        mesh: Mesh,
        sites: Sites,
        floor: float,
        workers: int,
        most_error: float = np.inf,
        rounds: int = len(_ROUNDS),
    ) -> None:
        """`floor` is the covariance error of the field on the mesh, and `most_error` is
        the user's own bound on the error. Both are absolute."""
        self._kernel = kernel = sites.kernel
        count = sites.points.shape[1]
        # A quasi-random order covers the domain early, so later data are surrounded.
        self.order = np.argsort(spread_evenly(count, 1)[:, 0])
        self._points = sites.points[:, self.order]
        self._places = kernel.places(self._points)
        self._size = mesh.size
        self._nodes = Candidates(kernel, mesh)
        aim = _AIM * kernel.variance / sites.gain
        self._floor = max(floor, 1e-13 * kernel.variance)
        aim = min(aim, most_error / 50)
        if is_tiny(mesh, sites):
            aim = min(aim, 10 * self._floor)
        self._floor = max(self._floor, 1e-4 * aim)

        nearest = self._nodes.snap(self._points)
        lags = self._nodes.places(nearest) - self._places
        gaps = np.linalg.norm(lags, axis=1)
        linked = np.abs(kernel.at(lags.T))
        # Data far from the mesh get small kriging weights, so they may err more.
        self.aims = aim / np.clip(4 * linked / kernel.variance, 0.05, 1)
        variance = kernel.variance
        # A datum on a node copies that node. All others start out unfitted.
        on_node = 2 * (variance - linked) + variance * gaps / kernel.length
        self.leftover = np.where(gaps <= kernel.same_place, np.abs(on_node), np.inf)
        self.deviation = np.zeros(count)
        self._rows: list[tuple[Ints, Floats]] = [
            (n, np.ones(1)) for n in nearest[:, None]
        ]
        for nodes, most, most_data in _ROUNDS[:rounds]:
            todo = np.flatnonzero(self.leftover > self.aims)
            if todo.size > most_data and not is_tiny(mesh, sites):
                break
            nodes *= max(len(self._points), 2)
            batches = runs(todo.size, 2 * TASK_NODES // (nodes * most))
            tasks = [(todo[run], nodes, most) for run in batches]
            run_tasks(lambda task: self._fit(*task), tasks, workers)

    def _candidates_for(
        self, data: Ints, count: int
    ) -> tuple[Ints, Floats, np.ndarray]:
        """Return candidate predictors for some `data`: about `count` nodes, and data.

        The results are their numbers (datum, candidate), with the data numbered after
        the nodes, their isotropic lags (datum, candidate, k), and a mask that excludes
        repeated nodes and later data.
        """
        near = self._nodes.around(self._points[:, data], count)
        earlier = _earlier(self._places, data, count // 6)
        places = np.hstack([self._nodes.places(near), self._places[earlier]])
        usable = np.hstack([np.diff(near, prepend=-1) > 0, earlier < data[:, None]])
        columns = np.hstack([near, self._size + earlier])
        return columns, places - self._places[data, None], usable

    def _fit(self, data: Ints, count: int, most: int) -> None:
        """Pick up to `most` predictors for each of `data`, from about `count` nodes.

        The leftover is then measured on four times as many candidates.
        """
        columns, lags, usable = self._candidates_for(data, count)
        by_axis = np.ascontiguousarray(np.moveaxis(lags, 2, 0))
        fit = regress(
            self._kernel, by_axis, usable, self._floor, self.aims[data] / 2, most
        )
        _, witnesses, valid = self._candidates_for(data, 4 * count)
        for row, datum in enumerate(data):
            weights = fit.weights[row][fit.weights[row] != 0]
            picks = fit.picks[row][fit.weights[row] != 0]
            places = np.vstack([np.zeros(lags.shape[2]), lags[row, picks]])
            covariances = self._kernel.matrix(places, witnesses[row, valid[row]])
            left = np.abs(covariances[0] - weights @ covariances[1:])
            self.leftover[datum] = left.max(initial=fit.leftover[row])
            self.deviation[datum] = np.sqrt(fit.variance[row])
            self._rows[datum] = columns[row, picks], weights

    def matrices(self) -> tuple[Ints, scipy.sparse.csr_array, scipy.sparse.csr_array]:
        """Return the nodes that serve as predictors, and two matrices of weights.

        The matrices are (datum, such node) and (datum, earlier datum).
        """
        count = self.order.size
        columns, weights = zip(*self._rows, strict=True)
        starts = np.cumsum([0, *map(len, columns)])
        with_data = np.concatenate([*columns, self._size + np.arange(count)])
        used, column = np.unique(with_data, return_inverse=True)
        entries = np.concatenate(weights), column[:-count], starts
        matrix = scipy.sparse.csr_array(entries, (count, used.size))
        return used[:-count], matrix[:, :-count], matrix[:, -count:]


class BetweenNodes(GivenNodes):
    """Draws the field on the mesh, and then at each datum given its predictors.

    With A the weights on the nodes and B those on earlier data, all the data come from
    one sparse triangular solve: (I - B) y = A nodes + deviation * noise.
    """

    def __init__(
        self,
        source: Sampler,
        mesh: Mesh,
        index: Ints | None,
        sites: Sites,
        workers: int,
        most_error: float,
    ) -> None:
        super().__init__(source, mesh, index)
        found = Predictors(mesh, sites, source.error, workers, most_error)
        self._order = found.order
        self._deviation = found.deviation
        self._leftover = found.leftover
        self.error = source.error + 2 * float(found.leftover.max())
        self._nodes, self._from_nodes, from_data = found.matrices()
        chain = scipy.sparse.eye_array(found.order.size, format="csr") - from_data
        # The triangular solver of SciPy 1.15 takes only 32-bit indices.
        narrow = (index.astype(np.int32) for index in (chain.indices, chain.indptr))
        self._chain = scipy.sparse.csr_array((chain.data, *narrow), chain.shape)

    def kriged_error(self, weights: Floats) -> float:
        weights = weights[self._order]
        shares = abs(spsolve_triangular(self._chain.T.tocsr(), weights, lower=False))
        on_nodes = (abs(self._from_nodes).sum(axis=1) @ shares).max()
        # Leftovers have random signs, so they add in squares.
        gain = 1 + max(np.linalg.norm(weights, axis=0).max(), 1)
        leftover = np.linalg.norm(self._leftover[:, None] * shares, axis=0).max()
        return self.source.error * (1 + on_nodes) ** 2 + 2.5 * gain * leftover

    def _at_data(self, fields: Floats, own: Noise) -> Floats:
        forcing = own.normal(np.arange(self._order.size)) * self._deviation
        forcing += fields.reshape(len(fields), -1)[:, self._nodes] @ self._from_nodes.T
        return spsolve_triangular(self._chain, forcing.T).T[:, np.argsort(self._order)]
