"""The latent fields of a truncation, given the labels at the data."""

import math
from collections.abc import Sequence
from typing import Any

import gstools as gs
import numpy as np

from ...conditioning.conditioner import Conditioner, Design
from ...core.accuracy import warn_accuracy
from ...core.mesh import Floats, Ints
from ...core.progress import steps
from ...core.streams import Stream, latent_seed, stream
from ...core.threads import blas_threads
from ..rules.thresholds import Edges, Truncation
from .chains import TruncatedNormal, Unattainable
from .placement import Placed

_IMPLAUSIBLE = 100.0
_DETERMINED = 1e-9
"""Labels say nothing about finer differences, which would only swell the weights."""


class LatentData:
    """The law of the independent fields at the data, and their kriging from there."""

    def __init__(
        self,
        truncation: Truncation,
        models: Sequence[gs.CovModel],
        placed: Placed,
        edges: Edges,
    ) -> None:
        self.placed, self._rho = placed, truncation.correlation
        self._models = models
        self._latest: tuple[Any, dict[int, Floats]] = None, {}
        self._rows: dict[int, Ints] = {}
        self.conditioners: dict[int, Conditioner] = {}
        factors, bounds = {}, {}
        for j, (split, model) in enumerate(zip(truncation.splits, models, strict=True)):
            bands = split.band_of(placed.codes)
            rows = np.flatnonzero(bands >= 0)
            if rows.size and (len(split.bands) > 1 or self._rho):
                table = np.array(np.broadcast_arrays(bands, *edges[j])[1:])
                bounds[j] = table[[bands[rows], bands[rows] + 1], rows]
                errors = np.full(rows.size, model.nugget)
                design = Design(
                    placed.points[:, rows], errors, np.empty((rows.size, 0)), True
                )
                # The chains can magnify rounding, which depends on the threads.
                with blas_threads(1):
                    self.conditioners[j] = Conditioner(model, design, 1, _DETERMINED)
                    factors[j] = self.conditioners[j].data_factor() / math.sqrt(
                        model.sill
                    )
                self._rows[j] = rows
        self._coupled = bool(self._rho) and 1 in factors
        if self._coupled:
            first, second = factors[0], factors.pop(1) * math.sqrt(1 - self._rho**2)
            corner = np.zeros((len(first), second.shape[1]))
            factors[0] = np.block(
                [[first, corner], [self._rho * first[self._rows[1]], second]]
            )
            bounds[0] = np.hstack([bounds[0], bounds[1]])
        with blas_threads(1):
            self._laws = {j: self._law(j, factors[j], *bounds[j]) for j in factors}

    def _law(
        self, field: int, factor: Floats, low: Floats, high: Floats
    ) -> TruncatedNormal:
        rows = np.r_[self._rows[field], self._rows[1] if self._coupled else []].astype(
            int
        )

        def complaint(pressure: np.ndarray) -> str:
            worst = self.placed.rows[rows[np.argsort(pressure)[-2:]]]
            return (
                f"The labels change faster than {self._models[field]} can, most of all "
                f"near {self.placed.data.name(*worst)}. Give that latent model a "
                "small nugget, a shorter length scale or a rougher shape."
            )

        try:
            law = TruncatedNormal(factor, low, high)
        except Unattainable as error:
            raise ValueError(complaint(error.pressure)) from None
        if law.strain > _IMPLAUSIBLE:
            warn_accuracy(complaint(law.pressure))
        return law

    def sample(
        self, seed: int, members: range, sweeps: int, workers: int
    ) -> dict[int, Floats]:
        """Return each independent field at its data (realization, n), at unit sill."""
        key, values = self._latest
        if key == (seed, members, sweeps):  # As for the next chunk in space.
            return values
        values = {
            j: law.sample(
                stream(Stream.CHAINS, latent_seed(seed, j), members),
                sweeps,
                workers,
            )
            for j, law in steps([*self._laws.items()])
        }
        if self._coupled:
            values[0], mixed = np.hsplit(values[0], [self._rows[0].size])
            shared = self._rho * values[0][:, self._rows[1]]
            values[1] = (mixed - shared) / math.sqrt(1 - self._rho**2)
        self._latest = (seed, members, sweeps), values
        return values
