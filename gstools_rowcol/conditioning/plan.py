"""Conditional simulation by kriging, which is Matheron's rule:

    field = unconditional + kriging(data - unconditional at the data)

It is exact if the unconditional field has the model's covariance, at the data too.
"""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from ..core.accuracy import CONDITIONED_TOL, NO_GUARANTEE, warn_accuracy
from ..core.mesh import Floats, Mesh, is_window
from ..core.progress import portion
from ..core.streams import Stream, stream
from ..generators.choice import AnyPlan, GeneratorChoice
from ..planning.method import Attributes
from ..planning.plan import Batch
from .covariances.observation_operator import ObservationOperator
from .covariances.sums.plain import Drift, no_drift
from .data.supports.quadrature import kriged_error
from .kriging import Kriging, by_variable, require_room
from .on_mesh import KrigingOnMesh
from .solvers.choice import MANY_DATA

# Rough nanoseconds for a node. They only share out the progress bar.
_FIELD_COST = 30.0
_COVARIANCE_COST = 5.0
_PRODUCT_COST = 1 / 30


@dataclass(frozen=True, eq=False)
class KrigingPlan:
    """A kriging, with what has been worked out about it for one mesh."""

    kriging: Kriging
    mesh: Mesh
    weights: Floats
    """Kriging weights (datum, node) at a few nodes. Large ones magnify any error."""
    whole: KrigingOnMesh | None
    """The sums for the whole mesh. None if only windows of it are to be kriged."""

    def on(self, mesh: Mesh, dtype: np.dtype, workers: int) -> KrigingOnMesh:
        """Return the sums for the plan's mesh, or for a window of that mesh."""
        single = self.kriging.allows_single(dtype)
        if self.whole and self.whole.single == single and not is_window(mesh):
            return self.whole
        return KrigingOnMesh.of(self.kriging, mesh, workers, single=single)

    def mean(self, values: Floats, drift: Drift, workers: int) -> Floats:
        """Return the kriged fields (r, variable, *mesh shape) of `values` (r, n)."""
        count = self.kriging.model.variable_count
        require_room(self.mesh, len(values) * count)
        out = by_variable(count, len(values), self.mesh, np.dtype(float))
        kept = values[:, self.kriging.system.kept]
        self.on(self.mesh, out.dtype, workers).add(out, drift, kept, values, workers)
        return out


class FieldPlan(Protocol):
    """The plan of the unconditional fields, on the mesh and at the data."""

    @property
    def is_immutable(self) -> bool:
        """Whether no later call changes the plan, so that threads may share it."""

    def attributes(self, seed: int) -> Attributes: ...

    def detached(self) -> Self:
        """Return a plan that later calls leave alone."""

    def sample(self, batch: Batch, *, nugget: bool = True) -> tuple[Floats, Floats]:
        """Return the fields (r, variable, *mesh shape), and the kept data (r, n).

        The data lack only the noise whose variances are the kriging's `errors`.
        `nugget` tells whether the fields have theirs.
        """


@dataclass(frozen=True, eq=False)
class ScalarPlan:
    """The `FieldPlan` of an `SRF`: one field, with the seed's own noise."""

    plan: AnyPlan
    operator: ObservationOperator

    @property
    def is_immutable(self) -> bool:
        return self.plan.is_immutable

    def attributes(self, seed: int) -> Attributes:
        return self.plan.attributes(seed)

    def detached(self) -> Self:
        return replace(self, plan=self.plan.detached())

    def sample(self, batch: Batch, *, nugget: bool = True) -> tuple[Floats, Floats]:
        fields, at_sites = self.plan.sample(batch, nugget=nugget)
        return fields[:, None], self.operator.read(fields, at_sites)


@dataclass(frozen=True, eq=False)
class ConditionedPlan:
    """The plans of the unconditional fields and of their kriging, together."""

    field: FieldPlan
    kriging: KrigingPlan
    attrs: Attributes

    @classmethod
    def of(
        cls, field: FieldPlan, plan: KrigingPlan, seed: int, error: float | None
    ) -> Self:
        """Join the plans. Record any covariance `error` of kriging, and warn of it."""
        count = plan.kriging.data.count
        attrs = field.attributes(seed)
        attrs.update(data_count=count, redundant_data=count - len(plan.weights))
        if error is not None:
            attrs["covariance_error"] = error = float(min(error, NO_GUARANTEE))
            if error > max(CONDITIONED_TOL, attrs["tol"]):
                warn_accuracy(
                    f"Conditioning left a covariance error of up to {error:.2g}. "
                    "Kriging magnifies it most where data lie too close for so smooth "
                    "a model, or too far from the nodes. Add a small nugget, let the "
                    "mesh cover the data, or pass a finer tol."
                )
        return cls(field, plan, attrs)

    def detached(self) -> Self:
        return replace(self, field=self.field.detached())

    def sample(
        self,
        batch: Batch,
        values: Floats,
        drift: Drift = no_drift,
        *,
        nugget: bool = True,
    ) -> Floats:
        """Return fields (r, variable, ...) that honour `values`: (n,), or (r, n).

        Without `nugget`, the fields lack theirs. The data keep it all the same.
        """
        kriging = self.kriging.kriging
        count = len(batch.members)
        kept = kriging.system.kept
        sums = min(kept.size, MANY_DATA) * (_COVARIANCE_COST + _PRODUCT_COST * count)
        share = _FIELD_COST * count / (_FIELD_COST * count + sums)
        with portion(0, share):
            fields, at_data = self.field.sample(batch, nugget=nugget)
        values = np.broadcast_to(values, (count, kriging.data.count))
        misfit = values[:, kept] - at_data
        if kriging.errors.any():
            noise = stream(Stream.MEASUREMENT, batch.seed, batch.members)
            misfit -= noise.normal(kept) * np.sqrt(kriging.errors[kept])
        with portion(share, 1):
            on_mesh = self.kriging.on(batch.mesh, batch.dtype, batch.workers)
            on_mesh = on_mesh if nugget else on_mesh.without_nugget()
            on_mesh.add(fields, drift, misfit, values, batch.workers)
        return fields


def plan_conditioned(
    choice: GeneratorChoice, plan: KrigingPlan, batch: Batch, *, split: bool
) -> ConditionedPlan:
    """Join the kriging of an `SRF` to the plan of its unconditional field."""
    (operator,) = plan.kriging.kept_structures.operators
    covariance = operator.covariance
    weights = operator.site_weights(plan.weights)
    sites = plan.kriging.sites[0]
    field = choice.plan(covariance, batch, split=split, sites=sites, weights=weights)
    error = field.kriged_error(weights) if weights.size else None
    if error is not None:
        error += (
            kriged_error(operator.supports.error, plan.weights) / covariance.variance
        )
    return ConditionedPlan.of(ScalarPlan(field, operator), plan, batch.seed, error)
