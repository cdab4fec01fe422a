"""Sampling facies on one mesh, by truncated Gaussian (plurigaussian) simulation.

The rule cuts each latent Gaussian field Z into bands, at thresholds t:

    a node x lies in band k  where  t_k(x) < Z(x) <= t_(k+1)(x)

With data, Markov chains first draw latent values that fit the labels, and the fields
are conditioned on those. Where neighbouring cells skip a band, which would be a
forbidden contact, one of them is repaired. A code is the index of a category.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..conditioning.plan import ConditionedPlan
from ..core.last import Last
from ..core.mesh import Floats, Grid, Ints, Mesh, window
from ..core.progress import portion, steps
from ..core.sampler import TASK_NODES
from ..core.streams import latent_seed
from ..core.threads import runs
from ..generators.choice import AnyPlan
from ..labels.maps import columns_of
from ..models.covariance import Covariance
from ..planning.method import Attributes
from ..planning.plan import Batch, stored_seed
from .allowance import Allowance
from .cells import Cells
from .classify import Classifier
from .proportions import Proportions
from .repair import repair_reach
from .rules.thresholds import Truncation
from .wells.latent_values import LatentData
from .wells.placement import Placed

Draws = Last[dict[int, Floats]]
"""A cache of the latent values at the data, by field, shared by one call's chunks."""

SCRATCH = 24.0
"""The working memory for each node, in bytes."""
_VALUES_AT_ONCE = 32 * TASK_NODES
"""Members are sampled in groups of at most so many values, or else one by one."""
_SHARE_OF_CHAINS = 0.5
"""The share of the progress bar that the Markov chains at the data take."""


def _data_codes(mesh: Mesh, cells: Cells | None, placed: Placed) -> Ints:
    """Return the code of the datum in each node's cell, or -1."""
    if cells is None:
        points = np.nan_to_num(mesh.points(), nan=1e100).T
        datum = KDTree(placed.points.T).query(points, distance_upper_bound=1e-100)[1]
        return np.append(placed.codes, -1).astype(np.int8)[datum]
    index, inside = cells.locate(placed.points)
    inside &= placed.inside
    nodes = mesh.points(cells.nodes(index[:, inside]))
    inside[inside] = (nodes == placed.points[:, inside]).all(axis=0)
    codes = np.full((1, *map(len, cells.axes)), -1, np.int8)
    codes[0][tuple(index[:, inside])] = placed.codes[inside]
    return cells.to_nodes(codes).reshape(mesh.shape)


@dataclass(frozen=True, eq=False)
class Latent:
    """The plan that samples one independent latent field."""

    plan: AnyPlan | ConditionedPlan
    deviation: float
    """The square root of the model's sill."""
    attrs: Attributes

    def sample(self, batch: Batch, at_data: Floats | None) -> Floats:
        """Return the field (realization, *mesh shape), scaled to unit variance.

        `at_data` (realization, n) are its values at the data, at unit variance too.
        """
        if isinstance(self.plan, ConditionedPlan):
            assert at_data is not None
            values = self.plan.sample(batch, self.deviation * at_data)[:, 0]
        else:
            values = self.plan.sample(batch)[0]
        if self.deviation != 1:
            values /= self.deviation
        return values


def latent_batch(batch: Batch, number: int) -> Batch:
    """Return the batch for one latent field, which has its own seed and is float32."""
    return replace(
        batch, seed=latent_seed(batch.seed, number), dtype=np.dtype(np.float32)
    )


@dataclass(frozen=True, eq=False)
class FaciesPlan:
    """All that is needed to sample facies on one mesh, or on windows of it."""

    mesh: Mesh
    truncation: Truncation
    first: int
    """The code of the first category in the lowest band. Each cell starts with it."""
    covariances: Sequence[Covariance]
    shares: Proportions
    allowance: Allowance | None
    """The correction of the proportions for repairs, or None if none is needed."""
    data: LatentData | None
    latents: Mapping[int, Latent]
    """The latent fields that can affect the result, by their number."""
    latlon: bool

    @property
    def reach(self) -> int:
        return reach_of(self.truncation)

    def attributes(self, seed: int) -> Attributes:
        """Return the attributes of the result, with the largest error of any field."""
        records = [latent.attrs for latent in self.latents.values()]
        generators = ", ".join(dict.fromkeys(r["generator"] for r in records))
        error = max((r["covariance_error"] for r in records), default=0.0)
        attrs = {"seed": stored_seed(seed), "generator": generators or "none"}
        tols = ({"tol": r["tol"]} for r in records if "tol" in r)
        return {**attrs, "covariance_error": error, **next(tols, {})}

    def codes(self, draws: Draws, batch: Batch) -> Ints:
        """Return the codes of one chunk of a lazy result.

        Repairs depend on nearby cells, so a wider window is sampled and then cropped.
        """
        mesh = batch.mesh
        reach = self.reach
        if not (isinstance(mesh, Grid) and mesh.box and reach):
            return self.sample(draws, batch)[0]
        whole = mesh.whole
        wider = tuple(
            slice(max(run.start - reach, 0), min(run.stop + reach, count))
            for run, count in zip(mesh.box, whole.shape, strict=True)
        )
        core = (
            slice(run.start - outer.start, run.stop - outer.start)
            for run, outer in zip(mesh.box, wider, strict=True)
        )
        codes = self.sample(
            draws, replace(batch, mesh=window(whole, whole.shape, wider))
        )[0]
        return codes[:, *core]

    def sample(self, draws: Draws, batch: Batch) -> tuple[Ints, int]:
        """Return the codes (realization, *mesh shape), and the count of repairs."""
        mesh = batch.mesh
        members = batch.members
        rho = self.truncation.correlation
        shares, inside = self.shares.on(mesh)
        if self.allowance:
            shares = self.allowance.before_repair(shares, columns_of(mesh))
        edges = self.truncation.edges(shares)
        cells = Cells.of(mesh, latlon=self.latlon)
        pinned = _data_codes(mesh, cells, self.data.placed) if self.data else None
        at_data = {}
        head = _SHARE_OF_CHAINS if self.data else 0.0
        if self.data:
            with portion(0, head):
                draw = partial(self.data.sample, batch.seed, members, batch.workers)
                at_data = draws.get(members, draw)
        codes: np.ndarray = np.empty((len(members), *mesh.shape), np.int8)

        def sample_members(run: slice) -> int:
            some = replace(batch, members=members[run])
            classes = Classifier(codes[run].shape, self.first, inside, pinned, cells)
            before: Floats | float = 0.0
            for j, latent in steps([*self.latents.items()]):
                given = at_data[j][run] if j in at_data else None
                values = latent.sample(latent_batch(some, j), given)
                if rho and j:
                    values = rho * before + math.sqrt(1 - rho**2) * values
                before = values if rho else 0.0
                classes.apply(self.truncation.splits[j], values, edges[j])
            codes[run] = classes.codes
            return classes.repairs

        with portion(head, 1):
            batches = runs(len(members), _VALUES_AT_ONCE // mesh.size)
            repairs = sum(map(sample_members, steps(batches)))
        return codes, repairs


def reach_of(truncation: Truncation) -> int:
    """Return the distance, in cells, over which repairs can depend on other cells."""
    return sum(repair_reach(len(split.bands)) for split in truncation.splits)
