"""Facies on one mesh: latent fields, conditioned, cut and mended."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from ..core.mesh import Floats, Ints, Mask, Mesh, Values
from ..core.progress import portion, steps
from ..core.sampler import TASK_NODES
from ..core.streams import latent_seed
from ..core.threads import runs
from ..generators.choice import GeneratorChoice
from ..generators.request import Attributes, Draw, Request, stored_seed
from .cells import Cells
from .classify import Classifier
from .rules.thresholds import Truncation
from .wells.latent_values import LatentData
from .wells.placement import Placed


def _data_codes(mesh: Mesh, cells: Cells | None, placed: Placed) -> Ints:
    """Return the code of the datum in each node's cell, or -1."""
    if cells is None:
        points = np.nan_to_num(mesh.points(), nan=1e100).T
        datum = KDTree(placed.points.T).query(points, distance_upper_bound=1e-100)[1]
        return np.append(placed.codes, -1).astype(np.int8)[datum]
    index, inside = cells.locate(placed.points)
    inside &= placed.inside
    inside[inside] = (
        mesh.points(cells.nodes(index[:, inside])) == placed.points[:, inside]
    ).all(axis=0)
    codes = np.full((1, *map(len, cells.axes)), -1, np.int8)
    codes[0][tuple(index[:, inside])] = placed.codes[inside]
    return cells.to_nodes(codes).reshape(mesh.shape)


@dataclass(frozen=True, eq=False)
class FaciesSampler:
    truncation: Truncation
    first: int
    """The category of the lowest bands."""
    models: Sequence[gs.CovModel]
    choices: Sequence[GeneratorChoice]
    data: LatentData | None
    latlon: bool

    def _latent(
        self, number: int, seed: int, request: Request, at_data: Floats
    ) -> Draw:
        """Return one of the independent fields, at unit variance."""
        model, seed = self.models[number], latent_seed(seed, number)
        request = replace(request, dtype=np.dtype(np.float32))
        deviation = math.sqrt(model.sill)
        if self.data and number in self.data.conditioners:
            conditioner, choice = self.data.conditioners[number], self.choices[number]
            draw = conditioner.draw(choice, seed, request, deviation * at_data)
        else:
            same_plan = model is self.models[0] and not self.data
            draw = self.choices[0 if same_plan else number].draw(model, seed, request)
        if deviation != 1:
            draw.values /= deviation
        return draw

    @property
    def _fields(self) -> list[int]:
        """The latent fields that matter."""
        splits, rho = self.truncation.splits, self.truncation.correlation
        return [j for j, split in enumerate(splits) if rho or len(split.bands) > 1]

    def plan(self, seed: int, request: Request) -> Draw:
        none = np.empty(0)
        records = [self._latent(j, seed, request, none).attrs for j in self._fields]
        return Draw(none, _merged(records, seed))

    def draw(
        self, seed: int, request: Request, proportions: Sequence[Values], inside: Mask
    ) -> Draw:
        mesh, members, rho = request.mesh, request.members, self.truncation.correlation
        edges, cells = self.truncation.edges(proportions), Cells.of(mesh, self.latlon)
        pinned = _data_codes(mesh, cells, self.data.placed) if self.data else None
        at_data, head = {}, 0.5 * bool(self.data)
        if self.data:
            with portion(0, head):
                at_data = self.data.sample(seed, members, request.workers)
        codes: np.ndarray = np.empty((len(members), *mesh.shape), np.int8)
        repairs, records = [], {}

        def sample_batch(run: slice) -> None:
            batch = replace(request, members=members[run])
            classes = Classifier(codes[run].shape, self.first, inside, pinned, cells)
            before: Floats | float = 0.0
            for j in steps(self._fields):
                latent = self._latent(j, seed, batch, at_data.get(j, np.empty(0))[run])
                records[j], values = latent.attrs, latent.values
                if rho and j:
                    values = rho * before + math.sqrt(1 - rho**2) * values
                before = values if rho else 0.0
                classes.apply(self.truncation.splits[j], values, edges[j])
            codes[run] = classes.codes
            repairs.append(classes.repairs)

        with portion(head, 1):
            for run in steps(runs(len(members), 32 * TASK_NODES // mesh.size)):
                sample_batch(run)
        attrs = _merged(list(records.values()), seed)
        return Draw(codes, {**attrs, "repaired_cells": sum(repairs)})


def _merged(records: list[Attributes], seed: int) -> Attributes:
    return {
        "seed": stored_seed(seed),
        "generator": ", ".join(dict.fromkeys(r["generator"] for r in records))
        or "none",
        "covariance_error": max((r["covariance_error"] for r in records), default=0.0),
        **next(({"tol": r["tol"]} for r in records if "tol" in r), {}),
    }
