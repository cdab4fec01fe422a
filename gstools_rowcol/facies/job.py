"""One call for facies: the data in their cells, and a margin round each chunk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import gstools as gs
import numpy as np

from ..conditioning.data_checks import warn_if_out_of_reach
from ..core.arguments import SeedOrKeep, seed_as_int
from ..core.mesh import Curved, Grid, Mesh, Polar, window
from ..generators.choice import CannotSplit
from ..generators.request import Draw, Request
from ..labels.maps import columns_of
from ..models.inspection import fingerprint
from .allowance import Allowance
from .proportions import Proportions
from .repair import repair_reach
from .rules.thresholds import Truncation
from .sampler import FaciesSampler
from .wells.latent_values import LatentData
from .wells.placement import Labelled, Placed


class Wells:
    """The data, and the law of their latent values, which is kept between calls."""

    def __init__(self, data: Labelled, conflicts: str, sweeps: int | None) -> None:
        self.data, self.conflicts, self._sweeps = data, conflicts, sweeps
        self._kept: tuple[Any, LatentData] | None = None

    def on(
        self,
        mesh: Mesh,
        truncation: Truncation,
        models: Sequence[gs.CovModel],
        shares: Proportions,
        allowance: Allowance | None,
        workers: int,
    ) -> LatentData:
        placed = Placed.on(
            mesh,
            self.data,
            truncation.splits,
            shares.inside_at,
            self.conflicts,
            models,
        )
        if models:
            longest = max(models, key=lambda model: model.len_scale)
            warn_if_out_of_reach(longest, placed.points, mesh)
        local = shares.at(placed.points)
        absent = placed.rows[local[placed.codes, np.arange(placed.rows.size)] == 0]
        if absent.size:
            raise ValueError(
                f"The datum {self.data.name(absent[0])} has a proportion of 0 there. "
                "Raise that, or drop the datum."
            )
        if allowance:
            local = np.array(allowance.before_repair(list(local), placed.points))
        arrays = placed.points, placed.rows, placed.inside, local
        key = [
            *map(fingerprint, models),
            placed.dropped,
            *(a.tobytes() for a in arrays),
        ]
        if not self._kept or self._kept[0] != key:
            edges = truncation.edges(list(local))
            self._kept = None  # Frees the old factors before the new ones are made.
            self._kept = (
                key,
                LatentData(truncation, models, placed, edges, self._sweeps, workers),
            )
        self._kept[1].warn_if_unsettled()
        return self._kept[1]


@dataclass(frozen=True, eq=False)
class FaciesJob:
    sampler: FaciesSampler
    shares: Proportions
    allowance: Allowance | None
    scratch = 24.0

    def draw(self, seed: SeedOrKeep, request: Request) -> Draw:
        seed = seed_as_int(seed)
        mesh, splits = request.mesh, self.sampler.truncation.splits
        reach = sum(repair_reach(len(split.bands)) for split in splits)
        if request.stage == "plan":
            unsorted = isinstance(mesh, Curved) or (
                isinstance(mesh, Grid) and (self.sampler.latlon or not mesh.monotonic)
            )
            if request.split and (isinstance(mesh, Polar) or (reach and unsorted)):
                raise CannotSplit("Facies on a polar, curved or unsorted grid", "")
            if mesh.size <= 1 << 24:  # Larger maps are checked chunk by chunk.
                self.shares.on(mesh)
            draw = self.sampler.plan(seed, request)
            draw.attrs.update({} if reach else {"repaired_cells": 0})
            return draw
        core: Any = ...
        if isinstance(mesh, Grid) and mesh.box and reach:
            whole = mesh.whole
            ends = zip(mesh.box, whole.shape, strict=True)
            box = tuple(
                slice(max(r.start - reach, 0), min(r.stop + reach, n)) for r, n in ends
            )
            core = (
                ...,
                *(
                    slice(r.start - b.start, r.stop - b.start)
                    for r, b in zip(mesh.box, box, strict=True)
                ),
            )
            request = replace(request, mesh=window(whole, whole.shape, box))
        shares, inside = self.shares.on(request.mesh)
        if self.allowance:
            shares = self.allowance.before_repair(shares, columns_of(request.mesh))
        draw = self.sampler.draw(seed, request, shares, inside)
        draw.values = draw.values[core]
        return draw
