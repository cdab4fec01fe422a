"""A plan: a linear map from noise to the field, on a mesh and at the data.

A `PlanRequest` says what to plan, and a `Batch` says what to sample from the `Plan`.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..core.memory import fits_in_memory, require_memory
from ..core.mesh import (
    Floats,
    Mesh,
    Points,
    approximate_origin,
    ascending,
    is_window,
)
from ..core.noise import Noise
from ..core.progress import portion
from ..core.sampler import JointSampler, WhiteSampler
from ..core.streams import Stream, stream
from ..methods.at_data.joint import Sites, on_window
from ..models.covariance import Covariance
from .method import Attributes, Method

_SHARE_OF_NUGGET = 0.3  # Of the time, for the progress bar.


@dataclass(frozen=True, eq=False)
class PlanRequest:
    """Everything that a plan depends on."""

    covariance: Covariance
    mesh: Mesh
    method: Method | None = None
    """None leaves the choice to "auto"."""
    tol: float | None = None
    split: bool = False
    """Whether windows of the mesh will be sampled alone, as for chunks in space."""
    sites: Sites | None = None
    """The places of the data, at which the unconditional field is wanted too."""
    weights: Floats | None = None
    """Kriging weights (datum, node) of some nodes, by which "auto" judges errors."""

    @property
    def inputs(self) -> tuple[object, ...]:
        """The values by which a cached plan is recognized.

        The weights are left out, since they follow from the sites and the mesh.
        """
        return self.covariance, self.sites, self.method, self.tol, self.split, self.mesh


@dataclass(frozen=True, eq=False)
class Batch:
    """What to sample from a plan: some realizations of one seed, on some nodes."""

    seed: int
    mesh: Mesh
    """The plan's own mesh, or a window of it."""
    members: range = range(1)
    dtype: np.dtype = field(default_factory=lambda: np.dtype(np.float64))
    workers: int = 1

    def require_memory(self, scratch_per_node: float = 0) -> None:
        """Raise unless the result and the scratch space (bytes per node) both fit."""
        count = len(self.members)
        size = self.mesh.size * (count * self.dtype.itemsize + scratch_per_node)
        if fits_in_memory(size):  # Spares each call the time to format the message.
            return
        shape = (count, *self.mesh.shape) if count > 1 else self.mesh.shape
        require_memory(
            size,
            f"A {self.dtype} array of shape {shape}",
            "Pass chunks= for a lazy result, or ask for a window of the mesh or fewer "
            "realizations.",
        )


def known_points(mesh: Mesh) -> np.ndarray | None:
    """Return the mask of the points without a NaN, or None if no point has one."""
    if not isinstance(mesh, Points):
        return None
    known = np.asarray(~np.isnan(mesh.given).any(axis=0))
    return None if known.all() else known


@dataclass(frozen=True, eq=False)
class Nodes:
    """A mesh as the methods take it: in Cartesian coordinates, without NaN points."""

    mesh: Mesh
    known: np.ndarray | None
    """Which points of the user's mesh are kept, or None if all are."""
    upright: Mesh
    """`mesh` with its descending axes reversed, so that all ascend."""
    turn: tuple[slice, ...]
    """The index that takes an array on `upright` back to the order of `mesh`."""
    length: float
    """The length scale, which `origin` uses along an axis of no extent."""

    @classmethod
    def of(cls, covariance: Covariance, mesh: Mesh) -> Self:
        mesh = covariance.warp.mesh(mesh) if covariance.warp else mesh
        if (known := known_points(mesh)) is not None:
            mesh = Points(mesh.points()[:, known])
        return cls(mesh, known, *ascending(mesh), covariance.len_scale or 1.0)

    @cached_property
    def origin(self) -> list[int]:
        """Whole numbers that tell roughly where the mesh lies, to vary its noise by."""
        return approximate_origin(self.mesh, self.length)

    def with_gaps(self, values: Floats) -> Floats:
        """Return `values` (realization, point), with NaN at the missing points."""
        if self.known is None:
            return values
        everywhere = np.full((len(values), self.known.size), np.nan, values.dtype)
        everywhere[:, self.known] = values
        return everywhere


