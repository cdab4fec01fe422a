"""What every method offers to a plan."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

from ..core.accuracy import CHEAP_TOL, LOOSEST_TOL, MIXTURE_TOL
from ..core.mesh import Floats, Mesh
from ..core.noise import Noise
from ..core.sampler import JointSampler, Sampler
from ..methods.at_data.between_nodes import BetweenNodes
from ..methods.at_data.joint import Sites
from ..models.covariance import Covariance
from .costs import Estimate
from .short_lags import Neighbours

Attributes = dict[str, Any]

SHARE_OF_GAP = 1 / 50
"""The error must be small beside the little variance that data leave between them."""
_HIGH_GAIN = 100
"""From here on, kriging would lift an error of `tol` into sight."""
_TIGHTENING = 1e-5
FINEST_TOL = 1e-13
_SLACK = 10
"""A damped root errs at short lags by at most a tenth of what its bound allows."""


@dataclass(frozen=True, eq=False)
class SamplerRequest:
    """A planar covariance on a mesh without missing points."""

    covariance: Covariance
    mesh: Mesh
    tol: float
    workers: int
    by_default: bool = False
    """Whether the user gave no `tol`. The rule on short lags then holds too."""

    @cached_property
    def neighbours(self) -> Neighbours | None:
        """Those for which it holds."""
        holds = self.by_default and self.covariance.terms
        return Neighbours.of(self.covariance, self.mesh) if holds else None

    @property
    def short_lag_error(self) -> float:
        """An absolute error that is sure to keep to it."""
        return self.neighbours.allowed_error if self.neighbours else math.inf

    def on(self, mesh: Mesh) -> "SamplerRequest":
        return replace(self, mesh=mesh)

    @property
    def error(self) -> float:
        """`tol` as an absolute error."""
        return self.tol * self.covariance.variance


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A way to sample, with its options. It holds no state."""

    name: str = field(kw_only=True)
    """That of its generator."""
    of_position: ClassVar[bool] = False
    """Whether a seed gives one field on every mesh."""

    @abstractmethod
    def objection(self, covariance: Covariance, mesh: Mesh | None) -> str | None:
        """Say why the covariance, or the mesh if given, is out of reach."""

    @abstractmethod
    def is_sure(
        self, covariance: Covariance, mesh: Mesh | None, tol: float | None
    ) -> bool:
        """Tell whether it is known, without a plan, to meet `tol`."""

    @abstractmethod
    def sampler(self, request: SamplerRequest) -> Sampler:
        """Plan the field without its nugget."""

    @abstractmethod
    def estimate(self, request: SamplerRequest, sites: Sites | None) -> Estimate | None:
        """Foresee a plan, cheaply. None means that "auto" should not take it.

        It is asked only where there is no `objection`.
        """

    def least_cost(self, request: SamplerRequest) -> float:
        """Return about the least total of an estimate, at no cost."""
        return 0.0

    def with_data(
        self, request: SamplerRequest, sites: Sites, most_error: float
    ) -> JointSampler:
        """Plan it at the data too. `most_error` is the user's own bound, if any."""
        source = self.sampler(request)
        return BetweenNodes(
            source, request.mesh, None, sites, request.workers, most_error
        )

    def default_tol(self, covariance: Covariance) -> float:
        return CHEAP_TOL

    def tol_at_short_lags(self, request: SamplerRequest) -> float:
        """Return a tol that keeps the variogram between neighbours right too."""
        wanted = request.short_lag_error / request.covariance.variance
        return (
            request.tol if request.tol <= _SLACK * wanted else max(wanted, FINEST_TOL)
        )

    def tol_before_kriging(self, request: SamplerRequest, sites: Sites) -> float:
        """Return a tol that still serves after kriging.

        Where that is the task's own, the field is the one that the same seed gives
        without data.
        """
        if sites.gain <= _HIGH_GAIN:
            return request.tol
        return max(_TIGHTENING * request.tol, min(request.tol, FINEST_TOL))

    def require_options(self, covariance: Covariance, mesh: Mesh | None) -> None:
        """Raise if its options do not suit."""
        return

    def splits(self, covariance: Covariance, mesh: Mesh) -> bool:
        """Tell whether its samplers are `Splittable` on this mesh."""
        return False

    @property
    def aims_for_default(self) -> bool:
        """Whether ``tol=None`` means an accuracy, and warns if that is missed."""
        return True

    @property
    def is_periodic(self) -> bool:
        return False

    @property
    def draws_scales(self) -> bool:
        """Whether each realization has `member_coords`."""
        return False

    def nugget_mesh(self, mesh: Mesh) -> Mesh:
        """Return the mesh with equal coordinates for nodes that are one place."""
        return mesh

    def notes(
        self, request: SamplerRequest, sampler: Sampler
    ) -> tuple[Attributes, list[str]]:
        """Return its own attributes of a result, and warnings of its accuracy."""
        return {}, []

    def member_coords(self, covariance: Covariance, noise: Noise) -> dict[str, Floats]:
        return {}


def settled_tol(covariance: Covariance) -> float:
    """Return the most that ``tol=None`` may settle for."""
    return MIXTURE_TOL if covariance.is_mixture and covariance.dim < 4 else LOOSEST_TOL
