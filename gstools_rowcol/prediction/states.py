"""The kriged fields of many states of the chains, which draw data within bounds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..conditioning.moments import DualValues, Moments
from ..conditioning.variance.targets import Targets
from ..core.mesh import Floats, Ints
from ..core.progress import portion, steps
from ..core.threads import blas_threads, runs

_STATES = (1000, 40_000)
"""The fewest and the most states. A probability errs by up to 0.5 / sqrt(states)."""
_VALUES_OF_THE_CHAINS = 4e6
_VALUES_AT_THE_TARGETS = 2e8
"""The aims for states x bounded data and for states x targets, within `_STATES`."""
_VALUES_AT_ONCE = 1 << 23


@dataclass(frozen=True, eq=False)
class KrigedStates:
    """Gives the kriged field of each state, less that of the states' mean."""

    basis: DualValues
    coefficients: Floats | None
    """(state, basis), or None if the basis is the states themselves."""

    @classmethod
    def of(cls, moments: Moments, targets: int) -> Self:
        """Draw as many states as suit this number of `targets`."""
        bounded = moments.bounded
        assert bounded is not None
        drawn = np.clip(_VALUES_OF_THE_CHAINS / bounded.attrs["bounded_data"], *_STATES)
        rows, states = bounded.settled_states(int(drawn))
        count = np.clip(
            _VALUES_AT_THE_TARGETS // max(targets, 1), _STATES[0], len(states)
        )
        chosen = np.linspace(0, len(states) - 1, int(count)).astype(int)
        mean = bounded.moments[0]
        shifts = states[chosen] - mean[rows]
        is_narrow = rows.size < len(shifts)
        values = np.zeros((min(shifts.shape), mean.size))
        values[:, rows] = np.eye(rows.size) if is_narrow else shifts
        return cls(moments.solved(values), shifts if is_narrow else None)

    def at(self, targets: Targets) -> Iterator[tuple[Ints, Floats]]:
        """Yield batches of the targets, each with its fields (variable, state, m)."""
        count = len(
            self.basis.values if self.coefficients is None else self.coefficients
        )
        length = _VALUES_AT_ONCE // (count * len(targets.prior))
        for run in steps(runs(targets.count, length)):
            which = np.arange(run.start, run.stop)
            with portion(0, 0):
                fields = self.basis.at(targets.take(which)).swapaxes(0, 1)
            if self.coefficients is not None:
                with blas_threads(targets.workers):
                    fields = self.coefficients @ fields
            yield which, fields
