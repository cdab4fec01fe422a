"""Interpolated embedding: a stationary field on any mesh, and at the data.

The field is a sum of independent terms, one for each term of the model. A term is drawn
on an even grid of its own, by circulant embedding. At a point off the nodes it is

    simple kriging from a stencil of nearby nodes + a residual

A term of very short range needs no grid, and is all residual.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.kernel import Kernel
from ...core.mesh import Floats, Ints
from ...core.noise import Noise
from ...core.progress import portion, steps
from ...core.sampler import TASK_NODES, Sampler, deliver, sampled
from ...core.threads import runs
from ..at_data.joint import magnified
from ..sparse.preconditioned_root import cheapest_root
from .beside import BesideGrid, correlated, near_pairs

_VALUES_AT_ONCE = 8 * TASK_NODES
"""Members are drawn in batches of about this many values, to limit the memory."""


def _deliver_mesh(out: Floats, values: Floats, *, add: bool) -> Floats:
    """Put the mesh's columns of `values` into `out`, and return the data's columns.

    `values` is (realization, point), with the nodes of the mesh before the data.
    """
    deliver(out, values[:, : out[0].size].reshape(out.shape), add=add)
    return values[:, out[0].size :]


def _gain_in_squares(weights: Floats) -> float:
    """Return the factor by which kriging `weights` (datum, node) magnify point errors.

    Those errors vary in sign from datum to datum, so they add in squares.
    """
    return max(float(np.linalg.norm(weights, axis=0).max()), 1.0)


@dataclass(frozen=True, eq=False)
class GridTerm:
    """One term of the model, drawn on an even grid and interpolated to other points."""

    source: Sampler
    """The sampler of the grid."""
    shape: tuple[int, ...]
    """The shape of the grid."""
    window: tuple[slice, ...] | None
    """The slices that cut the mesh out of the grid, if slices can."""
    on_nodes: Ints
    """The flat indices of the grid's nodes that are wanted, apart from the `window`."""
    beside: BesideGrid | None
    """The sampler of the wanted points that lie off the nodes, if there are any."""
    index: Ints
    """Where each wanted point is found, among `on_nodes` followed by `beside`. The
    wanted points are the mesh, unless `window` gives it, and then the data."""
    mesh_is_on_nodes: bool

    @property
    def size(self) -> int:
        """The number of values in the largest array of one member."""
        return max(math.prod(self.shape), self.index.size)

    @property
    def _grid_error(self) -> float:
        """The covariance error of the grid, as the stencil's weights magnify it."""
        if not self.beside:
            return self.source.error
        stencil = self.beside.stencil
        return (self.source.error + stencil.floor) * stencil.gain**2

    @property
    def _point_error(self) -> float:
        """The covariance error that the stencil and the root of the residuals add."""
        return (
            self.beside.stencil.error + self.beside.root_error if self.beside else 0.0
        )

    @property
    def white_noise(self) -> float:
        """About the most noise variance that the residuals' root adds to the mesh."""
        return (
            self.beside.root_error if self.beside and not self.mesh_is_on_nodes else 0.0
        )

    @property
    def error(self) -> float:
        return self._grid_error + self._point_error

    def add_to(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> Floats:
        """Write or add the term to `out`, and return its values at the data."""
        with portion(0, 0.7):
            fields = sampled(self.source, self.shape, noise.child(0), workers)
        flat = fields.reshape(len(out), -1)
        values = flat[:, self.on_nodes]
        if self.beside:
            with portion(0.7, 1):
                beside = self.beside.sample(flat, noise.child(1), workers)
            values = np.hstack([values, beside])
        values = values.take(self.index, axis=1)
        if self.window:
            deliver(out, fields[:, *self.window], add=add)
            return values
        return _deliver_mesh(out, values, add=add)

    def kriged_error(self, weights: Floats) -> float:
        """Bound the covariance error of the term minus its kriging from the data."""
        spread = _gain_in_squares(weights)
        of_points = self._point_error
        if not self.mesh_is_on_nodes:
            of_points *= 1 + spread + spread**2
        elif self.beside:
            of_points = spread * self.beside.stencil.node_error + spread**2 * of_points
        return magnified(self._grid_error, weights) + of_points


class GridlessTerm:
    """A term of so short a range that its covariance matrix at the points is sparse.

    A root of that matrix draws it, without any grid.
    """

    def __init__(
        self,
        kernel: Kernel,
        places: Floats,
        index: Ints,
        reach: float,
        cut: float,
        allowed: float,
        workers: int,
    ) -> None:
        """Find the root for the distinct `places` (n, k), within the error `allowed`.

        `index` picks from them the nodes of the mesh, and then the data. Beyond the
        distance `reach` the covariance is under `cut`, and is left out.
        """
        self._count = len(places)
        self._index = index
        self.size = index.size
        pairs, values = near_pairs(kernel, places, reach, workers)
        variances = np.full(len(places), kernel.variance)
        self._root, error = cheapest_root(
            places, variances, pairs, values, allowed, workers
        )
        self.error = max(cut, error)
        self.white_noise = error

    def add_to(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> Floats:
        values = correlated(self._root, self._count, noise, workers)
        return _deliver_mesh(out, values.take(self._index, axis=1), add=add)

    def kriged_error(self, weights: Floats) -> float:
        return self.error * (1 + _gain_in_squares(weights)) ** 2


Term = GridTerm | GridlessTerm


class InterpolatedField:
    """The `Sampler` of the mesh: the sum of the independent terms."""

    def __init__(self, terms: list[Term]) -> None:
        self.terms = terms
        self.error = sum(term.error for term in terms)
        self.white_noise = sum(term.white_noise for term in terms)

    def with_data(
        self, out: Floats, noise: Noise, workers: int, *, add: bool
    ) -> Floats:
        """Write or add the field to `out`, and return its values at the data."""
        at_data = []
        for number, term in steps([*enumerate(self.terms)]):
            parts = [
                term.add_to(out[run], noise[run].child(number), workers, add=add)
                for run in steps(runs(len(out), _VALUES_AT_ONCE // term.size))
            ]
            at_data.append(np.vstack(parts))
            add = True
        return np.sum(at_data, axis=0)

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        self.with_data(out, noise, workers, add=add)


@dataclass(frozen=True, eq=False)
class InterpolatedWithData:
    """The `JointSampler` of the mesh and the data, for terms that include the data."""

    source: InterpolatedField

    @property
    def error(self) -> float:
        return self.source.error

    def kriged_error(self, weights: Floats) -> float:
        return sum(term.kriged_error(weights) for term in self.source.terms)

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        return self.source.with_data(out, noise, workers, add=False)
