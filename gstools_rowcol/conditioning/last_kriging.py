"""From a call on one variable to its kriging, with what earlier calls have planned."""

from dataclasses import dataclass, replace

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from ..core.pickling import State
from ..generators.choice import GeneratorChoice
from ..labels.axes import ModelAxes
from ..labels.dates import require_no_years
from ..labels.inputs import UserArrays
from ..labels.layout import Layout
from ..labels.stacks import layers_on_mesh
from ..models.covariance import Covariance
from ..survey.normal_score import warn_unless_scores
from .data.checks import warn_if_out_of_reach, warn_if_scrambled, warn_of_missing_codes
from .data.conditioning_data import ConditioningData
from .data.drift import DriftTerms
from .data.reading import check_known_mean, read_observations
from .data.supports.reading import Means
from .kriged import Kriged, check_maps, means_for, plan_kriged
from .kriging import Kriging
from .own_kriging import OwnKriging, overrides
from .solvers.bounds import require_room_for_bounds


@dataclass(frozen=True, eq=False)
class Asked:
    """What a field and its call tell the kriging."""

    krige: gs.Krige
    own: ModelAxes
    choice: GeneratorChoice
    ext_drift: UserArrays | None
    masked: bool
    own_options: State

    def external_drift(self, layout: Layout) -> Floats:
        count = len(self.krige.cond_ext_drift)
        layers = layers_on_mesh(
            self.ext_drift, count, self.own, layout, "ext_drift", masked=self.masked
        )
        for layer in layers:
            warn_of_missing_codes(layer, "ext_drift")
        return layers


def _rise_across(covariance: Covariance, points: Floats) -> float:
    """Return the variogram across the data. The sill of a long range says little."""
    planar = covariance.warp.points(points) if covariance.warp else points
    diagonal = np.ptp(planar, axis=1)[:, None]
    return covariance.sill - float(covariance.at_lags(diagonal)[0])


class LastKriging:
    """Keeps the factored data and their supports for as long as they serve."""

    def __init__(self) -> None:
        self.kriged: Kriged | None = None
        self._means: Means | None = None

    def serve(
        self,
        covariance: Covariance,
        layout: Layout,
        asked: Asked,
        dtype: np.dtype | None,
        workers: int,
        *,
        split: bool = False,
    ) -> Kriged:
        """Read the data, and plan their kriging. `dtype` is as in `plan_kriging`."""
        krige = asked.krige
        mesh = layout.mesh
        tol = asked.choice.tol
        check_maps(krige, layout, masked=asked.masked)
        means = means_for(krige, covariance, mesh, tol, self._means, split=split)
        data = read_observations(krige, layout, means)
        require_room_for_bounds(data)
        check_known_mean(krige, data)
        if not asked.own.clock.calendar:
            require_no_years(data.design.points, layout)
        rise = _rise_across(covariance, data.design.points)
        warn_unless_scores(krige.normalizer, krige.mean, rise)
        external = asked.external_drift(layout)

        bound = split or asked.choice.is_bound_to_released_seeds
        kriging = self.kriged.plan.kriging if self.kriged else None
        if not (
            isinstance(kriging, Kriging)
            and kriging.serves(covariance, data.design, as_released=bound)
        ):
            self.kriged = kriging = None  # Frees the old factor before the next.
            if not isinstance(krige, ConditioningData):
                warn_if_scrambled(data.design.points)
            kriging = Kriging(covariance, data.design, workers, as_released=bound)
            if means and (finer := means.refined(kriging.crowded_weights, mesh)):
                means = finer
                data = read_observations(krige, layout, finer)
                kriging = Kriging(covariance, data.design, workers, as_released=bound)
        self._means = means

        read = means.supports.points if means else data.design.points
        warn_if_out_of_reach(covariance, read, mesh)
        drift = DriftTerms.of(krige, mesh, external, layout)
        plain = plan_kriged(kriging, data, drift, mesh, dtype, workers, self.kriged)
        self.kriged = plain
        if not overrides(krige):
            return plain
        moments = plain.mean()[0], plain.variance()
        own = OwnKriging.of(krige, mesh, external, moments, asked.own_options)
        return replace(plain, own=own)
