"""The interface that every sampling method implements for the planner.

A method says which models and meshes it can serve, estimates its time, and builds a
sampler. `tol` bounds the error of the field's covariance, as a share of the variance.
If the user gives no `tol`, the rule on short lags holds too: the variogram between
neighbouring nodes must be right to 1 % (see `short_lags`).
"""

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
"""The error allowed, as a share of the kriging variance between the data. That variance
may be far below the sill, and the error must be small beside it."""
_HIGH_GAIN = 100
"""If kriging magnifies errors by more than this, an error of `tol` would show."""
_TIGHTENING = 1e-5
"""The factor on `tol` in that case."""
FINEST_TOL = 1e-13
"""No `tol` is tightened below this, where rounding takes over."""
_SLACK = 10
"""`tol` may be this many times what the rule on short lags asks. A matrix root whose
small eigenvalues are damped errs at short lags by at most a tenth of its bound."""


@dataclass(frozen=True, eq=False)
class SamplerRequest:
    """What a method is asked to sample: a covariance on a mesh, to within `tol`.

    The coordinates are planar (Cartesian), and the mesh has no missing points.
    """

    covariance: Covariance
    mesh: Mesh
    tol: float
    workers: int
    by_default: bool = False
    """Whether the user gave no `tol`. The rule on short lags then holds too."""

    @cached_property
    def neighbours(self) -> Neighbours | None:
        """The lags at which the rule on short lags is checked, or None if it is off."""
        holds = self.by_default and self.covariance.terms
        return Neighbours.of(self.covariance, self.mesh) if holds else None

    @property
    def short_lag_error(self) -> float:
        """An absolute covariance error that is sure to meet the rule on short lags."""
        return self.neighbours.allowed_error if self.neighbours else math.inf

    def on(self, mesh: Mesh) -> "SamplerRequest":
        return replace(self, mesh=mesh)

    @property
    def error(self) -> float:
        """`tol` as an absolute error."""
        return self.tol * self.covariance.variance


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A sampling method with its options. It holds no state."""

    name: str = field(kw_only=True)
    """The name of the generator class by which users know the method."""
    of_position: ClassVar[bool] = False
    """Whether a seed fixes a function of position, and so one field on every mesh."""

    @abstractmethod
    def objection(self, covariance: Covariance, mesh: Mesh | None) -> str | None:
        """Say why the method cannot serve the covariance or the mesh, or return None.

        Without a mesh, only the covariance is judged.
        """

    @abstractmethod
    def is_sure(
        self, covariance: Covariance, mesh: Mesh | None, tol: float | None
    ) -> bool:
        """Tell whether the method is known to meet `tol`, without making a plan."""

    @abstractmethod
    def sampler(self, request: SamplerRequest) -> Sampler:
        """Build the sampler of the field on the mesh, without the nugget."""

    @abstractmethod
    def estimate(self, request: SamplerRequest, sites: Sites | None) -> Estimate | None:
        """Predict the time and the error of a plan cheaply, without making it.

        None means that "auto" should not take the method. This is called only if there
        is no `objection`.
        """

    def least_cost(self, request: SamplerRequest) -> float:
        """Return a rough lower bound on the estimate's total cost, at no expense."""
        return 0.0

    def with_data(
        self, request: SamplerRequest, sites: Sites, most_error: float
    ) -> JointSampler:
        """Build a sampler of one unconditional field on the mesh and at the `sites`.

        By default, the values at the sites are predicted from the nodes. `most_error`
        is the user's own `tol` as an absolute error, or infinity if none was given.
        """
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
        """Return a tol whose error is still small after kriging has magnified it.

        If that is the request's own tol, the unconditional field is the one that the
        same seed gives without data.
        """
        if sites.gain <= _HIGH_GAIN:
            return request.tol
        return max(_TIGHTENING * request.tol, min(request.tol, FINEST_TOL))

    def require_options(self, covariance: Covariance, mesh: Mesh | None) -> None:
        """Raise if the method's options do not suit the covariance or the mesh."""
        return

    def can_split(self, covariance: Covariance, mesh: Mesh) -> bool:
        """Tell whether any window of this mesh can be sampled alone (`Splittable`)."""
        return False

    @property
    def aims_for_default(self) -> bool:
        """Whether ``tol=None`` asks for the default accuracy, and warns on a miss."""
        return True

    @property
    def is_periodic(self) -> bool:
        return False

    @property
    def draws_scales(self) -> bool:
        """Whether each realization draws its own length scale (see `member_coords`)."""
        return False

    def nugget_mesh(self, mesh: Mesh) -> Mesh:
        """Return the mesh on which the nugget is drawn.

        Nodes that are one place, as under a period, have equal coordinates in it.
        """
        return mesh

    def notes(
        self, request: SamplerRequest, sampler: Sampler
    ) -> tuple[Attributes, list[str]]:
        """Return the method's own attributes of a result, and any accuracy warnings."""
        return {}, []

    def member_coords(self, covariance: Covariance, noise: Noise) -> dict[str, Floats]:
        """Return what each realization drew for itself, as coordinates of a result."""
        return {}


def settled_tol(covariance: Covariance) -> float:
    """Return the largest error that ``tol=None`` may settle for with this model."""
    return MIXTURE_TOL if covariance.is_mixture and covariance.dim < 4 else LOOSEST_TOL
