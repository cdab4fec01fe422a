"""A prediction: the statistics of each variable at the nodes of a mesh or a window.

The mean over a block is normal, as the value at a point is, unless the variable has a
normalizer. Then it has no known law, and `members.py` finds its spread.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..conditioning.data.drift import DriftTerms
from ..conditioning.kriged import Kriged
from ..conditioning.moments import windows_of
from ..conditioning.request import KrigingRequest
from ..core.mesh import Floats, Ints, Mesh
from ..core.progress import portion
from ..fields.processing import Processings
from ..labels.maps import kept_nodes
from ..planning.plan import Batch
from .back_transform import BackTransform, is_identity
from .laws import Laws
from .placing import PlacedTargets, Placing
from .statistics import Statistics
from .supports import NodeSupports


@dataclass(frozen=True, eq=False)
class PredictionRequest:
    """What a call of `predict` asks for, beyond its `KrigingRequest`."""

    statistics: Statistics
    supports: NodeSupports
    nugget: bool
    tol: float | None

    def by_members(self, processing: Processings) -> list[int]:
        """Return the variables whose spread comes from members, for want of a law."""
        plain = (is_identity(part.normalizer) for part in processing.parts)
        return [i for i, x in enumerate(plain) if not (x or self.supports.are_points)]


@dataclass(frozen=True, eq=False)
class PredictionPlan:
    """All that the windows of one prediction share."""

    placing: Placing
    laws: Laws
    by_members: list[int]
    """The variables whose spread comes from members."""

    @classmethod
    def of(
        cls,
        asked: PredictionRequest,
        request: KrigingRequest,
        kriged: Kriged,
        processing: Processings,
    ) -> Self:
        kriging = kriged.plan.kriging
        moments = kriged.moments(asked.tol)
        drift = kriged.drift
        parts: list[DriftTerms] = []
        if not asked.supports.are_points:
            external = [*map(request.external_drift, request.kriges.values())]
            drift = off_the_nodes = request.drift(external, at_nodes=False)
            parts += off_the_nodes.parts
        size = request.layout.mesh.size
        is_smooth = not any(part.others for part in parts)
        own = drift, is_smooth, asked.nugget, moments.plan.tol
        deviations = kriging.model.units * kriging.model.sill**0.5
        normalizers = (part.normalizer for part in processing.parts)
        backs = [*map(BackTransform, normalizers, deviations)]
        return cls(
            Placing(kriging, asked.supports, size, processing, *own),
            Laws.of(moments, asked.statistics, backs, size, kriged.own),
            asked.by_members(processing),
        )

    def points_and_means(self, mesh: Mesh) -> tuple[Ints, Ints]:
        """Return the nodes that the mask keeps: the points, and the means."""
        nodes = kept_nodes(self.placing.processing.parts[0].mask, mesh)
        return self.placing.supports.points_and_means(mesh, nodes)

    def _groups(self, mesh: Mesh, workers: int) -> Iterator[PlacedTargets]:
        points, means = self.points_and_means(mesh)
        if len(self.by_members) == len(self.laws.back_transforms):
            means = means[:0]
        share = points.size / max(points.size + means.size, 1)
        if points.size:
            with portion(0, share):
                yield self.placing.points(mesh, points, workers)
        with portion(share, 1):
            yield from self.placing.means(mesh, means, workers)

    def on(self, mesh: Mesh, workers: int) -> tuple[Floats, float]:
        """Return the statistics (variable, statistic, *mesh shape), and an error.

        It is that of the kriging variance. The means of the variables `by_members` are
        left for `members.py` to overwrite.
        """
        leading = len(self.laws.back_transforms), self.laws.statistics.count
        out = np.empty((*leading, *mesh.shape))
        error = 0.0
        for box, part in windows_of(mesh, leading[0]):
            values = np.full((*leading, part.size), np.nan)
            for group in self._groups(part, workers):
                values[..., group.nodes], own_error = self.laws.at(group, part)
                error = max(error, own_error)
            out[:, :, *box] = values.reshape(*leading, *part.shape)
        return out, error

    def sample(self, batch: Batch) -> Floats:
        """Return the statistics of one chunk of a lazy result."""
        values, error = self.on(batch.mesh, batch.workers)
        self.laws.moments.plan.warn_if_missed(error)
        return values
