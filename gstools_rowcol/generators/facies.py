"""Facies on one mesh: latent fields, conditioned, cut and mended."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from ..accuracy import warn_accuracy
from ..sampling.facies.cells import Cells
from ..sampling.facies.classify import Classifier
from ..sampling.facies.truncation import Truncation
from ..sampling.mesh import Ints, Mesh
from ..sampling.sampler import TASK_NODES
from ..sampling.threads import runs
from .base import Draw, Request
from .choice import GeneratorChoice
from .facies_data import Placed
from .latent import LatentData, latent_fields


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
    placed: Placed | None
    latent_data: LatentData | None
    sweeps: int

    def draw(
        self, seed: int, request: Request, proportions: Sequence[Any], inside: Any
    ) -> Draw:
        mesh, members, count = request.mesh, request.members, len(proportions)
        if request.known is not None:
            inside = inside & request.known
        edges, cells = self.truncation.edges(proportions), Cells.of(mesh)
        data = _data_codes(mesh, cells, self.placed) if self.placed else None
        conditioners, at_data = {}, {}
        if self.latent_data:
            conditioners = self.latent_data.conditioners
            at_data = self.latent_data.sample(
                seed, members, self.sweeps, request.workers
            )
        codes: np.ndarray = np.empty((len(members), *mesh.shape), np.int8)
        changed, moved, records = 0, np.zeros(count), {}
        for run in runs(len(members), 32 * TASK_NODES // mesh.size):
            batch = replace(request, members=members[run], dtype=np.dtype(np.float32))
            values = {j: values[run] for j, values in at_data.items()}
            fields = latent_fields(
                self.truncation,
                self.models,
                self.choices,
                conditioners,
                values,
                seed,
                batch,
            )
            classes = Classifier(codes[run].shape, self.first, inside, data, cells)
            for j, latent in enumerate(fields):
                if latent:
                    records[j] = latent.attrs
                    classes.apply(self.truncation.splits[j], latent.values, edges[j])
            codes[run] = classes.codes
            if classes.codes is not classes.unrepaired:
                differ = classes.codes != classes.unrepaired
                changed += int(differ.sum())
                moved += np.bincount(classes.codes[differ], minlength=count)
                moved -= np.bincount(classes.unrepaired[differ], minlength=count)
        if (
            changed
            and (shift := np.abs(moved).max() / np.count_nonzero(codes >= 0)) > 0.01
        ):
            warn_accuracy(
                f"Keeping the forbidden pairs apart changed {changed:,} cells, which "
                f"moved a proportion by {100 * shift:.1f} points. Use finer cells, "
                "or a smoother or longer latent model."
            )
        return Draw(
            codes, {**_merged(list(records.values())), "repaired_cells": changed}
        )


def _merged(records: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "generator": ", ".join(dict.fromkeys(r["generator"] for r in records))
        or "none",
        "covariance_error": max((r["covariance_error"] for r in records), default=0.0),
        **next(({"tol": r["tol"]} for r in records if "tol" in r), {}),
    }
