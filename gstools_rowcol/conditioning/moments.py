"""The mean and the variance of the normal field at any targets, given the data.

Given data with values, the field at a target is normal. Bounded data make it a mixture
of normals over their unknown values. Those normals all have the kriging variance, and
differ in their means. By the law of total variance, the mixture's variance is the
kriging variance plus the variance of those means.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.mesh import Floats, Mesh, subwindow
from ..core.progress import first_part, steps
from ..core.sampler import boxes
from ..core.threads import runs
from .solvers.bounds import BoundedData
from .variance.plan import VariancePlan
from .variance.targets import Targets

_TARGETS_AT_ONCE = 1 << 21
"""The targets of one window, for all variables. Each takes a few hundred bytes."""
_VALUES_AT_ONCE = 1 << 24
"""The size of a batch of kriged fields: 130 MB."""
# Of the time, for the progress bar.
_SHARE_OF_FIELDS = 0.2
_SHARE_OF_BOUNDS = 0.5


def windows_of(mesh: Mesh, variables: int) -> Iterator[tuple[tuple[slice, ...], Mesh]]:
    """Cut a mesh or a window into boxes whose targets take a modest amount of memory.

    Yield the slices of each, and the box as a window of the whole mesh.
    """
    for box in steps(boxes(mesh.shape, _TARGETS_AT_ONCE // variables)):
        yield box, subwindow(mesh, box)


@dataclass(frozen=True, eq=False)
class DualValues:
    """Some sets of values of the data, with their dual weights and slopes."""

    values: Floats
    """(r, datum)"""
    dual_weights: Floats
    slopes: Floats

    def at(self, targets: Targets, run: slice = slice(None)) -> Floats:
        """Return the kriged fields (r, variable, m) of a `run` of the sets."""
        fields = targets.fields(self.dual_weights[run], self.slopes[run])
        targets.meet(fields, self.values[run])
        return fields


@dataclass(frozen=True, eq=False)
class Moments:
    """Gives means and variances (variable, m), in the `units` of the model."""

    plan: VariancePlan
    values: Floats
    bounded: BoundedData | None
    workers: int

    def solved(self, values: Floats) -> DualValues:
        """Solve the kriging system for sets of values (r, datum)."""
        kriging = self.plan.data.kriging
        kept = values[:, kriging.system.kept]
        return DualValues(values, *kriging.solve(kept, self.workers))

    @cached_property
    def _mean(self) -> DualValues:
        values = self.bounded.moments[0] if self.bounded else self.values
        return self.solved(values[None])

    @cached_property
    def _root_of_bounds(self) -> DualValues:
        assert self.bounded is not None
        return self.solved(self.bounded.moments[1])

    def variance(self, targets: Targets) -> tuple[Floats, float]:
        """Return the kriging variance, and its error as a share of the sill."""
        with first_part(_SHARE_OF_FIELDS):
            of_drift = targets.fields(*self.plan.drift_roots())
        return self.plan.at(targets, of_drift)

    def mean_and_variance(self, targets: Targets) -> tuple[Floats, Floats, float]:
        """Return the mean, and then what `variance` does. One pass sums for both."""
        dual_weights, slopes = self.plan.drift_roots()
        with first_part(_SHARE_OF_FIELDS):
            mean = self._mean
            fields = targets.fields(
                np.vstack([mean.dual_weights, dual_weights]),
                np.vstack([mean.slopes, slopes]),
            )
        targets.meet(fields[:1], mean.values)
        return fields[0], *self.plan.at(targets, fields[1:])

    def variance_of_bounds(self, targets: Targets) -> Floats:
        """Return the variance of the kriged field over the bounded data's values."""
        out = np.zeros(targets.prior.shape)
        if self.bounded and self.bounded.moments[1].size and out.size:
            with first_part(_SHARE_OF_BOUNDS):
                root = self._root_of_bounds
                for run in steps(runs(len(root.values), _VALUES_AT_ONCE // out.size)):
                    out += np.square(root.at(targets, run)).sum(axis=0)
        return out
