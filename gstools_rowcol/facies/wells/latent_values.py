"""The latent fields of a truncation, given the labels at the data."""

import math
from collections.abc import Sequence

import numpy as np

from ...conditioning.data.observations import Design
from ...conditioning.kriging import Kriging
from ...conditioning.solvers.dense import DenseSystem
from ...core.accuracy import warn_accuracy
from ...core.mesh import Floats, Ints
from ...core.progress import steps
from ...core.streams import Stream, latent_seed, stream
from ...core.threads import blas_threads
from ...methods.truncated_normal.chains import (
    DETERMINED,
    IMPLAUSIBLE,
    MOST_MEMORY,
    TruncatedNormal,
)
from ...methods.truncated_normal.interior import Unattainable
from ...models.covariance import Covariance
from ..rules.thresholds import Truncation
from .placement import Placed

_MANY_DATA = 3000


class LatentData:
    """The law of the independent fields at the data, and their kriging from there."""

    def __init__(
        self,
        truncation: Truncation,
        models: Sequence[Covariance],
        placed: Placed,
        shares: Floats,
        sweeps: int | None,
        workers: int,
    ) -> None:
        """`shares` (category, datum) are the proportions before any repair."""
        self._shares = shares
        edges = truncation.edges(list(shares))
        self.placed = placed
        self._rho = truncation.correlation
        self._models = models
        self._latest: tuple[object, dict[int, Floats]] = None, {}
        self._rows: dict[int, Ints] = {}
        self.krigings: dict[int, Kriging] = {}
        self._unsorted: dict[int, Ints] = {}
        factors = {}
        bounds = {}
        # The chains can magnify rounding, which depends on the threads.
        threads = workers if placed.codes.size > _MANY_DATA else 1
        for j, (split, model) in enumerate(zip(truncation.splits, models, strict=True)):
            bands = split.band_of(placed.codes)
            rows = np.flatnonzero(bands >= 0)
            if rows.size and (len(split.bands) > 1 or self._rho):
                errors = np.full(rows.size, model.nugget)
                exact = np.ones(rows.size, bool)
                design = Design(
                    placed.points[:, rows], errors, np.empty((rows.size, 0)), exact
                )
                self.krigings[j] = Kriging(model, design, threads, DETERMINED)
                system = self.krigings[j].system
                unit = math.sqrt(model.sill)
                assert isinstance(system, DenseSystem)
                factors[j] = system.factor if unit == 1 else system.factor / unit
                self._rows[j] = rows = rows[system.order]
                self._unsorted[j] = np.argsort(system.order)
                table = np.array(np.broadcast_arrays(bands, *edges[j])[1:])
                bounds[j] = table[[bands[rows], bands[rows] + 1], rows]
        self._coupled = bool(self._rho) and 1 in factors
        if self._coupled:
            first = factors[0]
            second = factors.pop(1) * math.sqrt(1 - self._rho**2)
            corner = np.zeros((len(first), second.shape[1]))
            self._shared = self._unsorted[0][self._rows[1]]
            factors[0] = np.block(
                [[first, corner], [self._rho * first[self._shared], second]]
            )
            bounds[0] = np.hstack([bounds[0], bounds[1]])
        with blas_threads(threads):
            self._laws = {
                j: self._law(j, factors[j], bounds[j], workers) for j in factors
            }
        checks = {j: law.check(sweeps, workers) for j, law in self._laws.items()}
        self._sweeps = {j: length for j, (length, _) in checks.items()}
        self.attrs = {
            "dropped_data": placed.dropped,
            "sweeps": max(self._sweeps.values(), default=sweeps or 0),
            "chain_memory": max((memory for _, memory in checks.values()), default=0.0),
        }

    def serves(self, placed: Placed, shares: Floats) -> bool:
        """Tell whether it is the law of these data too, under the same models."""
        old, new = ((p.points, p.rows, p.inside) for p in (self.placed, placed))
        same = all(map(np.array_equal, (*old, self._shares), (*new, shares)))
        return same and placed.dropped == self.placed.dropped

    def warn_if_unsettled(self) -> None:
        if self.attrs["chain_memory"] > MOST_MEMORY:
            warn_accuracy(
                f"After {self.attrs['sweeps']} sweep(s), the chains at the data still "
                f"remember {self.attrs['chain_memory']:.0%} of their start, so the "
                "facies near the data may have the wrong odds. Pass a larger sweeps=, "
                "or give the latent model a small nugget."
            )

    def _law(
        self, field: int, factor: Floats, bounds: Floats, workers: int
    ) -> TruncatedNormal:
        rows = np.r_[self._rows[field], self._rows[1] if self._coupled else []].astype(
            int
        )

        def complaint(pressure: np.ndarray) -> str:
            worst = self.placed.rows[rows[np.argsort(pressure)[-2:]]]
            return (
                f"The labels change faster than {self._models[field].given} can, most "
                f"of all near {self.placed.data.name(*worst)}. Give that latent model "
                "a small nugget, a shorter length scale or a rougher shape."
            )

        try:
            law = TruncatedNormal(factor, bounds[0], bounds[1], workers)
        except Unattainable as error:
            raise ValueError(complaint(error.pressure)) from None
        if law.strain > IMPLAUSIBLE:
            warn_accuracy(complaint(law.pressure))
        return law

    def sample(self, seed: int, members: range, workers: int) -> dict[int, Floats]:
        """Return each independent field at its data (realization, n), at unit sill."""
        key, values = self._latest
        if key == (seed, members):  # As for the next chunk in space.
            return values
        values = {}
        for j, law in steps([*self._laws.items()]):
            noise = stream(Stream.CHAINS, latent_seed(seed, j), members)
            values[j] = law.sample(noise, self._sweeps[j], workers)
        if self._coupled:
            values[0], mixed = np.hsplit(values[0], [self._rows[0].size])
            shared = self._rho * values[0][:, self._shared]
            values[1] = (mixed - shared) / math.sqrt(1 - self._rho**2)
        values = {j: some[:, self._unsorted[j]] for j, some in values.items()}
        self._latest = (seed, members), values
        return values
