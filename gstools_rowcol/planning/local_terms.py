"""The plan of a model with maps: one plan for each piece, scaled and summed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.mesh import Floats, Mesh
from ..core.progress import steps
from ..core.sampler import TASK_NODES
from ..core.streams import piece_seed
from ..core.threads import runs
from ..methods.at_data.joint import Sites
from ..models.covariance import Piece
from ..models.local import MOST_PROBES
from ..models.pointwise import planar_kernel_of
from .auto import DENSE, ROWS
from .local import LocalDense, LocalRows
from .method import Attributes, Method, SamplerRequest
from .plan import Batch, Nodes, Plan, PlanRequest

_PRICE_OF_POSITION = 2e9
"""The nanoseconds that one field on every mesh is worth."""


@dataclass(frozen=True, eq=False)
class _Part:
    piece: Piece
    plan: Plan
    at_sites: Floats
    """Its deviations there, as shares of the largest on the mesh."""

    def sample(self, batch: Batch) -> tuple[Floats, Floats]:
        values, at_data = self.plan.sample(batch)
        if (local := self.piece.local) and local.variance:
            flat = (values := np.ascontiguousarray(values)).reshape(len(values), -1)
            strict = self.plan.order.mesh.size > MOST_PROBES
            for run in runs(batch.mesh.size, TASK_NODES):
                points = batch.mesh.points(run)
                deviations = local.deviations(points, strict=strict)
                if np.isnan(deviations).any():
                    local.require_at_nodes(points)
                flat[:, run] *= deviations
        return values, at_data * self.at_sites


@dataclass(frozen=True, eq=False)
class PiecewisePlan(Plan):
    parts: Sequence[_Part]

    @property
    def error(self) -> float:
        """It is relative to the deviations at the two places."""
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
            * part.piece.covariance.variance
            for part in self.parts
        )
        return sum(errors) / (self.order.covariance.variance or 1)

    def attributes(self, seed: int) -> Attributes:
        names = dict.fromkeys(part.plan.method.name for part in self.parts)
        return {**super().attributes(seed), "generator": ", ".join(names)}

    def _without_nugget(self, batch: Batch, nodes: Nodes) -> tuple[Floats, Floats]:
        values, at_data = self.parts[0].sample(batch)
        for number, part in steps([*enumerate(self.parts)][1:]):
            more = part.sample(replace(batch, seed=piece_seed(batch.seed, number)))
            values += more[0]
            at_data = at_data + more[1]
        if nodes.known is not None:
            values = values[:, nodes.known]
        return values.reshape(len(values), *nodes.mesh.shape), at_data


def _sites_of(piece: Piece, sites: Sites) -> Sites:
    warp = piece.covariance.warp
    kernel = planar_kernel_of(piece.covariance, sites.points)
    return replace(
        sites, points=warp.points(sites.points) if warp else sites.points, kernel=kernel
    )


def _method_for(piece: Piece, order: PlanRequest, mesh: Mesh) -> Method | None:
    """Return that for the piece's own order, on the planar `mesh`."""
    named = order.method
    covariance = piece.covariance
    sites = order.sites
    if named and (named.is_periodic or named.draws_scales):
        raise ValueError(
            "A model with maps takes neither period= nor mixture='randomized'. Leave "
            "those out."
        )
    if not (piece.local and piece.turns):
        return named
    rows = LocalRows(local=piece.local, mesh=mesh, data=sites.points if sites else None)
    dense = LocalDense(piece=replace(piece, local=replace(piece.local, variance=None)))
    tol = order.tol or ROWS.default_tol(covariance)
    if not named:
        estimate = (
            None
            if order.split
            else DENSE.estimate(SamplerRequest(covariance, mesh, tol, 1), sites)
        )
        cost = rows.nanoseconds(covariance, tol) - _PRICE_OF_POSITION
        return dense if estimate and estimate.cost.total < cost else rows
    for own, plain in ((rows, ROWS), (dense, DENSE)):
        if type(named) is type(plain):
            return replace(own, name=named.name)
    raise ValueError(
        f"{named.name} cannot sample scales or angles that change with place. Use "
        "generator='auto', 'RowColumn' or 'DenseFactor'."
    )


def plan_pieces(
    order: PlanRequest,
    workers: int,
    make_plan: Callable[[PlanRequest, int], Plan | None],
) -> Plan | None:
    nodes = Nodes.of(order.covariance, order.mesh)
    parts = []
    for piece in order.covariance.pieces:
        sites = order.sites
        weights = order.weights
        at_sites: Floats = np.ones(1)
        if sites:
            at_sites = piece.local.deviations(sites.points) if piece.local else at_sites
            sites = _sites_of(piece, sites)
            weights = None if weights is None else at_sites[:, None] * weights
        method = _method_for(piece, order, nodes.mesh)
        own = PlanRequest(
            piece.covariance, order.mesh, method, order.tol, order.split, sites, weights
        )
        if not (plan := make_plan(own, workers)):
            return None
        parts.append(_Part(piece, plan, at_sites))
    plans = [part.plan for part in parts]
    shown = next((x for x in plans if not x.method.of_position), plans[0])
    attrs = {**shown.attrs, "tol": max(plan.attrs["tol"] for plan in plans)}
    warnings = tuple(message for plan in plans for message in plan.warnings)
    return PiecewisePlan(
        order, shown.method, nodes, shown.sampler, attrs, warnings, parts
    )
