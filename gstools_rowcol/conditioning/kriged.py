"""The kriging of one call, which later changes leave alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import gstools as gs
import numpy as np

from ..core.last import Last, same_inputs
from ..core.mesh import Floats, Mesh
from ..core.progress import first_part, portion, steps
from ..core.threads import runs
from ..fields.processing import Finishing
from ..labels.geography import require_same_crs
from ..labels.layout import Layout
from ..labels.raster import Raster
from ..models.covariance import Covariance
from ..planning.plan import Batch
from .base import BaseKriging
from .covariances.sums.plain import Drift
from .data.conditioning_data import ConditioningData
from .data.drift import monomial_numbers
from .data.longitudes import warn_if_turn_matters
from .data.observations import Observations
from .data.supports.reading import Means, read_means
from .own_kriging import OwnKriging
from .plan import ConditionedPlan, KrigingPlan, plan_kriging
from .solvers.bounds import BoundedData

# Of the time, for the progress bar.
_SHARE_OF_CHAINS = 0.5
_SHARE_OF_SUPPORTS = 0.1
_VALUES_AT_ONCE = 1 << 24


@dataclass(frozen=True, eq=False)
class Kriged:
    plan: KrigingPlan
    values: Floats
    borne: bool
    """Whether the values passed their check without a warning."""
    drift: Drift
    workers: int
    bounded: BoundedData | None
    bounds: object
    own: OwnKriging | None = None

    def mean(self, processing: Finishing | None = None) -> Floats:
        if self.own:
            mean = self.own.mean[None].copy()
        else:
            values = self.bounded.moments[0] if self.bounded else self.values
            mean = self.plan.mean(values[None], self.drift, self.workers)
        return processing.apply(mean, self.plan.mesh) if processing else mean

    def variance(self) -> Floats:
        if self.own:
            return self.own.variance.copy()
        plan = self.plan
        drift = self.drift
        workers = self.workers
        variance = plan.kriging.variance(plan.mesh, drift, workers)
        if self.bounded:  # Add that of the kriged field, as the bounded values vary.
            root = self.bounded.moments[1]
            plan = plan.with_operators(np.dtype(float), workers)
            for run in steps(runs(len(root), _VALUES_AT_ONCE // plan.mesh.size)):
                variance += np.square(plan.mean(root[run], drift, workers)).sum(axis=0)
        return variance

    def sample(
        self,
        plan: ConditionedPlan,
        processing: Finishing,
        draws: Last[Floats],
        batch: Batch,
    ) -> Floats:
        values = self.values
        head = _SHARE_OF_CHAINS if self.bounded else 0.0
        if self.bounded:
            with portion(0, head):
                draw = partial(
                    self.bounded.sample, batch.seed, batch.members, batch.workers
                )
                values = draws.get(batch.members, draw)
        with portion(head, 1):
            fields = plan.sample(batch, values, self.drift)
        if self.own:
            self.own.apply(fields, batch.mesh)
        return processing.apply(fields, batch.mesh)


def check_maps(krige: gs.Krige, layout: Layout, *, masked: bool) -> None:
    """Check that the data, the mesh and any rasters or functions lie in one system."""
    is_ours = isinstance(krige, ConditioningData)
    crs, drifts = (krige.crs, krige.drift_maps) if is_ours else (None, [])
    require_same_crs(crs, "the data", layout.crs)
    named = [("mean", krige.mean), ("trend", krige.trend)]
    if monomial_numbers(krige) is None:
        drifts = [*drifts, *krige.drift_functions]
    for name, term in [*named, *(("drift", term) for term in drifts)]:
        if isinstance(term, Raster):
            require_same_crs(crs, "the data", term.crs_beside(layout), name)
            if name == "drift":
                term.beside(layout).check(layout.mesh, masked=masked)
        elif krige.latlon and callable(term):
            warn_if_turn_matters(term, name, np.array(krige.cond_pos), layout.mesh)


def means_for(
    krige: gs.Krige,
    covariance: Covariance,
    mesh: Mesh,
    tol: float | None,
    means: Means | None,
    *,
    split: bool,
) -> Means | None:
    """Return the supports of the data, which are `means` if those still serve."""
    sets = krige.sets if isinstance(krige, ConditioningData) else ()
    if not any(each.has_means and each.rows.size for each in sets):
        return None
    if split and any(each.cells for each in sets):
        raise ValueError(
            "support='cell' reads all the nodes at once, so it cannot be chunked in "
            "space. Chunk over 'realization' alone, or pass chunks=False."
        )
    if not (means and means.serves(sets, covariance, mesh, tol)):
        with first_part(_SHARE_OF_SUPPORTS):
            means = read_means(sets, covariance, mesh, tol)
    means.warn_if_coarse()
    return means


def means_by_shape(
    krige: gs.Krige,
    shapes: Sequence[Covariance],
    mesh: Mesh,
    tol: float | None,
    before: Sequence[Means] = (),
    *,
    split: bool,
) -> list[Means]:
    """Return the supports under each structure, or none if the data are at points."""
    last = dict(enumerate(before))
    found = (
        means_for(krige, shape, mesh, tol, last.get(k), split=split)
        for k, shape in enumerate(shapes)
    )
    return [means for means in found if means]


def _bounded_for(
    kriging: BaseKriging, data: Observations, last: Kriged | None, workers: int
) -> BoundedData | None:
    if data.bounds is None:
        return None
    bounded = last.bounded if last else None
    if not (last and bounded and same_inputs(last.bounds, (data.values, data.bounds))):
        with first_part(_SHARE_OF_CHAINS):
            bounded = BoundedData(kriging, data, workers)
    bounded.warn_if_doubtful()
    return bounded


def plan_kriged(
    kriging: BaseKriging,
    data: Observations,
    drift: Drift,
    mesh: Mesh,
    dtype: np.dtype | None,
    workers: int,
    last: Kriged | None,
) -> Kriged:
    """`last` must be of the same kriging. `dtype` is as in `plan_kriging`."""
    bounded = _bounded_for(kriging, data, last, workers)
    values = bounded.start if bounded else data.values
    checked = bool(last and last.borne and np.array_equal(last.values, values))
    borne = checked or kriging.bears(values, data.shown, workers)
    before = last.plan if last else None
    plan = plan_kriging(kriging, mesh, drift, dtype, workers, before)
    return Kriged(
        plan, values, borne, drift, workers, bounded, (data.values, data.bounds)
    )
