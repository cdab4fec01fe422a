"""Cosimulation under a linear model of coregionalization.

With R_k a root of the sill matrix of structure k, so that B_k = R_k R_k', variable i is

    Z_i(x) = sum_k sum_j R_k[i, j] Y_kj(x)

The Y_kj are independent fields of variance 1 with the correlation of structure k, and
each has a scalar plan. The nugget is the last structure, and its fields are white.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..conditioning.covariances.among_variables import by_site
from ..conditioning.data.supports.quadrature import kriged_error
from ..conditioning.kriging import Kriging, by_variable
from ..conditioning.plan import ConditionedPlan, KrigingPlan
from ..core.mesh import Floats
from ..core.progress import portion, steps
from ..core.sampler import TASK_NODES, WhiteSampler, sampled
from ..core.streams import Stream, stream, structure_seed
from ..core.threads import run_tasks, runs
from ..generators.choice import AnyPlan, GeneratorChoice
from ..models.structures import Structures
from ..planning.method import Attributes
from ..planning.plan import Batch, Nodes, Plan, stored_seed

_NUGGET = -1
"""The number of the nugget among the structures, from which its seeds derive."""
_SHARE_OF_NUGGET = 0.1  # Of the time, for the progress bar.


def _mix_in(out: Floats, shares: Floats, field: Floats, workers: int) -> None:
    """Add `field` (r, ...) to each variable of `out`, times its entry of `shares`."""
    targets = out.swapaxes(0, 1).reshape(len(shares), -1)
    flat = field.reshape(-1)
    shares = shares.astype(out.dtype)

    def add(run: slice) -> None:
        for target, share in zip(targets, shares, strict=True):
            target[run] += share * flat[run]

    run_tasks(add, runs(flat.size, TASK_NODES // 4), workers, blas=False)


def _own_batch(batch: Batch, structure: int, field: int) -> Batch:
    """Return the batch with the seed of one independent field."""
    return replace(batch, seed=structure_seed(batch.seed, structure, field))


def _fields_of(root: Floats) -> list[int]:
    """Return the columns of a root that are not all 0, one for each field to draw.

    There is always one, since its NaN mark the nodes that have no position.
    """
    return np.flatnonzero(root.any(axis=0)).tolist() or [0]


@dataclass(frozen=True, eq=False)
class MixedPlan:
    """The `FieldPlan` of a `MultiSRF`, which mixes independent fields."""

    structures: Structures
    fields: Sequence[tuple[int, int, AnyPlan]]
    """For each independent field: its structure k, its column j, and its plan."""
    kriging: Kriging | None
    """Tells where the data read the fields. None if there are no data."""
    is_immutable: ClassVar[bool] = True

    def detached(self) -> Self:
        return self

    def attributes(self, seed: int) -> Attributes:
        records = [plan.attributes(seed) for *_, plan in self.fields]
        roots = self.structures.roots
        errors = sum(
            roots[k, :, j] ** 2 * record["covariance_error"]
            for (k, j, _), record in zip(self.fields, records, strict=True)
        )
        tols = [record["tol"] for record in records if "tol" in record]
        return {
            "generator": ", ".join(dict.fromkeys(r["generator"] for r in records)),
            "model": repr(self.structures.given),
            "seed": stored_seed(seed),
            "covariance_error": float(np.max(errors) + self.structures.error),
            **({"tol": max(tols)} if tols else {}),
        }

    def _nugget(self, batch: Batch, field: int) -> tuple[Floats, Floats]:
        """Return one white field of the nugget, and what it adds to the kept data.

        A node that is the same sample as an exact datum takes that datum's nugget.
        """
        batch = _own_batch(batch, _NUGGET, field)
        plan = self.fields[0][2]
        nodes = Nodes.of(self.structures.shapes[0], batch.mesh)
        mesh = nodes.mesh
        if isinstance(plan, Plan):
            mesh = plan.method.nugget_mesh(mesh)
        noise = stream(Stream.NUGGET, batch.seed, batch.members)
        white = sampled(WhiteSampler(mesh, 1), mesh.shape, noise, batch.workers)
        white = nodes.with_gaps(white).reshape(len(white), -1)
        if not self.kriging:
            return white, white[:, :0]
        samples = self.kriging.kept_samples
        assert samples is not None
        noise = stream(Stream.SAMPLE_NUGGET, batch.seed, batch.members)
        slots = noise.normal(np.arange(samples.count))
        exact, which = samples.exact_nodes(samples.exact_data.on(batch.mesh))
        white[:, exact] = slots[:, which]
        if samples.cells:
            slots = np.hstack([slots, white])
        shares = self.structures.roots[-1, :, field]
        read = [shares[own] * (x @ slots.T).T for x, own in samples.terms]
        return white, np.sum(read, axis=0)

    def sample(self, batch: Batch, *, nugget: bool = True) -> tuple[Floats, Floats]:
        """Return the fields (r, variable, *mesh shape), and the kept data (r, n)."""
        kriging = self.kriging
        roots = self.structures.roots
        units = self.structures.deviations
        count = len(batch.members)
        out = by_variable(units.size, count, batch.mesh, batch.dtype)
        variables = (
            kriging.kept_structures.variables if kriging else np.empty(0, np.intp)
        )
        readings = np.zeros((count, variables.size))
        whites = _fields_of(roots[-1]) if roots[-1].any() else []
        head = 1 - _SHARE_OF_NUGGET if whites else 1
        with portion(0, head):
            for k, j, plan in steps(self.fields):
                field, at_sites = plan.sample(_own_batch(batch, k, j))
                _mix_in(out, units * roots[k, :, j], field, batch.workers)
                if kriging and variables.size:
                    kept = kriging.kept_structures
                    read = kept.operators[k].read(field, at_sites)[:, kept.sites[k]]
                    readings += roots[k, variables, j] * read
        with portion(head, 1):
            for j in steps(whites):
                field, read = self._nugget(batch, j)
                if nugget:
                    _mix_in(out, units * roots[-1, :, j], field, batch.workers)
                readings += read
        return out, readings


def plan_mixed(
    structures: Structures,
    choices: Sequence[GeneratorChoice],
    batch: Batch,
    *,
    split: bool,
    kriging: Kriging | None = None,
    weights: Sequence[Floats] = (),
) -> MixedPlan:
    """Plan each independent field, at the data of any `kriging` too.

    `weights` holds, for each structure, the kriging weights of its sites. They tell how
    accurate a plan must be there.
    """
    fields = []
    for k, (shape, choice) in enumerate(zip(structures.shapes, choices, strict=True)):
        sites, own = (kriging.sites[k], weights[k]) if kriging else (None, None)
        for j in _fields_of(structures.roots[k]):
            plan = choice.plan(
                shape, _own_batch(batch, k, j), split=split, sites=sites, weights=own
            )
            fields.append((k, j, plan.detached()))
    return MixedPlan(structures, fields, kriging)


def weights_of_field(
    structures: Structures,
    kriging: Kriging,
    structure: int,
    field: int,
    weights: Floats,
) -> Floats:
    """Return the kriging weights (site, target) of one of the independent fields.

    A site gathers the `weights` (datum, target) of the data that lie on it, each times
    the share that this field has in the datum's variable.
    """
    kept = kriging.kept_structures
    shares = structures.roots[structure, kept.variables, field]
    sites = kept.sites[structure]
    return by_site(sites, np.zeros_like(sites), 1) @ (shares[:, None] * weights)


def _kriged_error(plan: MixedPlan, kriging: Kriging, weights: Floats) -> float | None:
    """Return the covariance error that kriging leaves, or None if it is unknown.

    Each independent field adds its own error, times the square of its share.
    """
    structures = plan.structures
    errors = np.zeros(kriging.model.variable_count)
    for k, j, field in plan.fields:
        operator = kriging.kept_structures.operators[k]
        for i, own in enumerate(np.hsplit(weights, errors.size)):
            of_sites = weights_of_field(structures, kriging, k, j, own)
            # The error bounds hold for a share of at most 1, so scale to that.
            norm = np.linalg.norm(of_sites, axis=0).max()
            if not (size := max(abs(structures.roots[k, i, j]), min(norm, 1))):
                continue
            error = field.kriged_error(operator.site_weights(of_sites / size))
            if error is None:
                return None
            error += kriged_error(operator.supports.error, of_sites / size)
            errors[i] += size**2 * error
    return float(errors.max() + structures.error)


def plan_cosimulation(
    structures: Structures,
    choices: Sequence[GeneratorChoice],
    plan: KrigingPlan,
    batch: Batch,
    *,
    split: bool,
) -> ConditionedPlan:
    """Join a cokriging to the plan of the unconditional fields."""
    kriging = plan.kriging
    # The field with the largest shares stands for all those of its structure.
    largest = np.abs(structures.roots).sum(axis=1).argmax(axis=1)
    weights = [
        operator.site_weights(
            weights_of_field(structures, kriging, k, largest[k], plan.weights)
        )
        for k, operator in enumerate(kriging.kept_structures.operators)
    ]
    mixed = plan_mixed(
        structures, choices, batch, split=split, kriging=kriging, weights=weights
    )
    error = _kriged_error(mixed, kriging, plan.weights) if plan.weights.size else None
    return ConditionedPlan.of(mixed, plan, batch.seed, error)
