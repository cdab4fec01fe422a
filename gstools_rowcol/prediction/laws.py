"""The law of each variable at some targets, and the statistics of that law.

Given the data, the normal field Y at a target is normal, or with bounds a mixture of
normals. With g the normalizer's back-transform, the value there is trend + g(mean + Y).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ..conditioning.moments import Moments
from ..conditioning.own_kriging import OwnKriging
from ..core.accuracy import warn
from ..core.mesh import Floats, Ints, Mesh
from ..core.progress import first_part, portion
from ..core.threads import run_tasks, runs
from .back_transform import BackTransform
from .mixture import NormalMixture
from .placing import PlacedTargets
from .states import KrigedStates
from .statistics import Statistics

_TARGETS_IN_A_TASK = 1 << 16
_STATES_IN_A_TASK = 1 << 21
_CERTAIN = 1e-13
"""A variance under this share of the sill is rounding, as at an exact datum."""
# Of the time, for the progress bar.
_SHARE_OF_KRIGING = 0.9
_SHARE_BEFORE_STATES = 0.2


@dataclass(frozen=True, eq=False)
class _OfVariable:
    """Writes the statistics of one variable at some targets into `out`."""

    statistics: Statistics
    back: BackTransform
    mean: Floats
    """The kriged normal field plus its known mean, in the user's units."""
    variance: Floats
    trend: Floats
    out: Floats

    def _write(self, which: Ints | slice, law: NormalMixture) -> None:
        trend = self.trend if self.trend.size == 1 else self.trend[which]
        self.out[:, which] = self.statistics.of_law(law, self.back, trend)

    def of_one_law(self, run: slice) -> None:
        mean = self.back.sign * self.mean[run]
        self._write(run, NormalMixture.single(mean, self.variance[run]))

    def of_states(self, batch: Ints, shifts: Floats, run: slice) -> None:
        """Take the `shifts` (state, target) of the mean, for a `batch` of targets."""
        which = batch[run]
        means = self.back.sign * (self.mean[which] + shifts[:, run])
        for some, law in NormalMixture.of_states(means, self.variance[which]):
            self._write(which[some], law)

    def warn_of_poles(self) -> None:
        is_lost = np.isnan(self.out[0]) & ~np.isnan(self.mean + self.trend)
        if is_lost.any():
            warn(
                f"At {is_lost.sum():,} of {is_lost.size:,} points the estimate and the "
                f"deviation are NaN, since {self.back.normalizer.name} gives infinite "
                "values within reach of the normal law there. Take the median, with "
                "quantiles=0.5, or use another normalizer."
            )


@dataclass(frozen=True, eq=False)
class Laws:
    """Gives the statistics at any targets of one kriging."""

    moments: Moments
    statistics: Statistics
    back_transforms: Sequence[BackTransform]
    own: OwnKriging | None
    states: KrigedStates | None
    """The states of any chains, unless means and variances are enough."""

    @classmethod
    def of(
        cls,
        moments: Moments,
        statistics: Statistics,
        back_transforms: Sequence[BackTransform],
        size: int,
        own: OwnKriging | None = None,
    ) -> Self:
        """Run any chains for a call of `size` targets, so that no window has to."""
        states = None
        if moments.bounded and moments.bounded.moments[1].size:
            are_plain = all(each.is_identity for each in back_transforms)
            if statistics.need_the_law or not are_plain:
                states = KrigedStates.of(moments, size * len(back_transforms))
        return cls(moments, statistics, back_transforms, own, states)

    def _normal(self, group: PlacedTargets, mesh: Mesh) -> tuple[Floats, Floats, float]:
        """Return the kriged mean, the kriging variance, and the error of the latter."""
        if self.own:
            nodes = mesh.in_whole(group.nodes)
            variance = np.maximum(self.own.variance.ravel()[None, nodes], 0)
            return self.own.mean.ravel()[None, nodes], variance, 0.0
        mean, variance, error = self.moments.mean_and_variance(group.targets)
        variance[variance < _CERTAIN * group.targets.kriging.model.sill] = 0
        return mean, variance, error

    def at(self, group: PlacedTargets, mesh: Mesh) -> tuple[Floats, float]:
        """Return the statistics (variable, statistic, m), and the variance's error."""
        targets = group.targets
        backs = self.back_transforms
        out = np.empty((len(backs), self.statistics.count, targets.count))
        if not targets.count:
            return out, 0.0
        of_bounds: Floats = np.zeros(targets.prior.shape)
        if any(back.is_identity for back in backs):
            of_bounds = self.moments.variance_of_bounds(targets)
        with first_part(_SHARE_BEFORE_STATES if self.states else _SHARE_OF_KRIGING):
            mean, variance, error = self._normal(group, mesh)
        units = targets.kriging.model.units[:, None]
        mean = units * mean + group.known[:, 0]
        total = units**2 * (variance + of_bounds)
        variance = units**2 * variance if self.states else total
        each = backs, mean, variance, group.known[:, 1], out
        variables = [*map(partial(_OfVariable, self.statistics), *each)]
        if self.states:
            self._from_states(self.states, group, variables)
        for own, whole in zip(variables, total, strict=True):
            if not self.states:
                tasks = runs(targets.count, _TARGETS_IN_A_TASK)
                run_tasks(own.of_one_law, tasks, targets.workers)
            elif own.back.is_identity:  # The same as without the states.
                own.out[:2] = own.mean + own.trend, np.sqrt(whole)
            own.warn_of_poles()
        return np.where(np.isnan(mean + group.known[:, 1])[:, None], np.nan, out), error

    def _from_states(
        self,
        states: KrigedStates,
        group: PlacedTargets,
        variables: Sequence[_OfVariable],
    ) -> None:
        units = group.targets.kriging.model.units
        for batch, fields in states.at(group.targets):
            tasks = runs(batch.size, _STATES_IN_A_TASK // fields.shape[1])
            for own, unit, shifts in zip(variables, units, fields, strict=True):
                work = partial(own.of_states, batch, unit * shifts)
                with portion(0, 0):
                    run_tasks(work, tasks, group.targets.workers)
