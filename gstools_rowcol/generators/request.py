"""What a call asks of a generator, and what comes back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Protocol

import gstools as gs
import numpy as np

from ..core.memory import fits_in_memory, require_memory
from ..core.mesh import (
    Floats,
    Mesh,
    Points,
)
from ..core.sampler import JointSampler
from ..models.inspection import describe

Attributes = dict[str, Any]


class DataSites(Protocol):
    """The data at which a field is wanted too."""

    @property
    def points(self) -> Floats: ...

    def plan(self, generator: Any, mesh: Mesh, workers: int) -> JointSampler:
        """Plan the field of an exact generator, on the mesh and at the data."""


@dataclass(frozen=True)
class Request:
    """One call's order for a field."""

    mesh: Mesh
    members: range = range(1)
    dtype: np.dtype = field(default_factory=lambda: np.dtype(np.float64))
    workers: int = 1
    nugget: bool = True
    sites: DataSites | None = None
    weights: Floats | None = None
    """The kriging weights (datum, node) of some nodes, which magnify any error."""
    stage: Literal["eager", "plan", "chunk"] = "eager"
    """A lazy call is first planned, which warns and samples nothing. Then come its
    chunks, which run side by side, and so change nothing in the generator."""
    split: bool = False
    """Whether the chunks will be windows of the mesh."""

    @property
    def sampled(self) -> range:
        return range(0) if self.stage == "plan" else self.members

    @cached_property
    def known(self) -> np.ndarray | None:
        """The mask of points without a NaN, or None if that is all of them."""
        if not isinstance(self.mesh, Points):
            return None
        known = np.asarray(~np.isnan(self.mesh.given).any(axis=0))
        return None if known.all() else known

    @cached_property
    def known_mesh(self) -> Mesh:
        if self.known is None:
            return self.mesh
        return Points(self.mesh.points()[:, self.known])

    def with_gaps(self, values: Floats) -> Floats:
        """Spread values on `known_mesh` over the whole mesh, with NaN elsewhere."""
        if self.known is None:
            return values
        everywhere = np.full((len(values), self.known.size), np.nan, values.dtype)
        everywhere[:, self.known] = values
        return everywhere

    def require_memory(self, scratch_per_node: float = 0) -> None:
        """Refuse the request unless the result and `scratch_per_node` bytes fit."""
        count = len(self.sampled)
        size = self.mesh.size * (
            count * self.dtype.itemsize + bool(count) * scratch_per_node
        )
        if fits_in_memory(size):  # Spares each call the wording of the message.
            return
        require_memory(
            size,
            f"A {self.dtype} array of shape {(count, *self.mesh.shape)[count == 1 :]}",
            "Pass chunks= for a lazy result, or ask for a window of the mesh or fewer "
            "realizations.",
        )


@dataclass
class Draw:
    """Fields (realization, *mesh shape), and what to record about them."""

    values: Floats
    attrs: Attributes
    member_coords: dict[str, Floats] = field(default_factory=dict)
    at_data: Floats | float = 0.0
    """The fields at the request's sites (realization, n), without the nugget."""
    joint: JointSampler | None = None

    @property
    def seed(self) -> int:
        return int(self.attrs["seed"])


def stored_seed(seed: int) -> int | str:
    """Classic netCDF stores no integer wider than 32 bits."""
    return seed if seed < 2**31 else str(seed)


def provenance(
    generator: str, model: gs.CovModel, seed: int, error: float
) -> Attributes:
    return {
        "generator": generator,
        "model": describe(model),
        "seed": stored_seed(seed),
        "covariance_error": float(error),
    }
