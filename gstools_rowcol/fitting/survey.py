"""The data of a field, apart from any mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import gstools as gs
import numpy as np

from ..conditioning.data.conditioning_data import sets_of
from ..conditioning.data.observations import Observations
from ..conditioning.data.table import discretize_all, read_table
from ..conditioning.model import KrigingModel
from ..core.mesh import Points
from ..fields.model_maps import located
from ..labels.axes import ModelAxes
from ..labels.layout import Layout, plain_layout
from ..models.coregionalization import Coregionalization, as_coregionalization
from ..models.inspection import describe
from ..models.structures import Structures, read_structures

AnyModel: TypeAlias = gs.CovModel | Coregionalization

_COARSE_TOL = 1e-2


def text_of(model: AnyModel) -> str:
    return repr(model) if isinstance(model, Coregionalization) else describe(model)


@dataclass(frozen=True, eq=False)
class Survey:
    kriges: Mapping[int, gs.Krige]
    """Those of the variables that have data."""
    model: AnyModel
    axes: ModelAxes
    layout: Layout | None
    """That of the last call."""
    workers: int

    @property
    def is_of_several(self) -> bool:
        return isinstance(self.model, Coregionalization)

    def structures(self) -> Structures:
        model = self.model
        if not isinstance(model, Coregionalization):
            model = as_coregionalization(model)
        data = self._points()
        layout = self.layout or plain_layout(
            data, self.axes.names, [None] * len(data.given)
        )
        return read_structures(located(model, self.axes, layout, mesh=data))

    def observations(
        self, structures: Structures, *, coarse: bool = False
    ) -> Observations:
        """Return the data under a model. `coarse` takes fewer points for a support."""
        sets = {variable: sets_of(krige) for variable, krige in self.kriges.items()}
        if not self.layout and any(x.cells for own in sets.values() for x in own):
            raise ValueError(
                "Data with support='cell' are means of a mesh's nodes, and there "
                "is no mesh yet. Sample the field on its mesh first."
            )
        model = KrigingModel.of_several(structures)
        mesh = self.layout.mesh if self.layout else self._points()
        supports = discretize_all(sets, model, mesh, _COARSE_TOL if coarse else None)
        return read_table(self.kriges, model, self.layout, supports)

    def _points(self) -> Points:
        return Points(np.hstack([krige.cond_pos for krige in self.kriges.values()]))
