"""The plan of a model with maps, whose parameters change with place.

Such a model is a sum of independent local terms. Each has its own plan, and its field
f_k is scaled by s_k, its standard deviation as a share of the largest on the mesh:

    f(x) = sum_k s_k(x) f_k(x)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.mesh import Floats, Mesh
from ..core.progress import steps
from ..core.sampler import TASK_NODES
from ..core.streams import local_term_seed
from ..core.threads import runs
from ..methods.at_data.joint import Sites
from ..models.covariance import LocalTerm
from ..models.local import MOST_PROBES
from ..models.pointwise import planar_kernel_of
from .auto import DENSE, ROWS
from .local import LocalDense, LocalRows
from .method import Attributes, Method, SamplerRequest
from .plan import Batch, Nodes, Plan, PlanRequest

_EXTRA_NANOSECONDS_FOR_ROWS = 2e9
"""Rows and columns may take this much longer than the dense factor and still win, since
they give one field on every mesh."""


@dataclass(frozen=True, eq=False)
class _TermPlan:
    """The plan of one local term, whose fields it scales by the term's map of var."""

    local_term: LocalTerm
    plan: Plan
    at_sites: Floats
    """The term's standard deviations at the data, as shares of the largest on the
    mesh."""

    def sample(self, batch: Batch) -> tuple[Floats, Floats]:
        values, at_data = self.plan.sample(batch)
        if (local := self.local_term.local) and local.variance:
            flat = (values := np.ascontiguousarray(values)).reshape(len(values), -1)
            strict = self.plan.request.mesh.size > MOST_PROBES
            for run in runs(batch.mesh.size, TASK_NODES):
                points = batch.mesh.points(run)
                deviations = local.deviations(points, strict=strict)
                if np.isnan(deviations).any():
                    local.require_at_nodes(points)
                flat[:, run] *= deviations
        return values, at_data * self.at_sites


@dataclass(frozen=True, eq=False)
class LocalTermsPlan(Plan):
    """The sum of the plans of all local terms.

    Its `method` and `sampler` are those of one term: the first whose field depends on
    the mesh, if there is one.
    """

    parts: Sequence[_TermPlan]

    @property
    def error(self) -> float:
        """A bound on the covariance error, relative to s(x) s(y) at the two places."""
        return max(part.plan.error for part in self.parts)

    @property
    def lattices(self) -> object:
        return [
            (x.plan.method.limits.fine_frame.round(12).tolist(), f"{x.plan.error:.3g}")
            for x in self.parts
            if isinstance(x.plan.method, LocalRows)
        ]

    def kriged_error(self, weights: Floats) -> float | None:
        errors = (
            (part.plan.kriged_error(part.at_sites[:, None] * weights) or 0.0)
            * part.local_term.covariance.variance
            for part in self.parts
        )
        return sum(errors) / (self.request.covariance.variance or 1)

    def attributes(self, seed: int) -> Attributes:
        names = dict.fromkeys(part.plan.method.name for part in self.parts)
        return {**super().attributes(seed), "generator": ", ".join(names)}

    def _without_nugget(self, batch: Batch, nodes: Nodes) -> tuple[Floats, Floats]:
        values, at_data = self.parts[0].sample(batch)
        for number, part in steps([*enumerate(self.parts)][1:]):
            more = part.sample(replace(batch, seed=local_term_seed(batch.seed, number)))
            values += more[0]
            at_data = at_data + more[1]
        if nodes.known is not None:
            values = values[:, nodes.known]
        return values.reshape(len(values), *nodes.mesh.shape), at_data


def _sites_of(local_term: LocalTerm, sites: Sites) -> Sites:
    """Return the data's sites in one term's Cartesian coordinates, with its kernel."""
    warp = local_term.covariance.warp
    kernel = planar_kernel_of(local_term.covariance, sites.points)
    return replace(
        sites, points=warp.points(sites.points) if warp else sites.points, kernel=kernel
    )


def _method_for(
    local_term: LocalTerm, request: PlanRequest, mesh: Mesh
) -> Method | None:
    """Return the method for one local term, or None to leave the choice to "auto".

    A term whose ellipse changes with place needs `LocalRows` or `LocalDense`. `mesh` is
    in Cartesian coordinates.
    """
    named = request.method
    covariance = local_term.covariance
    sites = request.sites
    if named and (named.is_periodic or named.draws_scales):
        raise ValueError(
            "A model with maps takes neither period= nor mixture='randomized'. Leave "
            "those out."
        )
    if not (local_term.local and local_term.ellipse_varies):
        return named
    rows = LocalRows(
        local=local_term.local, mesh=mesh, data=sites.points if sites else None
    )
    dense = LocalDense(
        local_term=replace(local_term, local=replace(local_term.local, variance=None))
    )
    tol = request.tol or ROWS.default_tol(covariance)
    if not named:
        estimate = (
            None
            if request.split
            else DENSE.estimate(SamplerRequest(covariance, mesh, tol, 1), sites)
        )
        cost = rows.nanoseconds(covariance, tol) - _EXTRA_NANOSECONDS_FOR_ROWS
        return dense if estimate and estimate.cost.total < cost else rows
    for own, plain in ((rows, ROWS), (dense, DENSE)):
        if type(named) is type(plain):
            return replace(own, name=named.name)
    raise ValueError(
        f"{named.name} cannot sample scales or angles that change with place. Use "
        "generator='auto', 'RowColumn' or 'DenseFactor'."
    )


def plan_local_terms(
    request: PlanRequest,
    workers: int,
    make_plan: Callable[[PlanRequest, int], Plan | None],
) -> Plan | None:
    """Plan each local term by `make_plan`. Return None if any has no exact method."""
    nodes = Nodes.of(request.covariance, request.mesh)
    parts = []
    for local_term in request.covariance.local_terms:
        sites = request.sites
        weights = request.weights
        at_sites: Floats = np.ones(1)
        if sites:
            at_sites = (
                local_term.local.deviations(sites.points)
                if local_term.local
                else at_sites
            )
            sites = _sites_of(local_term, sites)
            weights = None if weights is None else at_sites[:, None] * weights
        method = _method_for(local_term, request, nodes.mesh)
        own = PlanRequest(
            local_term.covariance,
            request.mesh,
            method,
            request.tol,
            request.split,
            sites,
            weights,
        )
        if not (plan := make_plan(own, workers)):
            return None
        parts.append(_TermPlan(local_term, plan, at_sites))
    plans = [part.plan for part in parts]
    shown = next((x for x in plans if not x.method.of_position), plans[0])
    attrs = {**shown.attrs, "tol": max(plan.attrs["tol"] for plan in plans)}
    warnings = tuple(message for plan in plans for message in plan.warnings)
    return LocalTermsPlan(
        request, shown.method, nodes, shown.sampler, attrs, warnings, parts
    )
