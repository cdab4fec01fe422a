"""The Gaussian likelihood of the data, with its gradient and its information matrix.

With K the covariance matrix of the n data, F their p drift terms, and r their residuals
from the drift by generalized least squares, the negative log-likelihood is

    cost = (log det K + log det(F' inv(K) F) + r' inv(K) r + (n - p) log(2 pi)) / 2.

With a drift, that is the restricted likelihood (REML). It is summed over blocks of
data, each conditional on some neighbours (Vecchia's approximation). One block of all
the data makes it exact. A *site* is a distinct place and support, which several data
may share.

The information is the average of the observed and the expected information, since that
average needs no product of two large matrices.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dtrtri

from ..core.mesh import Floats, Ints
from ..core.threads import blas_threads, run_tasks
from .blocks import Block
from .data import FitData

Result = TypeVar("Result")
Correlation = Callable[[Ints], Floats]
"""A function from the indices of m points to their correlation matrix (m, m)."""

STEP = 1e-5
"""The step of the forward differences that give the derivatives of a correlation."""
FLOOR = 1e-10
"""The share of each datum's variance that is added to the diagonal. Without this
jitter, a smooth model with no nugget has no Cholesky factor."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A model at which to evaluate the likelihood, as sills and correlations by term.

    Derivatives are taken in its *natural parameters*: the entries of `matrices`, and
    then one parameter for each entry of `moved`.
    """

    matrices: Floats
    """(term, variable, variable), the sill matrices, with the nugget last."""
    correlations: Sequence[Correlation]
    moved: Sequence[Sequence[Correlation]]
    """For each term, its correlation after a `STEP` in each of its parameters."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The likelihood at one trial model, and the residuals that derivatives need."""

    cost: float
    """The negative log-likelihood."""
    columns: Floats
    """(n, 1 + term): the data less their estimated drift, and then the drift terms F,
    combined so that F' inv(K) F is the identity."""


class Likelihood:
    """The likelihood of `values` with error variances `errors`, summed over `blocks`.

    Its methods raise LinAlgError for a model whose covariance matrix is singular, so
    that some data determine others.
    """

    def __init__(
        self,
        data: FitData,
        blocks: Sequence[Block],
        values: Floats,
        errors: Floats,
        workers: int,
    ) -> None:
        self._data = data
        self._blocks = blocks
        self._workers = workers
        self._columns = np.c_[values, data.drift]
        self._errors = errors

    def _over_blocks(self, work: Callable[[Block], Result]) -> list[Result]:
        if len(self._blocks) == 1:
            with blas_threads(self._workers):
                return [work(self._blocks[0])]
        results: dict[int, Result] = {}

        def task(number: int) -> None:
            results[number] = work(self._blocks[number])

        run_tasks(task, range(len(self._blocks)), self._workers)
        return [results[number] for number in range(len(results))]

    def _factor(self, trial: Trial, block: Block) -> tuple[Floats, list[Floats]]:
        """Return a block's Cholesky factor, and each term's correlations of sites."""
        own = self._data.variables[block.rows]
        nugget = block.nugget
        shapes = [_of_sites(each, block) for each in trial.correlations]
        matrix = np.zeros((own.size, own.size))
        for sills, shape in zip(trial.matrices, shapes, strict=False):
            matrix += _of_data(shape, block) * _sills_of_data(sills, own)
        shares = trial.matrices[-1][own[nugget.row], own[nugget.col]]
        matrix[nugget.coords] += nugget.data * shares
        diagonal = np.einsum("ii->i", matrix)
        diagonal += FLOOR * diagonal + self._errors[block.rows]
        return np.linalg.cholesky(matrix), shapes

    def evaluate(self, trial: Trial) -> Evaluation:
        """Return the cost of a trial model, and the residuals from the fitted drift."""

        def whiten(block: Block) -> tuple[float, Floats]:
            factor = self._factor(trial, block)[0]
            first = block.neighbours
            white = solve_triangular(
                factor, self._columns[block.rows], lower=True, check_finite=False
            )
            return np.log(factor.diagonal()[first:]).sum(), white[first:]

        logs, parts = zip(*self._over_blocks(whiten), strict=True)
        white = np.vstack(parts)
        left, sizes, axes = np.linalg.svd(white[:, 1:], full_matrices=False)
        # A subsample of the blocks may leave a drift term undetermined.
        known = sizes > 1e-9 * sizes.max(initial=0)
        terms = self._columns[:, 1:] @ (axes[known].T / sizes[known])
        slopes = white[:, 0] @ left[:, known]
        residuals = white[:, 0] - left[:, known] @ slopes
        cost = sum(logs) + np.log(sizes[known]).sum() + residuals @ residuals / 2
        cost += (len(white) - known.sum()) * math.log(2 * math.pi) / 2
        if not np.isfinite(cost):
            raise np.linalg.LinAlgError
        return Evaluation(
            float(cost), np.c_[self._columns[:, 0] - terms @ slopes, terms]
        )

    def _inverse(self, trial: Trial, block: Block) -> tuple[Floats, list[Floats]]:
        """Return a block's inverse Cholesky factor, and each term's correlations."""
        factor, shapes = self._factor(trial, block)
        return dtrtri(factor.T, overwrite_c=True)[0].T, shapes

    def left_out(self, trial: Trial) -> tuple[Floats, Floats]:
        """Return the mean and the variance of each datum, given all the others."""
        columns = self.evaluate(trial).columns

        def precision(block: Block) -> Floats:
            own = self._inverse(trial, block)[0][block.neighbours :]
            diagonal = np.einsum("bm,bm->m", own, own)
            return np.c_[diagonal, own.T @ (own @ columns[block.rows])]

        sums = np.zeros((len(columns), 1 + columns.shape[1]))
        for block, part in zip(self._blocks, self._over_blocks(precision), strict=True):
            sums[block.rows] += part
        variances = 1 / (sums[:, 0] - np.square(sums[:, 2:]).sum(axis=1))
        return self._columns[:, 0] - variances * sums[:, 1], variances

    def derivatives(self, trial: Trial, at: Evaluation) -> tuple[Floats, Floats]:
        """Return the cost's gradient and the information, in the natural parameters.

        `at` is the result of `evaluate` for the same trial.
        """
        parts = self._over_blocks(partial(self._derive, trial, at.columns))
        gradient, information, of_drift = (
            np.sum(each, axis=0) for each in zip(*parts, strict=True)
        )
        return gradient, information - of_drift.T @ of_drift / 2

    def _derive(
        self, trial: Trial, columns: Floats, block: Block
    ) -> tuple[Floats, ...]:
        """Return one block's parts of the gradient and of the information.

        The third result (drift term, parameter) is its part of the correction that the
        information needs because the drift is estimated.
        """
        inverse, shapes = self._inverse(trial, block)
        first = block.neighbours
        white = inverse @ columns[block.rows]
        whitening = inverse[first:]
        given = inverse[:first].T @ white[:first]
        own = whitening.T @ white[first:]
        # The cost changes by the sum of these weights times the change of the matrix.
        weights = whitening.T @ whitening
        weights -= own @ (own + 2 * given).T
        weights /= 2
        vectors = np.c_[given[:, 0], own[:, 0]]
        variables = self._data.variables[block.rows]
        gradient, images = _contracted(
            trial, block, shapes, variables, weights, vectors
        )
        of_given, of_own = whitening @ images
        information = of_given.T @ of_given + of_own.T @ of_own / 2
        return gradient, information, white[first:, 1:].T @ of_own


