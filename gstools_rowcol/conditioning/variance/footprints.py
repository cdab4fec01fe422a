"""The points that stand for some targets, under one structure of the model.

A target is a point or a mean, so its *footprint* is one weighted point or several. The
two classes here give the covariances of such targets with the data, as a matrix and as
sums over the data.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ...core.mesh import Floats, Ints, Mesh, Points
from ...core.threads import runs
from ..covariances.observation_operator import ObservationOperator
from ..covariances.sums.chooser import SumRequest
from ..covariances.sums.onto_mesh import MeshSums
from ..covariances.sums.plain import no_drift
from ..data.supports.supports import Supports

SumsAtTargets = Callable[[Floats], Floats]
"""A function from weights (r, point of the data) to their sums (r, target)."""
RequestFor = Callable[[Mesh], SumRequest]
"""A function that gives the request for sums from the data onto a mesh."""

_ENTRIES_AT_ONCE = 1 << 16
"""This many covariances fit in the processor's cache."""
_VALUES_AT_ONCE = 1 << 24
"""The weights or sums of a batch of fields: 130 MB."""


def _onto_mesh(sums: MeshSums, request: SumRequest, weights: Floats) -> Floats:
    """Return the sums (r, node), with the nodes in C order."""
    out = np.zeros((len(weights), *request.targets.shape))
    sums.add(out, weights, request.workers, no_drift, out[:, :0])
    return out.reshape(len(out), -1)


@dataclass(frozen=True, eq=False)
class EqualFootprints:
    """Targets that all have the same weighted `offsets` from their centres.

    Points have a single offset of 0.
    """

    centres: Floats
    """(dim, m)"""
    offsets: Floats
    """(dim, q)"""
    weights: Floats
    mesh: Mesh | None = None
    """A mesh that has the centres among its nodes, if sums onto it are quicker."""
    nodes: Ints | None = None
    """The flat index of each centre in that mesh, in ascending order."""

    @classmethod
    def of_points(
        cls, points: Floats, mesh: Mesh | None = None, nodes: Ints | None = None
    ) -> Self:
        return cls(points, np.zeros((len(points), 1)), np.ones(1), mesh, nodes)

    def take(self, which: Ints) -> Self:
        return type(self)(self.centres.take(which, 1), self.offsets, self.weights)

    @property
    def points(self) -> Floats:
        """(dim, m * q), target after target."""
        points = self.centres[..., None] + self.offsets[:, None]
        return points.reshape(len(points), -1)

    def covariances(self, operator: ObservationOperator) -> Floats:
        """Return the covariances (m, n) with the data of an `operator`."""
        places = operator.kernel.places(self.points)
        count = self.weights.size
        if count == 1:
            return operator.covariances(places, 1)
        sources = operator.places
        out = np.empty((self.centres.shape[1], len(sources)))
        for run in runs(len(out), _ENTRIES_AT_ONCE // (count * len(sources))):
            own = places[run.start * count : run.stop * count]
            some = operator.kernel.matrix(own, sources)
            np.matmul(self.weights, some.reshape(-1, count, len(sources)), out[run])
        return operator.supports.average(out.T).T

    def sums(self, request_for: RequestFor) -> SumsAtTargets:
        """Plan the sums. The data are shifted, so that the targets keep their mesh."""
        request = request_for(self.mesh or Points(self.centres))
        if self.weights.size > 1:
            shifted = request.sources[..., None] - self.offsets[:, None]
            request = replace(request, sources=shifted.reshape(len(shifted), -1))
        return partial(self._sums, MeshSums.of(request), request)

    def _sums(self, sums: MeshSums, request: SumRequest, weights: Floats) -> Floats:
        out = np.empty((len(weights), self.centres.shape[1]))
        width = max(request.sources.shape[1], request.targets.size)
        for run in runs(len(out), _VALUES_AT_ONCE // width):
            at_nodes = _onto_mesh(sums, request, np.kron(weights[run], self.weights))
            is_all = at_nodes.shape[1] == out.shape[1]
            out[run] = at_nodes if is_all else at_nodes[:, self.nodes]
        return out


@dataclass(frozen=True, eq=False)
class OwnFootprints:
    """Targets that each have their own weighted points, as polygons do."""

    supports: Supports

    def take(self, which: Ints) -> Self:
        return type(self)(self.supports.take(which))

    @property
    def points(self) -> Floats:
        return self.supports.points

    def covariances(self, operator: ObservationOperator) -> Floats:
        """Return the covariances (m, n) with the data of an `operator`."""
        kernel = operator.kernel
        places = kernel.places(self.points)
        with_points = self.supports.covariances(kernel, places, operator.places, 1)
        return operator.supports.average(with_points.T).T

    def sums(self, request_for: RequestFor) -> SumsAtTargets:
        request = request_for(Points(self.points))
        return partial(self._sums, MeshSums.of(request), request)

    def _sums(self, sums: MeshSums, request: SumRequest, weights: Floats) -> Floats:
        out = np.empty((len(weights), self.supports.counts.size))
        for run in runs(len(out), _VALUES_AT_ONCE // request.targets.size):
            at_points = _onto_mesh(sums, request, weights[run])
            out[run] = self.supports.average(at_points.T).T
        return out


Footprints = EqualFootprints | OwnFootprints
