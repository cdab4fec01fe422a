"""The kriging of one call, with its values and its drift. It never changes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.last import Last
from ..core.mesh import Floats
from ..core.progress import portion
from ..fields.processing import Processings
from ..labels.maps import Map, kept_by, kept_nodes
from ..planning.method import Attributes
from ..planning.plan import Batch
from .covariances.sums.plain import Drift
from .kriging import require_room
from .moments import Moments, windows_of
from .own_kriging import OwnKriging
from .plan import ConditionedPlan, KrigingPlan
from .solvers.bounds import BoundedData
from .variance.at_nodes import nodes_as_targets
from .variance.plan import VariancePlan

SHARE_OF_CHAINS = 0.5  # Of the time, for the progress bar.


@dataclass(frozen=True, eq=False)
class Kriged:
    """Gives the kriging mean, the kriging variance and conditioned fields."""

    plan: KrigingPlan
    values: Floats
    """The values of the data. With bounds, they are one choice within the bounds."""
    bounded: BoundedData | None
    drift: Drift
    workers: int
    own: OwnKriging | None = None
    """The correction for a user's own kriging class."""

    def mean(self, processing: Processings | None = None) -> Floats:
        """Return the kriging mean (variable, *mesh shape)."""
        if self.own:
            mean = self.own.mean[None, None].copy()
        else:
            values = self.bounded.moments[0] if self.bounded else self.values
            mean = self.plan.mean(values[None], self.drift, self.workers)
        return (processing.apply(mean, self.plan.mesh) if processing else mean)[0]

    def moments(self, tol: float | None) -> Moments:
        """Return the source of means and variances for the targets of this mesh."""
        plan = VariancePlan.of(self.plan.kriging, self.plan.mesh.size, tol)
        return Moments(plan, self.values, self.bounded, self.workers)

    def variance(self) -> Floats:
        """Return the kriging variance (variable, *mesh shape), at the default tol."""
        return self.measured_variance(None, None)[0]

    def measured_variance(
        self, tol: float | None, mask: Map | None
    ) -> tuple[Floats, Attributes]:
        """Return the variance (variable, *mesh shape), and attributes with its error.

        With bounds, it includes the uncertainty of the bounded data themselves.
        """
        mesh = self.plan.mesh
        if self.own:
            kept = True if mask is None else kept_by(mask, mesh)
            return np.where(kept, self.own.variance[None], np.nan), {}
        kriging = self.plan.kriging
        moments = self.moments(tol)
        units = kriging.model.units[:, None]
        require_room(mesh, len(units))
        out = np.full((len(units), mesh.size), np.nan)
        error = 0.0
        for _, part in windows_of(mesh, len(units)):
            nodes = kept_nodes(mask, part)
            targets, nodes = nodes_as_targets(
                kriging, part, nodes, self.drift, self.workers
            )
            of_bounds = moments.variance_of_bounds(targets)
            variance, own_error = moments.variance(targets)
            out[:, part.in_whole(nodes)] = units**2 * (variance + of_bounds)
            error = max(error, own_error)
        moments.plan.warn_if_missed(error)
        return out.reshape(-1, *mesh.shape), moments.plan.attributes(error)

    def sample(
        self,
        plan: ConditionedPlan,
        processing: Processings,
        draws: Last[Floats],
        batch: Batch,
    ) -> Floats:
        """Return conditioned fields (r, variable, *mesh shape), in the user's units.

        `draws` belongs to the call. It lets chunks in space share the bounded data.
        """
        values = self.values
        share = SHARE_OF_CHAINS if self.bounded else 0.0
        if self.bounded:
            draw = partial(
                self.bounded.sample, batch.seed, batch.members, batch.workers
            )
            with portion(0, share):
                values = draws.get(batch.members, draw)
        with portion(share, 1):
            fields = plan.sample(batch, values, self.drift)
        if self.own:
            self.own.apply(fields[:, 0], batch.mesh)
        return processing.apply(fields, batch.mesh)
