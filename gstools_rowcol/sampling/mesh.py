"""The places where a field is sampled."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]


def even_step(axis: Floats) -> float | None:
    """Return the signed step of an axis that is even to rounding, else None."""
    if axis.size == 1:
        return 0.0
    even, step = np.linspace(float(axis[0]), float(axis[-1]), axis.size, retstep=True)
    rounding = 4 * float(np.finfo(axis.dtype).eps * np.abs(axis).max())
    # Far from the origin, rounding can be as coarse as real unevenness.
    allowed = min(rounding, 0.05 * abs(float(step)))
    return float(step) if step != 0 and np.abs(axis - even).max() <= allowed else None


@dataclass(frozen=True, eq=False)
class Grid:
    """The product of 1-D axes, each float64 or, as a user gave it, float32."""

    given: tuple[Floats, ...]

    @cached_property
    def steps(self) -> tuple[float | None, ...]:
        """The step of each axis: None if it is uneven, 0 if it has one node."""
        return tuple(even_step(axis) for axis in self.given)

    @cached_property
    def axes(self) -> tuple[Floats, ...]:
        """The axes in float64, with the rounding of even float32 axes undone."""
        return tuple(
            np.linspace(float(axis[0]), float(axis[-1]), axis.size)
            if axis.dtype != np.float64 and step is not None
            else np.asarray(axis, dtype=np.float64)
            for axis, step in zip(self.given, self.steps, strict=True)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.given)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def points(self, nodes: slice | Ints = slice(None)) -> Floats:
        """Return nodes, numbered in C order, as an array (dim, n)."""
        if isinstance(nodes, slice):
            nodes = np.arange(*nodes.indices(self.size))
        index = np.unravel_index(nodes, self.shape)
        return np.array([axis[i] for axis, i in zip(self.axes, index, strict=True)])


@dataclass(frozen=True, eq=False)
class Points:
    """Scattered points, held as a float64 array (dim, n)."""

    given: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.given.shape[1:]

    @property
    def size(self) -> int:
        return self.given.shape[1]

    def points(self, nodes: slice | Ints = slice(None)) -> Floats:
        """Return some of the points, as an array (dim, n)."""
        return self.given[:, nodes]


@dataclass(frozen=True, eq=False)
class Polar(Points):
    """The points of a polar grid, ring by ring."""

    radii: Floats
    angles: Floats
    center: Floats

    @classmethod
    def about(cls, center: Floats, radii: Floats, angles: Floats) -> Self:
        # Angles a whole turn apart are one place, and must share their nugget.
        turns = np.round((angles - angles[0]) / (2 * np.pi), 12) % 1
        _, first, same = np.unique(
            np.round(turns, 12), return_index=True, return_inverse=True
        )
        directions = np.array([np.cos(angles), np.sin(angles)])[:, None, first[same]]
        points = center[:, None, None] + radii[:, None] * directions
        return cls(points.reshape(2, -1), radii, angles, center)


Mesh = Grid | Points


def same_mesh(first: Mesh, second: Mesh) -> bool:
    """Tell whether two meshes hold exactly the same coordinates."""
    return (
        type(first) is type(second)
        and len(first.given) == len(second.given)
        and all(
            a.dtype == b.dtype and np.array_equal(a, b, equal_nan=True)
            for a, b in zip(first.given, second.given, strict=True)
        )
    )
