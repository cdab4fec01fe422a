"""`make_plan`, the one function that turns a request into a plan.

It takes the method that the user named. Under "auto" it tries the methods in the order
of their estimates, until a plan is accurate enough.
"""

import math
from dataclasses import replace
from functools import partial

from ..core.accuracy import CHEAP_TOL, CONDITIONED_TOL, LOOSEST_TOL
from ..core.mesh import Mesh
from ..core.progress import first_part
from ..core.sampler import JointSampler, Splittable, WhiteSampler
from ..core.threads import blas_threads
from ..methods.at_data.joint import WithoutData
from ..models.covariance import Covariance
from .auto import METHODS, ROWS, best_route, is_bound_for_rows
from .local_terms import plan_local_terms
from .method import Method, SamplerRequest, settled_tol
from .plan import Nodes, Plan, PlanRequest

_ROUNDING = 1e-12
"""The relative margin by which an error may exceed `tol` and still meet it."""
_SHARE_OF_PLANNING = 0.3  # Of the time, for the progress bar.
_MOST_COST_OF_A_RETRIAL = 1.2e11
"""Two minutes, in nanoseconds. If a plan misses its accuracy and the next method would
take longer than this, the plan is kept, and warns."""


def make_plan(request: PlanRequest, workers: int) -> Plan | None:
    """Return the plan for a request, or None if "auto" has no exact method for it.

    The plan depends on the request alone, and nothing is changed. `workers` only saves
    time.
    """
    if request.covariance.local_terms:
        return plan_local_terms(request, workers, make_plan)
    nodes = Nodes.of(request.covariance, request.mesh)
    if request.method:
        return _plan_by(request.method, request, nodes, workers)
    tol = request.tol or CHEAP_TOL
    tried = list[Plan]()
    sampler_request = SamplerRequest(
        request.covariance, nodes.upright, tol, workers, by_default=not request.tol
    )
    if is_bound_for_rows(sampler_request, split=request.split):
        return _plan_by(ROWS, request, nodes, workers)
    remaining: tuple[Method, ...] = METHODS
    while best := best_route(sampler_request, request.sites, remaining):
        if tried and best.estimate.cost.total > _MOST_COST_OF_A_RETRIAL:
            break
        tried.append(plan := _plan_by(best.method, request, nodes, workers))
        if _shortfall(plan) <= 1:
            return plan
        remaining = tuple(each for each in remaining if each is not best.method)
    return min(tried, key=_shortfall, default=None)


def _shortfall(plan: Plan) -> float:
    """Return a plan's error over the error that "auto" accepts. Up to 1 is a pass."""
    request = plan.request
    if request.tol:
        return plan.error / request.tol / (1 + _ROUNDING)
    if request.sites and request.weights is not None:
        return (plan.kriged_error(request.weights) or 0.0) / CONDITIONED_TOL
    return plan.error / settled_tol(request.covariance)


def _plan_by(method: Method, request: PlanRequest, nodes: Nodes, workers: int) -> Plan:
    """Return the plan by one given method, or raise if that cannot serve."""
    covariance = request.covariance
    mesh = nodes.mesh if method.of_position else nodes.upright
    if request.split and not method.can_split(covariance, mesh):
        raise cannot_split(method.name, request, periodic=method.is_periodic)
    require_suitable(method, covariance, mesh, request.tol)
    tol = request.tol or method.default_tol(covariance)
    sampler_request = SamplerRequest(
        covariance, mesh, tol, workers, by_default=not request.tol
    )
    with blas_threads(workers), first_part(_SHARE_OF_PLANNING):
        covariance.require_valid()
        sampler = _joint_sampler(method, sampler_request, request)
    attrs, warnings = method.notes(sampler_request, sampler.source)
    missed = _accuracy_warnings(
        method, request, sampler.error / (covariance.variance or 1)
    )
    attrs = {"tol": sampler_request.tol, **attrs}
    return Plan(request, method, nodes, sampler, attrs, (*missed, *warnings))


def _joint_sampler(
    method: Method, sampler_request: SamplerRequest, request: PlanRequest
) -> JointSampler:
    """Build the sampler of the mesh and of any sites.

    `tol` is first tightened, as far as short lags and kriging need.
    """
    variance = sampler_request.covariance.variance
    if not variance:
        return WithoutData(
            Splittable(partial(WhiteSampler, variance=0.0), sampler_request.mesh)
        )
    sampler_request = replace(
        sampler_request, tol=method.tol_at_short_lags(sampler_request)
    )
    if not request.sites:
        return WithoutData(method.sampler(sampler_request))
    finer = replace(
        sampler_request, tol=method.tol_before_kriging(sampler_request, request.sites)
    )
    return method.with_data(finer, request.sites, (request.tol or math.inf) * variance)


def _accuracy_warnings(method: Method, request: PlanRequest, error: float) -> list[str]:
    """Return the warning, if any, that `error` exceeds the accuracy asked for."""
    reached = f"{method.name} reached a covariance error of {error:.2g}"
    remedy = "Set tol to that or more to accept it."
    if request.tol and error > request.tol * (1 + _ROUNDING):
        return [f"{reached}, not tol={request.tol:g}. {remedy}"]
    # Under the default, a conditioned field is judged after its kriging.
    judged = method.aims_for_default and not (request.tol or request.sites)
    if judged and error > LOOSEST_TOL:
        return [f"{reached}, and the default allows {LOOSEST_TOL:g}. {remedy}"]
    return []


def require_suitable(
    method: Method, covariance: Covariance, mesh: Mesh | None, tol: float | None
) -> None:
    """Raise unless the method can sample the covariance, on the mesh if one is given.

    The message names another method that is sure to meet `tol`, if there is one.
    """
    method.require_options(covariance, mesh)
    if not (objection := method.objection(covariance, mesh)):
        return
    remedy = (
        "No generator is sure to be exact here. rc.SRF with generator='auto' takes the "
        "best there is, and warns if that falls short."
    )
    for other in METHODS:
        suits = not other.objection(covariance, mesh)
        if suits and other.is_sure(covariance, mesh, tol):
            remedy = f"Use {other.name}, or rc.SRF with generator='auto'."
            break
    raise ValueError(
        f"{method.name} cannot sample {covariance.name}: {objection}. {remedy}"
    )


def split_refusal(subject: str, other_remedy: str = "") -> ValueError:
    """Return the error for fields that cannot be computed in spatial chunks."""
    return ValueError(
        f"{subject} cannot be split in space. Chunk over 'realization' alone, with "
        f"-1 for any dim that the template has chunked{other_remedy}. chunks=False "
        "gives a result in memory."
    )


def cannot_split(
    generator: str, request: PlanRequest, *, periodic: bool = False
) -> ValueError:
    """Return a generator's `split_refusal`, with a remedy that suits the request."""
    remedy = ", or use an even grid and a radial model without latlon"
    if periodic:
        remedy = ""
    elif ROWS.can_split(request.covariance, request.mesh):
        sure = ROWS.is_sure(request.covariance, request.mesh, request.tol)
        remedy = ", or pass generator='RowColumn'" if sure else ""
    return split_refusal(f"These fields of {generator}", remedy)
