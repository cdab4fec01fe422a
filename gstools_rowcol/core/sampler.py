"""The protocols of samplers, and simple samplers and helpers for all methods."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Protocol, Self

import numpy as np

from .mesh import Floats, Grid, Mesh
from .noise import Noise, coordinate_address
from .progress import steps
from .threads import run_tasks, runs

TASK_NODES = 1 << 18
"""The number of values in one task for a thread. It is large enough to hide Python's
overhead, and small enough for the cache."""


class Sampler(Protocol):
    """A linear map from white noise to a field, planned for one mesh."""

    @property
    def error(self) -> float:
        """A bound on the absolute error of the covariance."""

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        """Write the field to, or add it to, `out` (realization, *mesh shape)."""


class JointSampler(Protocol):
    """A sampler of one unconditional field, both on a mesh and at the data.

    Conditioning needs both, since it adds kriging(data - field at the data).
    """

    @property
    def source(self) -> Sampler:
        """The sampler of the mesh."""

    @property
    def error(self) -> float:
        """A bound on the covariance error, among the nodes and the data together."""

    def kriged_error(self, weights: Floats) -> float:
        """Bound the covariance error of the field minus its kriging from the data.

        `weights` (n, m) are the kriging weights of the n data at m trial nodes.
        """

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        """Write the field to `out`, and return its values (realization, n) at the data.

        `noise` drives the field on the mesh. `own` is independent noise, for the part
        of the field at the data that the nodes leave unexplained.
        """


def deliver(out: Floats, values: Floats, *, add: bool) -> None:
    """Add `values` to `out` if `add`, and else overwrite `out` with them."""
    if add:
        out += values
    else:
        out[...] = values


def sampled(
    source: Sampler, shape: Sequence[int], noise: Noise, workers: int
) -> Floats:
    """Return the field (realization, *shape) of `source`, in a new array."""
    values = np.empty((len(noise), *shape))
    source.sample(values, noise, workers, add=False)
    return values


def boxes(shape: Sequence[int], size: int = TASK_NODES) -> list[tuple[slice, ...]]:
    """Cut an array into boxes of about `size` values, whole along the last axes."""
    cuts = [runs(n, size // math.prod(shape[k + 1 :])) for k, n in enumerate(shape)]
    return list(itertools.product(*cuts))


def compact_boxes(
    sides: Floats, shape: Sequence[int], size: float
) -> list[tuple[slice, ...]]:
    """Cut a grid into boxes of at most `size` nodes, by halving their longest side.

    `sides` are the lengths of one cell along each axis.
    """
    counts = np.array(shape)
    while math.prod(counts) > size:
        longest = np.argmax(sides * (counts - 1))
        counts[longest] = -(-counts[longest] // 2)
    return list(itertools.product(*map(runs, shape, counts.tolist())))


class WhiteSampler:
    """White noise, such as a nugget: one independent value for each location.

    The coordinates select the noise, so nodes at one location get the same value.
    """

    def __init__(self, mesh: Mesh, variance: float, error: float = 0.0) -> None:
        self.error = error
        self._mesh = mesh
        self._deviation = math.sqrt(variance)

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        if self._deviation == 0:
            deliver(out, np.zeros(()), add=add)
            return

        def sample_box(box: tuple[slice, ...]) -> None:
            members, *nodes = box
            if isinstance(self._mesh, Grid):
                axes = zip(self._mesh.given, nodes, strict=True)
                places = list(np.ix_(*(axis[run] for axis, run in axes)))
            else:
                places = list(self._mesh.points(*nodes))
            values = noise[members].normal(*map(coordinate_address, places))
            values *= self._deviation
            deliver(out[box], values, add=add)

        run_tasks(sample_box, boxes(out.shape), workers)


class Splittable:
    """A sampler whose field can also be drawn on any window (box) of its mesh.

    The field is a function of position, so the windows agree with the `whole`.
    ``on(window)`` returns the sampler of a window.
    """

    def __init__(
        self, on: Callable[[Mesh], Sampler], mesh: Mesh, whole: Sampler | None = None
    ) -> None:
        self.on = on
        self.whole = whole or on(mesh)
        self.error = self.whole.error

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        self.whole.sample(out, noise, workers, add=add)


Addressed = tuple[tuple[int, ...], Sampler]
"""A sampler, after the path to its noise. (2, 0) means ``noise.child(2).child(0)``."""


class SumSampler:
    """The sum of independent fields.

    The `error` that is passed in is added to the errors of the parts.
    """

    def __init__(self, parts: Sequence[Addressed], error: float = 0.0) -> None:
        self.parts = parts
        self.error = error + sum(part.error for _, part in parts)

    @classmethod
    def of(cls, samplers: Iterable[Sampler], error: float = 0.0) -> Self:
        """Return the sum in which sampler k reads ``noise.child(k)``."""
        return cls([((k,), part) for k, part in enumerate(samplers)], error)

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        if not (self.parts or add):
            out[...] = 0
        for path, part in steps(self.parts):
            part.sample(out, reduce(type(noise).child, path, noise), workers, add=add)
            add = True