@dataclass(frozen=True, eq=False)
class Plan:
    """A sampler that is ready for one request, with its error and its warnings.

    It serves any seed, and never changes.
    """

    request: PlanRequest
    method: Method
    nodes: Nodes
    sampler: JointSampler
    attrs: Attributes
    """The method's own attributes of a result, and `tol`."""
    warnings: tuple[str, ...]
    is_immutable: ClassVar[bool] = True

    @property
    def error(self) -> float:
        """A bound on the error of the covariance, as a share of the variance."""
        return self.sampler.error / (self.request.covariance.variance or 1)

    @property
    def lattices(self) -> object:
        """A key to the plan's lattices of noise if they depend on the mesh, else None.

        One seed gives the same field on two meshes only if their keys are equal.
        """
        return None

    def kriged_error(self, weights: Floats) -> float | None:
        """Bound the covariance error after conditioning, as a share of the variance.

        `weights` (datum, node) are the kriging weights of some nodes. The result is
        None for a model of no variance.
        """
        variance = self.request.covariance.variance
        return self.sampler.kriged_error(weights) / variance if variance else None

    def attributes(self, seed: int) -> Attributes:
        usual = provenance(self.method.name, self.request.covariance, seed, self.error)
        return {**usual, **self.attrs}

    def member_coords(self, batch: Batch) -> dict[str, Floats]:
        if not self.method.draws_scales:
            return {}
        return self.method.member_coords(self.request.covariance, self._noise(batch))

    def detached(self) -> Self:
        """Return a plan that later calls cannot change. A `Plan` already is one."""
        return self

    def _noise(self, batch: Batch) -> Noise:
        noise = stream(Stream.FIELD, batch.seed, batch.members)
        if not self.method.of_position:
            # Otherwise a shifted copy of the mesh would get the very same values.
            for cell in self.nodes.origin:
                noise = noise.child(cell)
        return noise

    def sample(self, batch: Batch, *, nugget: bool = True) -> tuple[Floats, Floats]:
        """Return the fields on the mesh (realization, *mesh shape) and at the data.

        The values at the data (realization, site) have no nugget.
        """
        batch.require_memory()
        covariance = self.request.covariance
        nodes = self.nodes
        if is_window(batch.mesh):
            nodes = Nodes.of(covariance, batch.mesh)
        nugget = nugget and bool(covariance.nugget and nodes.mesh.size)
        with portion(0, 1 - _SHARE_OF_NUGGET if nugget else 1):
            values, at_data = self._without_nugget(batch, nodes)
        if nugget:
            white = WhiteSampler(self.method.nugget_mesh(nodes.mesh), covariance.nugget)
            noise = stream(Stream.NUGGET, batch.seed, batch.members)
            with portion(1 - _SHARE_OF_NUGGET, 1):
                white.sample(values, noise, batch.workers, add=True)
        return nodes.with_gaps(values).reshape(len(values), *batch.mesh.shape), at_data

    def _without_nugget(self, batch: Batch, nodes: Nodes) -> tuple[Floats, Floats]:
        sampler = self.sampler
        if is_window(batch.mesh):
            sampler = on_window(sampler, nodes.mesh)
        values = np.empty((len(batch.members), *nodes.mesh.shape), batch.dtype)
        own = noise = self._noise(batch)
        if self.request.sites:
            own = stream(Stream.BETWEEN_NODES, batch.seed, batch.members)
        at_data = sampler.sample(values, noise, own, batch.workers)
        return values if self.method.of_position else values[:, *nodes.turn], at_data


def stored_seed(seed: int) -> int | str:
    """Return the seed as an attribute: as text if it needs over 32 bits.

    Classic netCDF stores no wider integer.
    """
    return seed if seed < 2**31 else str(seed)


def provenance(
    generator: str, covariance: Covariance, seed: int, error: float
) -> Attributes:
    """Return the attributes that record how a result was made."""
    return {
        "generator": generator,
        "model": covariance.description,
        "seed": stored_seed(seed),
        "covariance_error": float(error),
    }
