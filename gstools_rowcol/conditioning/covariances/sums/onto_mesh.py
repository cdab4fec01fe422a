"""The kriged field on a mesh: covariances times dual weights, plus the drift."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....core.mesh import Floats
from ....core.progress import first_part, portion, steps
from .chooser import SumRequest, Sums, ways_to_sum
from .plain import Drift, PlainSums

# Of the time, for the progress bar.
_SHARE_OF_PLANNING = 0.05
_SHARE_OF_FAST_WAYS = 0.8


@dataclass(frozen=True, eq=False)
class MeshSums:
    """The sums from some points to the nodes of one mesh, each by its cheapest way."""

    fast: tuple[tuple[np.ndarray, Sums], ...]
    """For each fast way, the mask of the points that it serves, and its sums."""
    rest: tuple[np.ndarray, PlainSums]
    """The mask of the points that are left, and plain sums that add the drift too."""

    @classmethod
    def of(cls, request: SumRequest) -> Self:
        """Give the cheapest way the points that it can serve, and then repeat."""
        left = np.ones(request.sources.shape[1], bool)
        fast: list[tuple[np.ndarray, Sums]] = []
        with first_part(_SHARE_OF_PLANNING):
            while True:
                way = ways_to_sum(replace(request, sources=request.sources[:, left]))[0]
                sums = way.build()
                if isinstance(sums, PlainSums):
                    return cls(tuple(fast), (left, sums))
                served = left.copy()
                served[left] = True if way.sources is None else way.sources
                fast.append((served, sums))
                left = left & ~served

    def add(
        self, out: Floats, weights: Floats, workers: int, drift: Drift, slopes: Floats
    ) -> None:
        """Add the sums for `weights` (r, point), and the `drift` times `slopes` (r, p).

        `out` is (r, *mesh shape).
        """
        share = _SHARE_OF_FAST_WAYS if self.fast else 0.0
        with portion(0, share):
            for points, sums in steps(self.fast):
                sums.add(out, weights[:, points], workers)
        with portion(share, 1):
            points, plain = self.rest
            plain.add(out, weights[:, points], workers, drift, slopes)
