"""Markov chains that draw data within bounds, and the checks of those chains.

The data are z = F u, for standard normal u, and must keep low <= z <= high. Censored
values and the labels of facies are both of this kind: a truncated multivariate normal.
Each realization has a chain of its own, so it depends on no other. A chain's length is
counted in *sweeps*, each of which moves all the data once.
"""

from collections.abc import Callable, Collection

import numpy as np

from ...core.accuracy import warn_accuracy
from ...core.mesh import Floats
from ...core.noise import Noise
from ...core.threads import blas_threads
from ...methods.truncated_normal.chains import (
    IMPLAUSIBLE,
    MOST_SHARE_OF_START,
    TruncatedNormal,
)
from ...methods.truncated_normal.interior import Unattainable

Conflict = Callable[[np.ndarray, str], str]
"""A function that writes the message about bounds that clash.

It takes the two rows of F that clash most, and words such as "cannot be met".
"""


class Chains:
    """The chains of one truncated normal law, and the length that they need."""

    def __init__(
        self,
        factor: Floats,
        bounds: Floats,
        conflict: Conflict,
        *,
        sweeps: int | None = None,
        workers: int,
        blas_workers: int = 1,
    ) -> None:
        """Take the factor F (n, rank) and the `bounds` (2, n). Raise if they clash.

        Without `sweeps`, pilot chains find the length. The chains magnify rounding,
        which depends on the number of BLAS threads, so by default BLAS gets only one.
        """
        try:
            with blas_threads(blas_workers):
                self._law = TruncatedNormal(factor, bounds[0], bounds[1], workers)
        except Unattainable as error:
            message = conflict(_most_pressed(error.pressure), "cannot be met")
            raise ValueError(message) from None
        self._doubt = None
        if self._law.strain > IMPLAUSIBLE:
            self._doubt = conflict(
                _most_pressed(self._law.pressure), "are most unlikely"
            )
        self.sweeps, self.memory = self._law.check(sweeps, workers)
        """The length of a chain, and the share of its start that it then remembers."""

    @property
    def start(self) -> Floats:
        """Values (n,) that agree with each other and with the bounds."""
        return self._law.start

    def sample(self, noise: Noise, workers: int) -> Floats:
        """Return one draw (realization, n) for each realization of the `noise`."""
        return self._law.sample(noise, self.sweeps, workers)

    def settled_states(self, count: int, workers: int) -> Floats:
        """Return `count` or more states (state, n) of chains with a fixed seed."""
        return self._law.settled(count, self.sweeps, workers)

    def warn_if_unlikely(self) -> None:
        """Warn if only values that the model makes very rare can meet the bounds."""
        if self._doubt:
            warn_accuracy(self._doubt)


def _most_pressed(pressure: np.ndarray) -> np.ndarray:
    """Return the two data whose bounds push hardest against the normal law."""
    return np.argsort(pressure)[-2:]


def attributes_of(chains: Collection[Chains], sweeps: int = 0) -> dict[str, float]:
    """Return the length and the memory of the chains, as attributes for a result.

    Each is the largest among the `chains`. Without any, the length is `sweeps`.
    """
    return {
        "sweeps": max((each.sweeps for each in chains), default=sweeps),
        "chain_memory": max((each.memory for each in chains), default=0.0),
    }


def warn_if_doubtful(chains: Collection[Chains], consequence: str) -> None:
    """Warn of bounds that are very unlikely, and of chains that are too short.

    `consequence` ends the second warning, and says what may be wrong in the result.
    """
    for each in chains:
        each.warn_if_unlikely()
    attrs = attributes_of(chains)
    if attrs["chain_memory"] > MOST_SHARE_OF_START:
        warn_accuracy(
            f"After {attrs['sweeps']} sweep(s), the chains at the data still remember "
            f"{attrs['chain_memory']:.0%} of their start, so {consequence}"
        )
