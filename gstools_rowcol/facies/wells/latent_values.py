"""Drawing the values of the latent Gaussian fields at labelled data.

A label tells only between which two thresholds each latent value lies. So the values of
one field at the data follow a truncated multivariate normal,

    z = F u,    low <= z <= high

with u standard normal, and F a Cholesky factor of the data's correlation matrix. Markov
chains draw z. Two correlated fields, Z1 = Y1 and Z2 = rho Y1 + sqrt(1 - rho^2) Y2, are
drawn together, and then turned back into the independent Y1 and Y2.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...conditioning.data.observations import Observations
from ...conditioning.kriging import Kriging
from ...conditioning.model import KrigingModel
from ...conditioning.solvers.chains import Chains, attributes_of, warn_if_doubtful
from ...conditioning.solvers.choice import dense_system
from ...conditioning.solvers.dense import DenseSystem
from ...core.mesh import Floats, Ints
from ...core.progress import steps
from ...core.streams import Stream, latent_seed, stream
from ...methods.truncated_normal.chains import (
    DETERMINED,
)
from ...models.covariance import Covariance
from ..rules.thresholds import Truncation
from .placement import Placed

_MANY_DATA = 3000
"""Up to so many data, BLAS gets one thread, so that threads cannot change a result."""
_SOLVER = partial(dense_system, determined=DETERMINED)
"""The chains need the dense factor, without data that the others nearly determine."""


class LatentData:
    """The law of the independent latent fields at the data, given the labels.

    `krigings` holds the kriging system of each field that the data constrain.
    """

    def __init__(
        self,
        truncation: Truncation,
        models: Sequence[Covariance],
        placed: Placed,
        shares: Floats,
        sweeps: int | None,
        workers: int,
    ) -> None:
        """Factor the kriging system of each field, and prepare its chains.

        `shares` (category, datum) are the proportions that set the thresholds, before
        any repair of forbidden contacts.
        """
        edges = truncation.edges(list(shares))
        self.placed = placed
        self._rho = truncation.correlation
        self._models = models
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
                data = Observations.exact_at(
                    KrigingModel.of_one(model), placed.points[:, rows]
                )
                self.krigings[j] = Kriging(data, threads, _SOLVER, tables=False)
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
        self._chains = {
            j: Chains(
                factors[j],
                bounds[j],
                partial(self._conflict, j),
                sweeps=sweeps,
                workers=workers,
                blas_workers=threads,
            )
            for j in factors
        }
        of_chains = attributes_of(self._chains.values(), sweeps or 0)
        self.attrs = {"dropped_data": placed.dropped, **of_chains}

    def warn_if_doubtful(self) -> None:
        warn_if_doubtful(
            self._chains.values(),
            "the facies near the data may have the wrong odds. Pass a larger sweeps=, "
            "or give the latent model a small nugget.",
        )

    def _conflict(self, field: int, most_pressed: Ints, problem: str) -> str:
        """Return the message for labels that a latent field can hardly honour."""
        rows = np.concatenate(
            [self._rows[j] for j in ([0, 1] if self._coupled else [field])]
        )
        worst = self.placed.rows[rows[most_pressed]]
        return (
            f"The labels change faster than {self._models[field].given} can, most of "
            f"all near {self.placed.data.name(*worst)}, so they {problem}. Give that "
            "latent model a small nugget, a shorter length scale or a rougher shape."
        )

    def sample(self, seed: int, members: range, workers: int) -> dict[int, Floats]:
        """Return each independent field at its data (realization, n), at unit sill."""
        values = {}
        for j, chains in steps([*self._chains.items()]):
            noise = stream(Stream.CHAINS, latent_seed(seed, j), members)
            values[j] = chains.sample(noise, workers)
        if self._coupled:
            values[0], mixed = np.hsplit(values[0], [self._rows[0].size])
            shared = self._rho * values[0][:, self._shared]
            values[1] = (mixed - shared) / math.sqrt(1 - self._rho**2)
        return {j: some[:, self._unsorted[j]] for j, some in values.items()}
