"""The supports of the data, as weighted points whose mean each datum is.

A point is either a node of the mesh, or *loose*: anywhere else, so that the
unconditional field must be drawn there beside the mesh.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ....core.kernel import Kernel
from ....core.mesh import Floats, Ints, Mesh
from ....core.threads import run_tasks, runs

OFF_THE_MESH = -1
# The shape of the blocks in which covariances are formed, and then averaged.
_POINTS_IN_A_TILE = 4096
_TARGETS_IN_A_TILE = 128


def entries_of(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Return the indices in the `chosen` ranges, and which of the chosen each is in.

    Range i runs from `starts[i]` up to `starts[i + 1]`.
    """
    counts = starts[chosen + 1] - starts[chosen]
    shifts = starts[chosen] - (np.cumsum(counts) - counts)
    owners = np.repeat(np.arange(chosen.size), counts)
    return np.arange(owners.size) + shifts[owners], owners


@dataclass(frozen=True, eq=False)
class Supports:
    """The m weighted points of n data, stored datum after datum.

    A value at a point has just that one point, with a weight of 1.
    """

    points: Floats
    """(dim, m)"""
    weights: Floats
    """(m,), which sum to 1 for each datum."""
    counts: Ints
    """(n,), the number of points of each datum."""
    nodes: Ints
    """(m,), each point's flat index in the mesh, or OFF_THE_MESH if it is loose.

    A point that is a node brings that node's nugget into the datum.
    """
    mesh: Mesh | None = None
    """The mesh that the `nodes` refer to, or None if all the points are loose."""
    error: float = 0.0
    """The error in a covariance that comes from replacing a continuum by points."""
    first_at_place: Ints | None = None
    """For each node, the first node at the same place. None if no two coincide."""

    @classmethod
    def of(
        cls, points: Floats, weights: Floats, counts: Ints, error: float = 0.0
    ) -> Self:
        """Return supports whose points are all loose."""
        nodes = np.full(weights.size, OFF_THE_MESH)
        return cls(points, weights, counts, nodes, error=error)

    @classmethod
    def at(cls, points: Floats) -> Self:
        """Return the supports of values at `points` (dim, n)."""
        count = points.shape[1]
        return cls.of(points, np.ones(count), np.ones(count, np.intp))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        arrays = (
            np.hstack([getattr(part, name) for part in parts])
            for name in ("points", "weights", "counts", "nodes")
        )
        points, weights, counts, nodes = arrays
        mesh = next((part.mesh for part in parts if part.mesh), None)
        first_at_place = next(
            (part.first_at_place for part in parts if part.mesh), None
        )
        error = max(part.error for part in parts)
        return cls(points, weights, counts, nodes, mesh, error, first_at_place)

    @cached_property
    def are_points(self) -> bool:
        """Whether each datum is the value at one loose point.

        Then `matrix` is the identity, and the methods skip it, only to save time.
        """
        return self.weights.size == self.counts.size and not self.reads_nodes.any()

    @property
    def layout(self) -> tuple[object, ...]:
        """The parts of the supports that the covariances of the data depend on."""
        return self.points, self.weights, self.counts, self.nodes, self.mesh

    def average(self, values: Floats) -> Floats:
        """Return the mean of `values` (m, ...) over each support, as (n, ...)."""
        return values if self.are_points else self.matrix @ values

    def spread(self, weights: Floats) -> Floats:
        """Return the weights (r, m) of the points, for `weights` (r, n) of the data."""
        if self.are_points:
            return weights
        return np.array([self.matrix.T @ row for row in weights])

    @cached_property
    def starts(self) -> Ints:
        """(n + 1,), where the points of each datum begin."""
        return np.r_[0, np.cumsum(self.counts)]

    def take(self, data: Ints) -> Self:
        own = entries_of(self.starts, data)[0]
        return replace(
            self,
            points=self.points.take(own, axis=1),
            weights=self.weights[own],
            counts=self.counts[data],
            nodes=self.nodes[own],
        )

    @cached_property
    def matrix(self) -> csr_array:
        """(n, m), the sparse matrix from values at the points to their means."""
        entries = self.weights, np.arange(self.weights.size), self.starts
        return csr_array(entries, (self.counts.size, self.weights.size))

    @cached_property
    def reads_nodes(self) -> np.ndarray:
        """Marks the data whose points are nodes."""
        return np.asarray(self.nodes[self.starts[:-1]] != OFF_THE_MESH)

    @cached_property
    def is_mean(self) -> np.ndarray:
        """Marks the data that have several points, or whose points are nodes."""
        return np.asarray((self.counts > 1) | self.reads_nodes)

    @cached_property
    def loose(self) -> Ints:
        """The indices of the points that are not nodes of the mesh."""
        return np.flatnonzero(self.nodes == OFF_THE_MESH)

    @cached_property
    def of_loose(self) -> csr_array:
        """(n, loose point), the weights of the data on the loose points."""
        return self._of_some(~self.reads_nodes, np.arange(self.loose.size), None)

    @cached_property
    def of_nodes(self) -> csr_array:
        """(n, node), the weights of the data on all the nodes of the mesh."""
        nodes = self.nodes[self.nodes != OFF_THE_MESH]
        return self._of_some(self.reads_nodes, nodes, self.mesh)

    def _of_some(self, data: np.ndarray, columns: Ints, mesh: Mesh | None) -> csr_array:
        """Return the weights of the marked `data`, whose points go to `columns`."""
        starts = np.r_[0, np.cumsum(np.where(data, self.counts, 0))]
        entries = self.weights[np.repeat(data, self.counts)], columns, starts
        return csr_array(entries, (data.size, mesh.size if mesh else columns.size))

    def read(self, fields: Floats, at_loose: Floats) -> Floats:
        """Return the means (r, n) of r fields over the supports.

        `fields` are their values on the mesh, and `at_loose` those at the loose points.
        """
        if self.are_points:
            return at_loose
        means = (self.of_loose @ at_loose.T).T
        if self.mesh:
            means += [self.of_nodes @ field.ravel() for field in fields]
        return means

    def meet(self, field: Floats, means: Floats, marked: np.ndarray) -> None:
        """Shift the nodes of each `marked` cell, so that `field` has its mean there.

        `means` and `marked` are (n,). The field is changed in place.
        """
        misses = means - self.of_nodes @ field.ravel()
        shifts = np.where(marked & self.reads_nodes, misses, 0) * self.counts
        of_nodes = self.of_nodes.T @ shifts
        of_nodes = (
            of_nodes if self.first_at_place is None else of_nodes[self.first_at_place]
        )
        field += of_nodes.reshape(field.shape)

    def covariances(
        self,
        kernel: Kernel,
        places: Floats,
        targets: Floats,
        workers: int,
        *,
        first: int = 0,
    ) -> Floats:
        """Return the covariances (n, t) of the means with the field at t `targets`.

        `places` are the supports' own points. They and the targets are in the kernel's
        isotropic coordinates. The rows of the data before `first` are left unfinished.
        """
        if self.are_points:
            return kernel.matrix(targets, places, workers).T
        out = np.zeros((self.counts.size, len(targets)))
        tiles = [
            (run, self._tile(run))
            for run in runs(len(places), _POINTS_IN_A_TILE)
            if run.stop > self.starts[first]
        ]

        def fill(columns: slice) -> None:
            for run, (data, means) in tiles:
                among = kernel.matrix(places[run], targets[columns])
                out[data, columns] += means @ among

        width = min(_TARGETS_IN_A_TILE, -(-len(targets) // workers))
        run_tasks(fill, runs(len(targets), width), workers)
        return out

    def _tile(self, run: slice) -> tuple[slice, csr_array]:
        """Return the data that own a run of the points, and their block of `matrix`."""
        first = int(self.starts.searchsorted(run.start, "right")) - 1
        stop = int(self.starts.searchsorted(run.stop))
        size = run.stop - run.start
        starts = (self.starts[first : stop + 1] - run.start).clip(0, size)
        entries = self.weights[run], np.arange(size), starts
        return slice(first, stop), csr_array(entries, (stop - first, size))
