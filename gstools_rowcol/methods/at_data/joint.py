"""One unconditional field, on a mesh and at the data."""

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
    """The data at which a field is wanted too."""

    points: Floats
    kernel: Kernel
    gain: float
    """About the factor by which kriging magnifies an error of the covariance."""
    gap_variance: float
    """About the share of the variance that kriging leaves between the data."""

    def after(self, mesh: Mesh) -> Points:
        """Return the nodes of a mesh, followed by the data."""
        return Points(np.hstack([mesh.points(), self.points]))

    def lie_on(self, mesh: Mesh) -> bool:
        """Tell whether each is one of the nodes."""
        tree = KDTree(mesh.points().T, balanced_tree=False, compact_nodes=False)
        return bool(tree.query(self.points.T)[0].max() <= self.kernel.same_place)

    def in_frame(self, frame: Frame) -> "Sites":
        """Return them in the node numbers of a tilted grid."""
        places = self.kernel.places
        origin = frame.nodes(self.kernel.origin)
        kernel = replace(
            self.kernel, places=lambda x: places(frame.points(x)), origin=origin
        )
        return replace(self, points=frame.nodes(self.points), kernel=kernel)


def magnified(error: float, weights: Floats) -> float:
    return error * (1 + np.abs(weights).sum(axis=0).max(initial=0)) ** 2


@dataclass(frozen=True, eq=False)
class _OneSampler:
    source: Sampler

    @property
    def error(self) -> float:
        return self.source.error

    def kriged_error(self, weights: Floats) -> float:
        return magnified(self.error, weights)


class WithoutData(_OneSampler):
    """A field that is not wanted at any data, or is 0 there."""

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        if out.size:
            self.source.sample(out, noise, workers, add=False)
        return np.zeros((len(out), 1))


def on_window(sampler: JointSampler, window: Mesh) -> JointSampler:
    """Return the same field on a window. That at the data stays as it is."""
    assert isinstance(sampler, WithoutData | FieldOfPosition)
    assert isinstance(sampler.source, Splittable)
    return replace(sampler, source=sampler.source.on(window))


@dataclass(frozen=True, eq=False)
class FieldOfPosition:
    """Two samplers that read one function of position."""

    source: Sampler
    at_data: Sampler
    sites: Sites
    data_covariance: Callable[[], Floats] | None = None
    """Computes that which `at_data` really gives."""

    @property
    def error(self) -> float:
        return max(self.source.error, self.at_data.error)

    @cached_property
    def _misfit(self) -> Floats:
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
        return min(bound, with_nodes + 4 * among_data)  # Other nodes may fare worse.

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        self.source.sample(out, noise, workers, add=False)
        return sampled(self.at_data, self.sites.points.shape[1:], noise, workers)


@dataclass(frozen=True, eq=False)
class Together(_OneSampler):
    """A sampler of the mesh's points, followed by the data."""

    count: int

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        both = sampled(self.source, [out[0].size + self.count], noise, workers)
        out[...] = both[:, : -self.count].reshape(out.shape)
        return both[:, -self.count :]


class GivenNodes(ABC):
    """Draws the field of `source` on `mesh`, and then at the data given that.

    The result is the nodes `index` of the mesh, or all of them.
    """

    def __init__(self, source: Sampler, mesh: Mesh, index: Ints | None) -> None:
        self.source = source
        self._mesh = mesh
        self._index = index

    @abstractmethod
    def _at_data(self, fields: Floats, own: Noise) -> Floats: ...

    def sample(self, out: Floats, noise: Noise, own: Noise, workers: int) -> Floats:
        # The weights would magnify the rounding of float32.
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
