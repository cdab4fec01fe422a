"""Exact conditioning: unconditional + kriging(data - unconditional at the data)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.accuracy import CONDITIONED_TOL, NO_GUARANTEE, warn_accuracy
from ..core.mesh import Floats, Mesh, is_window, same_mesh
from ..core.progress import portion
from ..core.streams import Stream, stream
from ..generators.choice import AnyPlan, GeneratorChoice
from ..planning.method import Attributes
from ..planning.plan import Batch
from .kriging import Kriging
from .kriging_in_tiles import Drift, no_drift
from .mesh_sums import KrigingOnMesh, allows_single, plan_on_mesh
from .many_data.system import MANY_DATA
from .means.quadrature import kriged_error

# Rough nanoseconds for a node. They only share out the progress bar.
_FIELD_COST = 30.0
_COVARIANCE_COST = 5.0
_PRODUCT_COST = 1 / 30


@dataclass(frozen=True, eq=False)
class KrigingPlan:
    """The kriging of one set of data, on one mesh and with one drift."""

    kriging: Kriging
    mesh: Mesh
    probed_drift: Floats
    weights: Floats
    """(datum, node), of a few nodes. They show how far kriging magnifies an error."""
    whole: KrigingOnMesh | None
    """None if only windows of the mesh are to be kriged."""

    def on(self, mesh: Mesh, dtype: np.dtype, workers: int) -> KrigingOnMesh:
        """Return the operators for its mesh, or for a window of that."""
        single = allows_single(self.kriging, dtype)
        if self.whole and self.whole.single == single and not is_window(mesh):
            return self.whole
        return plan_on_mesh(self.kriging, mesh, dtype, workers)

    def with_operators(self, dtype: np.dtype, workers: int) -> Self:
        return replace(self, whole=self.on(self.mesh, dtype, workers))

    def mean(self, values: Floats, drift: Drift, workers: int) -> Floats:
        """Return the kriged fields (r, *mesh shape) of `values` (r, n)."""
        self.kriging.require_room(self.mesh)
        out, kept = np.zeros((len(values), *self.mesh.shape)), self.kriging.system.kept
        on_mesh = self.on(self.mesh, out.dtype, workers)
        on_mesh.add(out, drift, values[:, kept], values, workers)
        return out


def plan_kriging(
    kriging: Kriging,
    mesh: Mesh,
    drift: Drift,
    dtype: np.dtype | None,
    workers: int,
    last: KrigingPlan | None,
) -> KrigingPlan:
    """Take from `last` what still holds. Without a `dtype`, plan no operators."""
    if not (last and last.kriging is kriging and same_mesh(last.mesh, mesh)):
        last = None
    points, terms = kriging.probes(mesh, drift)
    if not (last and np.array_equal(last.probed_drift, terms)):
        weights = kriging.weights(points, terms, workers)
        last = KrigingPlan(kriging, mesh, terms, weights, last.whole if last else None)
    return last if dtype is None else last.with_operators(dtype, workers)


@dataclass(frozen=True, eq=False)
class ConditionedPlan:
    field: AnyPlan
    kriging: KrigingPlan
    attrs: Attributes

    def detached(self) -> Self:
        return replace(self, field=self.field.detached())

    def sample(self, batch: Batch, values: Floats, drift: Drift = no_drift) -> Floats:
        """Return fields that honour `values`: (n,), or (realization, n)."""
        kriging, count = self.kriging.kriging, len(batch.members)
        kept, errors = kriging.system.kept, kriging.design.errors
        sums = min(kept.size, MANY_DATA) * (_COVARIANCE_COST + _PRODUCT_COST * count)
        share = _FIELD_COST * count / (_FIELD_COST * count + sums)
        with portion(0, share):
            fields, at_data = self.field.sample(batch)
        values = np.broadcast_to(values, (count, errors.size))
        misfit = values[:, kept] - kriging.readings(fields, at_data)
        if errors.any():
            noise = stream(Stream.MEASUREMENT, batch.seed, batch.members)
            misfit -= noise.normal(kept) * np.sqrt(errors[kept])
        with portion(share, 1):
            on_mesh = self.kriging.on(batch.mesh, batch.dtype, batch.workers)
            on_mesh.add(fields, drift, misfit, values, batch.workers)
        return fields


def plan_conditioned(
    choice: GeneratorChoice, plan: KrigingPlan, batch: Batch, *, split: bool
) -> ConditionedPlan:
    """Join a kriging to the plan of the unconditional field, and warn of its error."""
    kriging, supports = plan.kriging, plan.kriging.design.supports
    weights = kriging.site_weights(plan.weights)
    field = choice.plan(
        kriging.covariance, batch, split=split, sites=kriging.sites, weights=weights
    )
    count = kriging.design.errors.size
    attrs = field.attributes(batch.seed)
    attrs.update(data_count=count, redundant_data=count - len(plan.weights))
    if weights.size and (error := field.kriged_error(weights)) is not None:
        if supports:
            error += (
                kriged_error(supports.error, plan.weights) / kriging.covariance.variance
            )
        attrs["covariance_error"] = error = float(min(error, NO_GUARANTEE))
        if error > max(CONDITIONED_TOL, attrs["tol"]):
            warn_accuracy(
                f"Conditioning left a covariance error of up to {error:.2g}. Kriging "
                "magnifies it most where data lie too close for so smooth a model, or "
                "too far from the nodes. Add a small nugget, let the mesh cover the "
                "data, or pass a finer tol."
            )
    return ConditionedPlan(field, plan, attrs)
