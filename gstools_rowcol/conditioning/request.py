"""What a call asks of the kriging, and the checks of its data against its mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import gstools as gs
import numpy as np

from ..core.mesh import Floats, Ints
from ..core.pickling import State
from ..generators.choice import GeneratorChoice
from ..labels.axes import ModelAxes
from ..labels.dates import require_no_years
from ..labels.geography import require_same_crs
from ..labels.inputs import UserArrays
from ..labels.layout import Layout
from ..labels.raster import Raster
from ..labels.stacks import arrays_on_mesh
from ..survey.normal_score import NormalScore, warn_unless_scores
from .data.checks import (
    warn_if_out_of_reach,
    warn_if_scrambled,
    warn_of_far_mean,
    warn_of_missing_codes,
)
from .data.conditioning_data import ConditioningData
from .data.drift import DriftTerms, monomial_numbers
from .data.longitudes import warn_if_turn_matters
from .data.observations import Observations
from .data.table import Discretizations, Kriges
from .model import KrigingModel


@dataclass(frozen=True, eq=False)
class AllDrifts:
    """The drift terms of all the variables, side by side."""

    parts: Sequence[DriftTerms]

    def __call__(self, points: Floats, nodes: Ints) -> Floats:
        return np.hstack([part(points, nodes) for part in self.parts])


def _variogram_across(model: KrigingModel, points: Floats) -> float:
    """Return the variogram at the diagonal of the data's bounding box.

    It tells how far the data should vary, which the sill of a long range overstates.
    """
    (covariance,) = model.shapes
    planar = covariance.warp.points(points) if covariance.warp else points
    diagonal = np.ptp(planar, axis=1)[:, None]
    return covariance.sill - float(covariance.at_lags(diagonal)[0])


@dataclass(frozen=True, eq=False)
class KrigingRequest:
    """The model, the data and the mesh of one call."""

    model: KrigingModel
    kriges: Kriges
    """The object that holds the data, for each variable that has any."""
    layout: Layout
    axes: ModelAxes
    choice: GeneratorChoice
    """The generator of the unconditional field, which holds the user's `tol`."""
    masked: bool
    """Whether the call has a mask, under which maps may have gaps."""
    ext_drift: UserArrays | None = None
    own_options: State = field(default_factory=dict)
    """The keywords for a user's own kriging class."""

    @property
    def has_cells(self) -> bool:
        """Whether any data are means of the mesh's nodes, which chunks cannot share."""
        all_sets = (getattr(krige, "sets", ()) for krige in self.kriges.values())
        return any(each.cells for sets in all_sets for each in sets)

    def check_maps(self) -> None:
        """Check that the data, the mesh and any maps have one coordinate system."""
        layout = self.layout
        for krige in self.kriges.values():
            is_ours = isinstance(krige, ConditioningData)
            crs = krige.crs if is_ours else None
            require_same_crs(crs, "the data", layout.crs)
            drifts = [*(krige.drift_maps if is_ours else [])]
            if monomial_numbers(krige) is None:
                drifts += krige.drift_functions
            named = [("mean", krige.mean), ("trend", krige.trend)]
            for name, term in [*named, *(("drift", term) for term in drifts)]:
                if isinstance(term, Raster):
                    require_same_crs(crs, "the data", term.crs_beside(layout), name)
                    if name == "drift":
                        term.beside(layout).check(layout.mesh, masked=self.masked)
                elif krige.latlon and callable(term):
                    points = np.array(krige.cond_pos)
                    warn_if_turn_matters(term, name, points, layout.mesh)

    def check_data(self, data: Observations, supports: Discretizations) -> None:
        """Refuse or warn of data that can hardly be meant for this model and mesh."""
        longest = max(self.model.shapes, key=lambda shape: max(shape.lengths))
        for i, krige in self.kriges.items():
            if not isinstance(krige, ConditioningData):
                warn_if_scrambled(data.points)
            points = supports[i][0].supports.points
            if not getattr(krige, "clock", self.axes.clock).calendar:
                require_no_years(points, self.layout)
            if self.model.is_scalar and isinstance(krige.normalizer, NormalScore):
                variogram = _variogram_across(self.model, data.points)
                warn_unless_scores(krige.normalizer, krige.mean, variogram)
            warn_of_far_mean(krige, data, i)
            warn_if_out_of_reach(longest, points, self.layout.mesh)

    def external_drift(self, krige: gs.Krige) -> Floats:
        """Return the `ext_drift` of the call, as (term, node)."""
        count = len(krige.cond_ext_drift)
        layers = arrays_on_mesh(
            self.ext_drift,
            count,
            self.axes,
            self.layout,
            "ext_drift",
            masked=self.masked,
        )
        for layer in layers:
            warn_of_missing_codes(layer, "ext_drift")
        return layers

    def drift(self, external: Sequence[Floats], *, at_nodes: bool = True) -> AllDrifts:
        """Return the drift on the mesh, given each variable's `external_drift`.

        `at_nodes` is as in `DriftTerms.of`.
        """
        layout = self.layout
        return AllDrifts(
            [
                DriftTerms.of(krige, layout.mesh, layers, layout, at_nodes=at_nodes)
                for krige, layers in zip(self.kriges.values(), external, strict=True)
            ]
        )
