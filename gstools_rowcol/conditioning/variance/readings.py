"""Kriging from a few uncorrelated combinations of the data, called *readings*.

A reading is b'z, for weights b on the data z. If the readings are uncorrelated and of
variance 1, they explain the sum of (b'k)^2 at a target with the covariances k. That is
a Ritz approximation of k'K^-1 k: never more, and wrong only to second order.

The first readings are some near data, whitened. Each further one is the exact kriging
predictor (K^-1 k_a)'z of one target, an *anchor*, less what the earlier readings know.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from ...core.mesh import Floats, Ints
from ...core.threads import runs, stop_if_abandoned
from ..covariances.structures import ObservedStructures
from ..solvers.triangular import pivoted_inverse_root, whitened
from .targets import Targets
from .trials import excess_of

_ENTRIES_AT_ONCE = 1 << 19
"""So many covariances hide Python's overhead, and fit in the processor's cache."""
_LEAST_TARGETS = 128
"""A product with fewer rows spends its time on copying the weights."""
_ROUNDING_OF_SINGLE = 5e-7
"""About what float32 loses of a product, as a share of the size of its terms."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Uncorrelated combinations of n of the kept data, each with a variance of 1."""

    rows: Ints
    """The positions of those n among the kept data."""
    structures: ObservedStructures
    near: Ints | None
    """The positions in `rows` of the near data, or None if that is all of them."""
    inverse_root: Floats
    """L^-1 for the near data, whose rows are their readings."""
    weights: Floats
    """(n, anchor), the other readings."""
    trial_misfits: Floats
    """(n, trial), the dual weights of the trial data, less those of their kriging from
    the readings. So a target's covariances times these give its misfits."""

    def _of_near_data(self, covariances: Floats) -> Floats:
        return covariances if self.near is None else covariances.take(self.near, 1)

    def with_anchors(
        self, covariances: Floats, inverse: Sequence[Floats], least: float
    ) -> tuple[Self, Floats]:
        """Add anchors with these `covariances`, and return what all data explain there.

        The product of the matrices in `inverse` is K^-1. An anchor is left out if it
        adds less than `least` to what the readings explain.
        """
        weights = reduce(np.matmul, inverse, covariances).T
        among = covariances @ weights
        explained = among.diagonal().copy()
        # The anchors' covariances with the earlier readings.
        near = whitened(self._of_near_data(covariances), self.inverse_root)
        others = covariances @ self.weights
        among -= near @ near.T + others @ others.T
        weights[self.near] -= (near @ self.inverse_root).T
        weights -= self.weights @ others.T
        needed, root = pivoted_inverse_root(among, least)
        weights = weights[:, needed] @ root.T
        trials = root @ (covariances[needed] @ self.trial_misfits)
        more = replace(
            self,
            weights=np.hstack([self.weights, weights]),
            trial_misfits=self.trial_misfits - weights @ trials,
        )
        return more, explained

    @cached_property
    def _gains(self) -> Floats:
        """The squared length of each reading's weights, which magnify any rounding."""
        both = self.inverse_root.T, self.weights
        return np.concatenate([np.einsum("nr,nr->r", x, x) for x in both])

    def explained(self, targets: Targets, *, single: bool) -> Floats:
        """Return what is explained, its error, and its rounding, as (3, variable, m).

        With `single` the products are in float32, which is twice as fast.
        """
        real: type[np.floating] = np.float32 if single else np.float64
        root = self.inverse_root.astype(real, copy=False)
        columns = np.hstack([self.weights, self.trial_misfits], dtype=real)
        sizes = np.array([np.ones(self._gains.size), self._gains], real).T
        count = self.weights.shape[1]
        out = np.zeros((3, *targets.prior.shape))
        length = max(_ENTRIES_AT_ONCE // self.rows.size, _LEAST_TARGETS)
        for run in runs(targets.count, length):
            stop_if_abandoned()
            some = targets.take(np.arange(run.start, run.stop))
            covariances = some.covariances(self.structures, self.rows)
            covariances = covariances.astype(real, copy=False)
            near = whitened(self._of_near_data(covariances), root)
            others = covariances @ columns
            sums = np.square(near, out=near) @ sizes[: len(root)]
            sums += np.square(others[:, :count]) @ sizes[len(root) :]
            found = sums[:, 0], excess_of(others[:, count:]), sums[:, 1]
            out[..., run] = np.reshape(found, (3, len(some.prior), -1))
        sill = targets.kriging.model.sill
        magnified = sill * (1 + np.sqrt(out[2]))
        out[2] = _ROUNDING_OF_SINGLE * magnified if single else 0
        return out
