"""Planning one call for facies, and reusing the costly parts of the last plan.

Facies are cut from latent Gaussian fields. A plan holds a sampler for each field, the
law of their values at the data, and the allowance: a correction of the proportions for
the cells that change when forbidden contacts are repaired.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..conditioning.cache import KrigingCache
from ..conditioning.covariances.sums.plain import no_drift
from ..conditioning.data.checks import warn_if_out_of_reach
from ..conditioning.plan import plan_conditioned
from ..core.last import Last
from ..core.mesh import Curved, Grid, Mesh, Polar
from ..core.progress import first_part
from ..generators.choice import GeneratorChoice
from ..models.covariance import Covariance
from ..planning.plan import Batch
from ..planning.planner import split_refusal
from .allowance import Allowance, solve_allowance
from .cells import Cells
from .plan import FaciesPlan, Latent, latent_batch, reach_of
from .proportions import Proportions
from .rules.thresholds import Truncation
from .wells.latent_values import LatentData
from .wells.placement import Labelled, Placed

_SHARE_OF_WELLS = 0.4
"""The share of the progress bar that preparing the law at the data takes."""


@dataclass(frozen=True, eq=False)
class Wells:
    """The labelled data, with the user's options for conditioning on them."""

    data: Labelled
    conflicts: str
    sweeps: int | None


@dataclass(frozen=True, eq=False)
class FaciesRequest:
    """All that a plan for facies depends on."""

    truncation: Truncation
    first: int
    """The code of the first category in the lowest band. Each cell starts with it."""
    covariances: Sequence[Covariance]
    choices: Sequence[GeneratorChoice]
    shares: Proportions
    wells: Wells | None
    mesh: Mesh
    latlon: bool

    @property
    def fields(self) -> list[int]:
        """The numbers of the latent fields that can affect the result.

        A field with a single band cuts nothing, and is needed only under a correlation.
        """
        splits = self.truncation.splits
        rho = self.truncation.correlation
        return [j for j, split in enumerate(splits) if rho or len(split.bands) > 1]

    def choice_of(self, field: int) -> GeneratorChoice:
        """Return the choice of generator for one latent field.

        Without data, fields that have the first field's model share its choice and its
        plan.
        """
        alike = self.covariances[field] is self.covariances[0] and not self.wells
        return self.choices[0 if alike else field]

    @property
    def can_split_cells(self) -> bool:
        """Whether the cells of the mesh allow it to be sampled in spatial chunks.

        A polar grid never does. Repairs need a window to hold the neighbours of its
        cells, which also rules out curved, latlon and unsorted grids.
        """
        mesh = self.mesh
        unsorted = isinstance(mesh, Curved) or (
            isinstance(mesh, Grid) and (self.latlon or not mesh.monotonic)
        )
        return not (isinstance(mesh, Polar) or (unsorted and reach_of(self.truncation)))

    @property
    def can_split(self) -> bool:
        """Whether both the cells and all the generators allow spatial chunks."""
        return self.can_split_cells and all(
            self.choice_of(j).can_split(self.covariances[j], self.mesh)
            for j in self.fields
        )


@dataclass(frozen=True)
class FaciesCache:
    """The costly parts of the last plan, which the next call may reuse."""

    allowance: Last[Allowance | None] = field(default_factory=Last)
    data: Last[LatentData] = field(default_factory=Last)
    krigings: dict[int, KrigingCache] = field(default_factory=dict)
    """The cached kriging of each latent field, by the field's number."""


def _allowance(request: FaciesRequest) -> Allowance | None:
    """Return the correction of the proportions for repairs, if one is needed."""
    mesh = request.mesh
    shares = request.shares
    if not (cells := Cells.of(mesh, latlon=request.latlon)):
        return None
    truncation = request.truncation
    with_data = bool(request.wells)
    return solve_allowance(
        mesh,
        cells,
        shares,
        truncation,
        request.first,
        request.covariances,
        with_data=with_data,
    )


def _latent_data(
    request: FaciesRequest,
    wells: Wells,
    allowance: Allowance | None,
    cache: FaciesCache,
    workers: int,
) -> LatentData:
    """Place the data on the mesh, and return the law of their latent values."""
    mesh = request.mesh
    shares = request.shares
    covariances = request.covariances
    splits = request.truncation.splits
    placed = Placed.on(
        mesh, wells.data, splits, shares.inside_at, wells.conflicts, covariances
    )
    if covariances:
        longest = max(covariances, key=lambda covariance: covariance.len_scale)
        warn_if_out_of_reach(longest, placed.points, mesh)
    local = shares.at(placed.points)
    absent = placed.rows[local[placed.codes, np.arange(placed.rows.size)] == 0]
    if absent.size:
        raise ValueError(
            f"The datum {wells.data.name(absent[0])} has a proportion of 0 there. "
            "Raise that, or drop the datum."
        )
    if allowance:
        local = np.array(allowance.before_repair(list(local), placed.points))

    def make() -> LatentData:
        cache.krigings.clear()  # Frees the old systems before new ones are factored.
        return LatentData(
            request.truncation, covariances, placed, local, wells.sweeps, workers
        )

    places = placed.points, placed.rows, placed.inside, placed.dropped
    return cache.data.get((covariances, places, local), make)


def _latent(
    request: FaciesRequest,
    field: int,
    data: LatentData | None,
    batch: Batch,
    cache: FaciesCache,
    *,
    split: bool,
) -> Latent:
    """Plan one latent field, conditioned if any datum constrains it."""
    covariance = request.covariances[field]
    choice = request.choice_of(field)
    batch = latent_batch(batch, field)
    deviation = math.sqrt(covariance.sill)
    if not (data and field in data.krigings):
        plan = choice.plan(covariance, batch, split=split)
        return Latent(plan.detached(), deviation, plan.attributes(batch.seed))
    dtype = None if split else batch.dtype
    own = cache.krigings.setdefault(field, KrigingCache())
    kriging = own.plan(
        data.krigings[field], request.mesh, no_drift, dtype, batch.workers
    )
    conditioned = plan_conditioned(choice, kriging, batch, split=split)
    return Latent(conditioned.detached(), deviation, conditioned.attrs)


def plan_facies(
    request: FaciesRequest,
    batch: Batch,
    cache: FaciesCache,
    workers: int,
    *,
    split: bool,
) -> FaciesPlan:
    """Return the plan of one call.

    `workers` is the number of threads that prepare the law at the data. `split` asks
    for a plan whose windows can be sampled alone, as spatial chunks.
    """
    if split and not request.can_split_cells:
        raise split_refusal("Facies on a polar, curved or unsorted grid")
    data = None
    # The cache must tell a curved grid from a list of the same nodes, which has no
    # cells and so no repairs.
    logical = request.mesh.logical if isinstance(request.mesh, Curved) else None
    inputs = request.covariances, request.mesh, logical, request.shares.fingerprint
    allowance = cache.allowance.get(inputs, lambda: _allowance(request))
    if allowance:
        allowance.warn_if_out_of_reach(list(request.shares.shares))
    if request.wells:
        with first_part(_SHARE_OF_WELLS):
            data = _latent_data(request, request.wells, allowance, cache, workers)
        data.warn_if_doubtful()
    latents = {
        j: _latent(request, j, data, batch, cache, split=split) for j in request.fields
    }
    return FaciesPlan(
        request.mesh,
        request.truncation,
        request.first,
        request.covariances,
        request.shares,
        allowance,
        data,
        latents,
        request.latlon,
    )
