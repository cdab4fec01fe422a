"""The method `predict`, which `CondSRF` and `MultiSRF` share."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .conditioned import ConditionedField, Result, UserMesh
from .conditioning.own_kriging import overrides
from .conditioning.plan import ConditionedPlan, KrigingPlan
from .conditioning.request import KrigingRequest
from .core.arguments import check_tol
from .core.extras import comes_from
from .core.memory import require_memory
from .core.mesh import Floats
from .core.progress import portion
from .core.signatures import documented
from .fields.generated import Call, CallOptions
from .labels.geography import has_shapes
from .labels.inputs import (
    ForeignMesh,
    Positions,
    Support,
    UserArray,
    UserArrays,
    UserChunks,
)
from .labels.layout import Dataset
from .labels.positions import read_shape_positions
from .labels.predictions import for_a_prediction, label_prediction
from .planning.method import Attributes
from .planning.plan import Batch, stored_seed
from .prediction.members import blocks_of, read_members
from .prediction.plan import PredictionPlan, PredictionRequest
from .prediction.statistics import Statistics
from .prediction.supports import NodeSupports

_SHARE_WITHOUT_MEMBERS = 0.1  # Of the time, for the progress bar.


def _refuse_bare_shapes(pos: object) -> None:
    first = pos[0] if isinstance(pos, list | tuple) and pos else pos
    if comes_from(first, "shapely"):
        raise TypeError(
            f"The positions hold a bare {type(first).__name__}. Put the shapes in a "
            "geopandas.GeoSeries, which also carries their coordinate system."
        )


def _require_compatible(asked: PredictionRequest, request: KrigingRequest) -> None:
    """Refuse the combinations of features that have no meaning."""
    if not isinstance(asked.nugget, bool | np.bool_):
        raise TypeError(
            f"nugget={asked.nugget!r} must be True or False: it tells whether the "
            "model's nugget is part of the prediction. Set its size in the model."
        )
    for krige in filter(overrides, request.kriges.values()):
        if not (asked.nugget and asked.supports.are_points):
            raise ValueError(
                f"{krige.name} kriges in its own way, and only at points with their "
                "nugget. Leave out support= and nugget=False, or use SRF.condition."
            )
    if request.has_cells and asked.supports.shapes is not None:
        raise ValueError(
            "Data with support='cell' are means of the nodes of a grid, and the "
            "positions are lines or polygons. Give the data the sides of their cells "
            "as support."
        )


class PredictingField(ConditionedField[Result]):
    """A field with data, which predicts maps with their uncertainty."""

    def _plan_members(self, plan: KrigingPlan, batch: Batch) -> ConditionedPlan:
        """Plan conditioned fields at scattered points, by a generator of their own."""
        raise NotImplementedError

    def _described(self, request: KrigingRequest) -> Attributes:
        """Return the attributes that name the model."""
        raise NotImplementedError

    @documented(
        pos="template, list of arrays, GeoSeries or mesh, optional: Where to predict: "
        "a DataArray or Dataset, points or the axes of a grid as `mesh_type` says, or "
        "a grid of flopy or a mesh of meshio. Lines and polygons give the mean over "
        "each. The default is the positions of the last realization.",
        quantiles="float or list, optional: Probabilities, such as [0.05, 0.95].",
        thresholds="float or list, optional: Values in the data's units.",
        support="sequence, optional: Makes it block kriging, of the means over boxes "
        "about the nodes. It has one side for each axis, each a number or an array on "
        "the mesh.",
        nugget="bool: Whether the nugget is part of the field. False leaves it out, as "
        "an error of measurement. In a block it averages out.",
        realizations="int or range, optional: The members that give the spread of "
        "blocks under a normalizer. The default is 200. Nothing else needs any.",
    )
    def predict(
        self,
        pos: Positions | ForeignMesh | None = None,
        mesh_type: str = "unstructured",
        *,
        quantiles: UserArray | None = None,
        thresholds: UserArray | None = None,
        support: Support = None,
        nugget: bool = True,
        realizations: int | range | None = None,
        tol: float | None = None,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
        ext_drift: UserArrays | None = None,
        chunks: UserChunks | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Dataset:
        """Return the map and its uncertainty, in the data's units.

        Returns
        -------
        Dataset
            ``estimate`` is the expected value, and ``deviation`` the standard deviation
            about it. ``quantiles`` has a dim "quantile". ``exceedance`` is the chance
            of lying above each "threshold". Several variables add a dim "variable".
        """
        statistics = Statistics.read(quantiles, thresholds)
        members = read_members(realizations)
        with self._call_lock:
            shapes = None
            _refuse_bare_shapes(pos)
            if has_shapes(pos):
                pos, shapes = read_shape_positions(pos, self._axes)
            where = UserMesh(pos, mesh_type, axes, mask).unwrapped(self._axes)
            request = self._kriging_request(where, ext_drift=ext_drift, own_options={})
            layout = request.layout
            labelled = for_a_prediction(layout)
            supports = NodeSupports.read(support, shapes, self._axes, layout)
            asked = PredictionRequest(statistics, supports, nugget, check_tol(tol))
            _require_compatible(asked, request)
            processing = self._processing(layout, mask, wanted=True)
            processing.require_pointwise()
            if asked.by_members(processing):
                self._require_room_for_members(request, chunks, members)
                chunks = False
            model = request.model
            call = self._read_call(
                layout,
                self._last_seed,
                CallOptions(None, np.float64, workers, chunks, progress),
                processing.scratch,
                can_split=True,
                variables=model.variable_count * statistics.count,
            )
            with call.progress_bar():
                kriged = self._cache.serve(request, None, call.batch.workers)
                if call.chunks:
                    processing = processing.detached(split=False)
                plan = PredictionPlan.of(asked, request, kriged, processing)
                attrs = self._described(request)
                with self._call_lock.released():
                    values, own = self._predicted(plan, call, members)
        attrs |= {"data_count": kriged.plan.kriging.data.count, **own}
        attrs |= kriged.bounded.attrs if kriged.bounded else {}
        if self._clock.unit is not None:
            attrs["time_unit"] = str(self._clock.unit)
        values = values.reshape(model.variable_count, statistics.count, *layout.shape)
        levels = statistics.quantiles, statistics.thresholds
        names = None if model.is_scalar else model.variable_names
        return label_prediction(labelled, values, levels, names, attrs)

    @property
    def _last_seed(self) -> int:
        raise NotImplementedError

    @staticmethod
    def _require_room_for_members(
        request: KrigingRequest, chunks: Any, members: range
    ) -> None:
        """Refuse what the members of blocks under a normalizer cannot do."""
        if chunks not in (None, False) or request.has_cells:
            other = "data with support='cell'" if request.has_cells else "chunks="
            raise ValueError(
                "Means over blocks under a normalizer come from members at points "
                f"within the blocks, and so cannot be combined with {other}. Leave one "
                "of the two out, or average realizations of a finer grid."
            )
        require_memory(
            16.0 * len(members) * min(request.layout.mesh.size, 1 << 18),
            f"The means of {len(members):,} realizations",
            "Take fewer.",
        )

    def _predicted(
        self, plan: PredictionPlan, call: Call, members: range
    ) -> tuple[Floats, Attributes]:
        """Return the stacked statistics, and the attributes that say how they came."""
        variances = plan.laws.moments.plan
        attrs: Attributes = {
            "nugget": "included" if plan.placing.nugget else "left out"
        }
        batch = call.batch
        if call.chunks:
            is_exact = variances.is_exact and plan.placing.supports.are_points
            attrs |= variances.attributes(0.0 if is_exact else variances.tol)
            return call.run(plan.sample), attrs
        share = _SHARE_WITHOUT_MEMBERS if plan.by_members else 1
        with portion(0, share):
            values, error = plan.on(batch.mesh, batch.workers)
        if plan.by_members:
            with portion(share, 1):
                own = replace(batch, members=members)
                error = max(error, self._add_members(values, plan, own))
            attrs["spread_from"] = "realizations"
            attrs |= {"realizations": len(members), "seed": stored_seed(batch.seed)}
        variances.warn_if_missed(error)
        return values, attrs | variances.attributes(error)

    def _add_members(self, values: Floats, plan: PredictionPlan, batch: Batch) -> float:
        """Fill in the blocks that need members, and return the variance's error."""
        flat = values.reshape(*values.shape[:2], -1)
        error = 0.0
        means = plan.points_and_means(batch.mesh)[1]
        for i in plan.by_members:
            flat[i][:, means] = np.nan
        for blocks in blocks_of(plan, batch):
            with portion(0, 0):
                kriging = blocks.kriging_plan()
                own = replace(batch, mesh=kriging.mesh)
                fields = self._plan_members(kriging, own)
            statistics, own_error = blocks.statistics(fields, own)
            for i, rows in zip(plan.by_members, statistics, strict=True):
                flat[i][:, blocks.nodes] = rows
            error = max(error, own_error)
        return error
