"""The kriging of one call, with its values and its drift. It never changes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.last import Last
from ..core.mesh import Floats
from ..core.progress import portion, steps
from ..core.threads import runs
from ..fields.processing import Processings
from ..planning.plan import Batch
from .covariances.sums.plain import Drift
from .own_kriging import OwnKriging
from .plan import ConditionedPlan, KrigingPlan
from .solvers.bounds import BoundedData
from .variance import kriging_variance

SHARE_OF_CHAINS = 0.5  # Of the time, for the progress bar.
_VALUES_AT_ONCE = 1 << 24
"""The size of a batch of kriged fields, for the variance that bounds add: 130 MB."""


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

    def variance(self) -> Floats:
        """Return the kriging variance (variable, *mesh shape).

        With bounds, it includes the uncertainty of the bounded data themselves.
        """
        if self.own:
            return self.own.variance[None].copy()
        plan = self.plan
        variance = kriging_variance(plan.kriging, plan.mesh, self.drift, self.workers)
        if self.bounded:
            # The law of total variance: the kriged field varies with the bounded data.
            root = self.bounded.moments[1]
            plan = plan.with_sums(np.dtype(float), self.workers)
            for run in steps(runs(len(root), _VALUES_AT_ONCE // plan.mesh.size)):
                fields = plan.mean(root[run], self.drift, self.workers)
                variance += np.square(fields).sum(axis=0)
        return variance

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
