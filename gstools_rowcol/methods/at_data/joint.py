"""Samplers of one unconditional field, both on a mesh and at the data.

Conditioning by kriging needs both: it returns field + kriging(data - field at the
data). The *sites* are the places of the data at which the field is wanted. The samplers
here are simple forms of `JointSampler`, and a base for the others in this folder.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...core.kernel import Kernel
from ...core.mesh import Floats, Ints, Mesh, Points
from ...core.noise import Noise
from ...core.progress import steps
from ...core.sampler import TASK_NODES, JointSampler, Sampler, Splittable, sampled
from ...core.threads import blas_threads, runs
from ...core.tilted_grid import Frame


@dataclass(frozen=True, eq=False)
class Sites:
    """The places of the data at which the unconditional field is wanted too."""

    points: Floats
    """The Cartesian coordinates (dim, n)."""
    kernel: Kernel
    gain: float
    """About the factor by which kriging magnifies an error of the covariance."""
    gap_variance: float
    """About the share of the variance that kriging leaves between the data."""

    def after(self, mesh: Mesh) -> Points:
        """Return the nodes of a mesh, followed by the sites, as one set of points."""
        return Points(np.hstack([mesh.points(), self.points]))

    def lie_on(self, mesh: Mesh) -> bool:
        """Tell whether every site is a node of the mesh."""
        tree = KDTree(mesh.points().T, balanced_tree=False, compact_nodes=False)
        return bool(tree.query(self.points.T)[0].max() <= self.kernel.same_place)

    def in_frame(self, frame: Frame) -> "Sites":
        """Return the sites, with a tilted grid's node numbers as their coordinates."""
        places = self.kernel.places
        origin = frame.nodes(self.kernel.origin)
        kernel = replace(
            self.kernel, places=lambda x: places(frame.points(x)), origin=origin
        )
        return replace(self, points=frame.nodes(self.points), kernel=kernel)


def magnified(error: float, weights: Floats) -> float:
    """Bound what a covariance `error` becomes once the kriged field is subtracted.

    That is error * (1 + sum |w|)^2, at the worst node of `weights` (datum, node).
    """
    return error * (1 + np.abs(weights).sum(axis=0).max(initial=0)) ** 2


@dataclass(frozen=True, eq=False)
class _OneSampler:
    """A base for joint samplers whose whole error is that of one `source`."""

    source: Sampler

    @property
    def error(self) -> float:
        return self.source.error

    def kriged_error(self, weights: Floats) -> float:
        return magnified(self.error, weights)


class WithoutData(_OneSampler):
    """The joint sampler of a field that has no data, or is 0 at all of them."""

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        if out.size:
            self.source.sample(out, noise, workers, add=False)
        return np.zeros((len(out), 1))


def on_window(sampler: JointSampler, window: Mesh) -> JointSampler:
    """Return the sampler of the same field on a window (a box) of its mesh.

    The field at the data stays as it is.
    """
    assert isinstance(sampler, WithoutData | FieldOfPosition)
    assert isinstance(sampler.source, Splittable)
    return replace(sampler, source=sampler.source.on(window))


@dataclass(frozen=True, eq=False)
class FieldOfPosition:
    """A field that is a function of position, read by one sampler on the mesh and by
    another at the data. They agree because they read the same noise."""

    source: Sampler
    at_data: Sampler
    sites: Sites
    data_covariance: Callable[[], Floats] | None = None
    """Computes the covariance matrix that `at_data` really gives, errors included."""

    @property
    def error(self) -> float:
        return max(self.source.error, self.at_data.error)

    @cached_property
    def _misfit(self) -> Floats:
        """The error (n, n) of the covariance among the data."""
        assert self.data_covariance is not None
        places = self.sites.kernel.places(self.sites.points)
        return self.data_covariance() - self.sites.kernel.matrix(places, places)

    def kriged_error(self, weights: Floats) -> float:
        bound = magnified(self.error, weights)
        if not self.data_covariance or bound < 1e-4 * self.sites.kernel.variance:
            return bound
        # Huge weights alternate in sign, and cancel most of a smooth error.
        among_data = np.abs(weights.T @ self._misfit @ weights).max()
        with_nodes = self.error * (1 + 2 * np.abs(weights).sum(axis=0).max())
        # The 4 is a margin, since nodes that were not tried may fare worse.
        return min(bound, with_nodes + 4 * among_data)

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        self.source.sample(out, noise, workers, add=False)
        return sampled(self.at_data, self.sites.points.shape[1:], noise, workers)


@dataclass(frozen=True, eq=False)
class Together(_OneSampler):
    """Draws the nodes and the data as one set of points, with the `count` data last."""

    count: int

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        both = sampled(self.source, [out[0].size + self.count], noise, workers)
        out[...] = both[:, : -self.count].reshape(out.shape)
        return both[:, -self.count :]


class GivenNodes(ABC):
    """A base for samplers that draw the mesh first, and then the data given the nodes.

    `source` samples `mesh`, which may be wider or finer than the user's. Then `index`
    holds the flat indices of the user's nodes in it. None means all nodes.
    """

    def __init__(self, source: Sampler, mesh: Mesh, index: Ints | None) -> None:
        self.source = source
        self._mesh = mesh
        self._index = index

    @abstractmethod
    def _at_data(self, fields: Floats, own: Noise) -> Floats:
        """Draw the values (realization, n) at the data, given `fields` on the mesh."""

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        # The nodes are drawn in float64, as the weights would magnify float32 rounding.
        direct = self._index is None and out.dtype == np.float64
        values = []
        for run in steps(runs(len(out), 32 * TASK_NODES // self._mesh.size)):
            whole = out[run] if direct else np.empty((len(out[run]), *self._mesh.shape))
            self.source.sample(whole, noise[run], workers, add=False)
            with blas_threads(workers):
                values.append(self._at_data(whole, own[run]))
            if self._index is not None:
                out[run] = whole.reshape(len(whole), -1)[:, self._index]
            elif not direct:
                out[run] = whole
        return np.vstack(values)
