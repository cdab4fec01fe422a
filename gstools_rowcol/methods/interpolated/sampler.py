"""The terms of a model, each from its own grid, on a mesh and at the data."""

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
from ..sparse.steered_root import cheapest_root
from .beside import BesideGrid, correlated, near_pairs

_VALUES_AT_ONCE = 8 * TASK_NODES


def _deliver_mesh(out: Floats, values: Floats, *, add: bool) -> Floats:
    """The values of the mesh are followed by those at the data, which it returns."""
    deliver(out, values[:, : out[0].size].reshape(out.shape), add=add)
    return values[:, out[0].size :]


def _spread(weights: Floats) -> float:
    """The errors of points vary in sign from datum to datum, and add in squares."""
    return max(float(np.linalg.norm(weights, axis=0).max()), 1.0)


@dataclass(frozen=True, eq=False)
class GridTerm:
    source: Sampler
    shape: tuple[int, ...]
    """That of the grid of `source`."""
    window: tuple[slice, ...] | None
    """The mesh within that grid, if it is a box of it."""
    on_nodes: Ints
    """The flat indices of the other nodes that are wanted."""
    beside: BesideGrid | None
    index: Ints
    """Among those and the points beside: the mesh, unless a window, and the data."""
    mesh_is_on_nodes: bool

    @property
    def size(self) -> int:
        return max(math.prod(self.shape), self.index.size)

    @property
    def _grid_error(self) -> float:
        """What the error of `source` becomes at the points."""
        if not self.beside:
            return self.source.error
        stencil = self.beside.stencil
        return (self.source.error + stencil.floor) * stencil.gain**2

    @property
    def _point_error(self) -> float:
        return (
            self.beside.stencil.error + self.beside.root_error if self.beside else 0.0
        )

    @property
    def white_noise(self) -> float:
        """About the most that the root of the residuals adds to the mesh."""
        return (
            self.beside.root_error if self.beside and not self.mesh_is_on_nodes else 0.0
        )

    @property
    def error(self) -> float:
        return self._grid_error + self._point_error

    def add_to(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> Floats:
        """Deliver the field on the mesh, and return that at the data."""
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
        spread = _spread(weights)
        of_points = self._point_error
        if not self.mesh_is_on_nodes:
            of_points *= 1 + spread + spread**2
        elif self.beside:
            of_points = spread * self.beside.stencil.node_error + spread**2 * of_points
        return magnified(self._grid_error, weights) + of_points


class GridlessTerm:
    """One of so short a range that its covariance matrix is sparse."""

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
        """Beyond `reach` its covariance is under `cut`. `allowed` is for the root."""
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
        return self.error * (1 + _spread(weights)) ** 2


Term = GridTerm | GridlessTerm


class InterpolatedField:
    """A `Sampler` of the mesh."""

    def __init__(self, terms: list[Term]) -> None:
        self.terms = terms
        self.error = sum(term.error for term in terms)
        self.white_noise = sum(term.white_noise for term in terms)

    def with_data(
        self, out: Floats, noise: Noise, workers: int, *, add: bool
    ) -> Floats:
        """Deliver the field on the mesh, and return that at the data."""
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
    source: InterpolatedField

    @property
    def error(self) -> float:
        return self.source.error

    def kriged_error(self, weights: Floats) -> float:
        return sum(term.kriged_error(weights) for term in self.source.terms)

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        return self.source.with_data(out, noise, workers, add=False)
