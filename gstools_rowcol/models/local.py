"""The variance and the ellipse of a model at any points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from ..core.mesh import Floats, Mesh, Points
from .rotation import rotations

MOST_PROBES = 1 << 22
"""The nodes of a mesh on which its maps are checked before it is sampled."""
FOR_GAPS = "Fill or extend it, or pass mask=."


def probes_of(mesh: Mesh) -> Points:
    """Return all the nodes, or an even sample of very many."""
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
    """One parameter, as a function of points (dim, n). NaN marks a gap."""

    name: str
    function: Callable[[Floats], Floats] | None = None
    entries: Floats | None = None
    """All the values that it is made from, if it is one number or a table of them."""

    @classmethod
    def of(cls, name: str, number: float) -> "Source":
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
    """Return its values. Unless `strict`, one that makes no sense counts as a gap."""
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
    lengths: Floats
    """(dim, n), along the main axes, as len_scale."""
    angles: Floats
    """(angle, n)"""

    @property
    def known(self) -> np.ndarray:
        return np.asarray(~np.isnan(np.vstack([self.lengths, self.angles])).any(axis=0))

    def take(self, index: np.ndarray) -> "Ellipses":
        return Ellipses(self.lengths[:, index], self.angles[:, index])

    def matrices(self, frame: Floats) -> Floats:
        """Return F S F' (n, dim, dim), where S = R diag(l^2) R' and F is `frame`."""
        arms = (
            rotations(len(frame), self.angles).reshape(*frame.shape, -1) * self.lengths
        )
        # Not BLAS, which would round a point differently from one batch to the next.
        arms = np.einsum("ij,jkn->ikn", frame, arms)
        return np.einsum("ikn,jkn->nij", arms, arms)


@dataclass(frozen=True, eq=False)
class Local:
    """The maps of one term, as one call has read them."""

    variance: Source | None
    top_variance: float
    lengths: Sequence[Sequence[Source]]
    """For each main axis, the factors of its length. Empty if no ellipse changes."""
    angles: Sequence[Source]
    digest: bytes = b""
    """It changes with the values on the call's mesh and at its data."""
    kept: np.ndarray | None = None
    """Which of the mesh's probes a mask keeps."""

    @property
    def sources(self) -> list[Source]:
        factors = (source for axis in self.lengths for source in axis)
        listed = [self.variance, *factors, *self.angles]
        return [*dict.fromkeys(each for each in listed if each)]

    def deviations(self, points: Floats, *, strict: bool = True) -> Floats:
        """Return them as shares of the largest on the mesh."""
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
        """Return the values. Raise for one that makes no sense, or for a gap."""
        values = {source: checked(source, points) for source in self.sources}
        for source in values:
            if (gaps := np.isnan(values[source])).any():
                advice = (
                    f"Its map has a gap or ends before {gaps.sum():,} {where}. {remedy}"
                )
                refuse_value(source.name, np.nan, points[:, gaps.argmax()], advice)
        return values
