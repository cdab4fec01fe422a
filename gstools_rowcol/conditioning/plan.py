"""Exact conditioning: unconditional + kriging(data - unconditional at the data)."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from ..core.accuracy import CONDITIONED_TOL, NO_GUARANTEE, warn_accuracy
from ..core.mesh import Floats, Mesh, is_window, same_mesh
from ..core.progress import portion
from ..core.streams import Stream, stream
from ..generators.choice import GeneratorChoice
from ..planning.method import Attributes
from ..planning.plan import Batch
from .base import BaseKriging, OnMesh, require_room
from .covariances.sums.plain import Drift, no_drift
from .data.supports.quadrature import kriged_error
from .kriging import Kriging
from .solvers.iterative import MANY_DATA

# Rough nanoseconds for a node. They only share out the progress bar.
_FIELD_COST = 30.0
_COVARIANCE_COST = 5.0
_PRODUCT_COST = 1 / 30


@dataclass(frozen=True, eq=False)
class KrigingPlan:
    """The kriging of one set of data, on one mesh and with one drift."""

    kriging: BaseKriging
    mesh: Mesh
    probed_drift: Floats
    weights: Floats
    """(datum, node), of a few nodes. They show how far kriging magnifies an error."""
    whole: OnMesh | None
    """None if only windows of the mesh are to be kriged."""

    def on(self, mesh: Mesh, dtype: np.dtype, workers: int) -> OnMesh:
        """Return the operators for its mesh, or for a window of that."""
        single = self.kriging.allows_single(dtype)
        if self.whole and self.whole.single == single and not is_window(mesh):
            return self.whole
        return self.kriging.on_mesh(mesh, workers, single=single)

    def with_operators(self, dtype: np.dtype, workers: int) -> Self:
        return replace(self, whole=self.on(self.mesh, dtype, workers))

    def mean(self, values: Floats, drift: Drift, workers: int) -> Floats:
        """Return the kriged fields (r, *mesh shape) of `values` (r, n)."""
        require_room(self.mesh, len(values) * self.kriging.variable_count)
        out = self.kriging.blank(len(values), self.mesh)
        kept = self.kriging.system.kept
        on_mesh = self.on(self.mesh, out.dtype, workers)
        on_mesh.add(out, drift, values[:, kept], values, workers)
        return out


def plan_kriging(
    kriging: BaseKriging,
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


class FieldPlan(Protocol):
    """That of the unconditional field, on the mesh and at the data."""

    @property
    def is_immutable(self) -> bool: ...

    def attributes(self, seed: int) -> Attributes: ...

    def detached(self) -> Self: ...

    def sample(self, batch: Batch, *, nugget: bool = True) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True, eq=False)
class ConditionedPlan:
    field: FieldPlan
    kriging: KrigingPlan
    attrs: Attributes

    def detached(self) -> Self:
        return replace(self, field=self.field.detached())

    def sample(self, batch: Batch, values: Floats, drift: Drift = no_drift) -> Floats:
        """Return fields that honour `values`: (n,), or (realization, n)."""
        kriging = self.kriging.kriging
        count = len(batch.members)
        kept = kriging.system.kept
        errors = kriging.design.errors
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
    """Join the kriging of one variable to the plan of its unconditional field."""
    kriging = plan.kriging
    assert isinstance(kriging, Kriging)
    covariance = kriging.covariance
    supports = kriging.design.supports
    weights = kriging.kept.site_weights(plan.weights)
    field = choice.plan(
        covariance, batch, split=split, sites=kriging.sites, weights=weights
    )
    error = field.kriged_error(weights) if weights.size else None
    if error is not None and supports:
        error += kriged_error(supports.error, plan.weights) / covariance.variance
    return joined(field, plan, batch.seed, error)


def joined(
    field: FieldPlan, plan: KrigingPlan, seed: int, error: float | None
) -> ConditionedPlan:
    """Record the `error` that kriging leaves, if it is known, and warn of it."""
    count = plan.kriging.design.errors.size
    attrs = field.attributes(seed)
    attrs.update(data_count=count, redundant_data=count - len(plan.weights))
    if error is not None:
        attrs["covariance_error"] = error = float(min(error, NO_GUARANTEE))
        if error > max(CONDITIONED_TOL, attrs["tol"]):
            warn_accuracy(
                f"Conditioning left a covariance error of up to {error:.2g}. Kriging "
                "magnifies it most where data lie too close for so smooth a model, or "
                "too far from the nodes. Add a small nugget, let the mesh cover the "
                "data, or pass a finer tol."
            )
    return ConditionedPlan(field, plan, attrs)