def _of_sites(correlation: Correlation, block: Block) -> Floats:
    """Return the correlations among a block's sites, averaged over their supports."""
    matrix = correlation(block.points)
    means = block.means
    return matrix if means is None else means @ (means @ matrix).T


def _of_data(matrix: Floats, block: Block) -> Floats:
    """Expand a matrix (site, site) of a block to (datum, datum)."""
    sites = block.sites
    return matrix if sites is None else matrix.take(sites, 1).take(sites, 0)


def _sills_of_data(sills: Floats, variables: Ints) -> Floats:
    """Expand sills (variable, variable) so that they broadcast to (datum, datum)."""
    return sills if sills.size == 1 else sills[:, variables].take(variables, 0)


def _by_site(array: Floats, block: Block) -> Floats:
    """Sum the rows (datum, ...) of the data that share a site, to give (site, ...)."""
    if block.sites is None:
        return array
    return np.add.reduceat(array, np.flatnonzero(np.diff(block.sites, prepend=-1)))


def _contracted(
    trial: Trial,
    block: Block,
    shapes: Sequence[Floats],
    variables: Ints,
    weights: Floats,
    vectors: Floats,
) -> tuple[Floats, Floats]:
    """Return ``sum(weights * dK)`` and ``dK @ vectors`` for each natural parameter.

    dK is the derivative of the block's covariance matrix in that parameter, and
    `shapes` holds each term's correlations among the sites. `vectors` is (datum, 2).
    The results are (parameter,) and (vector, datum, parameter).
    """
    count = trial.matrices.shape[1]
    each = np.arange(variables.size)
    marks = np.eye(count)[variables]
    sites = each if block.sites is None else block.sites
    of_data = (vectors[:, :, None] * marks[:, None]).reshape(each.size, -1)
    of_sites = _by_site(of_data, block)

    def of_entries(sums: Floats) -> Floats:
        sums = sums.reshape(each.size, 2, 1, count)
        return (marks[:, None, :, None] * sums).reshape(each.size, 2, -1)

    gradient = [marks.T @ (weights * _of_data(x, block)) @ marks for x in shapes]
    images = [of_entries((shape @ of_sites)[sites]) for shape in shapes]
    nugget = block.nugget
    shared = marks[nugget.row].T * (nugget.data * weights[nugget.coords])
    gradient.append(shared @ marks[nugget.col])
    images.append(of_entries(nugget @ of_data))
    for sills, shape, moved in zip(trial.matrices, shapes, trial.moved, strict=False):
        if not moved:
            continue
        own = _by_site(
            _by_site(weights * _sills_of_data(sills, variables), block).T, block
        )
        mixed = (of_sites.reshape(-1, count) @ sills).reshape(len(of_sites), -1)
        for correlation in moved:
            change = _of_sites(correlation, block)
            change -= shape
            gradient.append(np.einsum("ij,ij->", own, change)[None] / STEP)
            sums = (change @ mixed).reshape(-1, 2, count)
            images.append(sums[sites, :, variables, None] / STEP)
    stacked = np.concatenate(images, axis=2).swapaxes(0, 1)
    return np.concatenate([x.ravel() for x in gradient]), np.ascontiguousarray(stacked)
