"""The variance and the anisotropy ellipse of a nonstationary model, at any points.

A *map* is a parameter that changes with place, and a *gap* is a place where it is NaN.
The *probes* of a mesh are the nodes at which the maps are checked before sampling.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from ..core.mesh import Floats, Mesh, Points
from .rotation import rotations

MOST_PROBES = 1 << 22
"""A mesh of up to this many nodes has its maps checked at every node."""
FOR_GAPS = "Fill or extend it, or pass mask=."
"""The advice in the error for a gap at a node."""


def probes_of(mesh: Mesh) -> Points:
    """Return all the nodes of a mesh, or an even sample if it has very many."""
    if mesh.size <= MOST_PROBES:
        return Points(mesh.points(), index=np.arange(mesh.size))
    counts = list(mesh.shape)
    while math.prod(counts) > MOST_PROBES // 4:
        counts[np.argmax(counts)] = int(0.8 * max(counts))
    some = map(partial(np.linspace, 0, dtype=int), np.subtract(mesh.shape, 1), counts)
    index = np.ravel_multi_index(np.ix_(*some), mesh.shape).ravel()
    return Points(mesh.points(index), index=index)


@dataclass(frozen=True, eq=False)
class Source:
    """One parameter of a model, as a function of points (dim, n). NaN marks a gap."""

    name: str
    function: Callable[[Floats], Floats] | None = None
    """None for a constant."""
    entries: Floats | None = None
    """All the values of a constant or an array. None for a user's function, or for an
    array that is too large to read."""

    @classmethod
    def of(cls, name: str, number: float) -> "Source":
        """Return the source of a constant."""
        return cls(name, entries=np.array([number], np.float64))

    def __call__(self, points: Floats) -> Floats:
        if self.function:
            return self.function(points)
        assert self.entries is not None
        return np.broadcast_to(self.entries, points.shape[1])


def refuse_value(name: str, value: float, point: Floats, rule: str) -> NoReturn:
    place = ", ".join(f"{x:.10g}" for x in point)
    raise ValueError(f"The model's {name} is {value:g} at ({place}). {rule}")


def checked(source: Source, points: Floats, *, strict: bool = True) -> Floats:
    """Return a parameter's values at points (dim, n), and raise for an invalid one.

    Unless `strict`, an invalid value becomes NaN instead, and so counts as a gap.
    """
    values = source(points)
    kind = source.name.partition("[")[0]
    least = {"var": 0, "angles": -np.inf}.get(kind, np.finfo(float).tiny)
    bad = np.isinf(values) | (values < least)
    if strict and bad.any():
        rule = {"var": " and >= 0", "angles": ""}.get(kind, " and positive")
        advice = f"It must be finite{rule} all over. Clip the map, or mend it there."
        refuse_value(source.name, values[bad][0], points[:, bad.argmax()], advice)
    return np.where(bad, np.nan, values)


@dataclass(frozen=True, eq=False)
class Ellipses:
    """The anisotropy ellipses, or ellipsoids, at n points."""

    lengths: Floats
    """(dim, n), the length scale along each main axis."""
    angles: Floats
    """(angle, n), GSTools' rotation angles."""

    @property
    def known(self) -> np.ndarray:
        """Marks the points that lie in no gap."""
        return np.asarray(~np.isnan(np.vstack([self.lengths, self.angles])).any(axis=0))

    def take(self, index: np.ndarray) -> "Ellipses":
        return Ellipses(self.lengths[:, index], self.angles[:, index])

    def matrices(self, frame: Floats) -> Floats:
        """Return each ellipse's matrix F S F' (n, dim, dim), where F is `frame`.

        S = R diag(l^2) R', with R the rotation and l the lengths.
        """
        arms = (
            rotations(len(frame), self.angles).reshape(*frame.shape, -1) * self.lengths
        )
        # Not BLAS, which would round a point differently from one batch to the next.
        arms = np.einsum("ij,jkn->ikn", frame, arms)
        return np.einsum("ikn,jkn->nij", arms, arms)


@dataclass(frozen=True, eq=False)
class Local:
    """The maps of one nonstationary term, as one call of a field has read them."""

    variance: Source | None
    """None if the variance is the same everywhere."""
    top_variance: float
    """The largest variance at the probes of the mesh."""
    lengths: Sequence[Sequence[Source]]
    """For each main axis, the sources whose product is its length, such as len_scale
    and a ratio of anis. Empty if the ellipse is the same everywhere."""
    angles: Sequence[Source]
    digest: bytes = b""
    """A hash of the maps' values at the probes and at the data, to detect changes."""
    kept: np.ndarray | None = None
    """Marks the probes that the call's mask keeps. None without a mask."""

    @property
    def sources(self) -> list[Source]:
        factors = (source for axis in self.lengths for source in axis)
        listed = [self.variance, *factors, *self.angles]
        return [*dict.fromkeys(each for each in listed if each)]

    def deviations(self, points: Floats, *, strict: bool = True) -> Floats:
        """Return the standard deviations at points, over the largest on the mesh."""
        if not self.variance:
            return np.ones(points.shape[1])
        return np.sqrt(
            checked(self.variance, points, strict=strict) / self.top_variance
        )

    def ellipses(self, points: Floats, *, strict: bool = True) -> Ellipses:
        values = {
            each: checked(each, points, strict=strict)
            for each in self.sources
            if each is not self.variance
        }
        lengths = [np.prod([values[x] for x in axis], axis=0) for axis in self.lengths]
        angles = np.reshape(
            [values[x] for x in self.angles], (len(self.angles), points.shape[1])
        )
        return Ellipses(np.array(lengths), angles)

    def require_at_nodes(self, points: Floats) -> None:
        """Raise for a gap that the probes have missed, unless a mask may hide it."""
        if self.kept is None:
            placed = ~np.isnan(points).any(axis=0)
            self.require_at(points[:, placed], "nodes or more", FOR_GAPS)

    def require_at(
        self, points: Floats, where: str, remedy: str
    ) -> dict[Source, Floats]:
        """Return each source's values at points. Raise for an invalid value or a gap.

        In the error for a gap, `where` names the points and `remedy` gives advice.
        """
        values = {source: checked(source, points) for source in self.sources}
        for source in values:
            if (gaps := np.isnan(values[source])).any():
                advice = (
                    f"Its map has a gap or ends before {gaps.sum():,} {where}. {remedy}"
                )
                refuse_value(source.name, np.nan, points[:, gaps.argmax()], advice)
        return values
