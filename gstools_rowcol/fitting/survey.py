"""The data of a field, apart from any mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import gstools as gs
import numpy as np

from ..conditioning.data.conditioning_data import sets_of
from ..conditioning.data.table import Table, read_table
from ..conditioning.kriged import means_by_shape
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
        data = Points(np.hstack([krige.cond_pos for krige in self.kriges.values()]))
        layout = self.layout or plain_layout(
            data, self.axes.names, [None] * len(data.given)
        )
        return read_structures(located(model, self.axes, layout, mesh=data))

    def table(self, structures: Structures, *, coarse: bool = False) -> Table:
        """`coarse` lets fewer points stand for each support."""
        means = {}
        for i, krige in self.kriges.items():
            if not self.layout and any(each.cells for each in sets_of(krige)):
                raise ValueError(
                    "Data with support='cell' are means of a mesh's nodes, and there "
                    "is no mesh yet. Sample the field on its mesh first."
                )
            mesh = self.layout.mesh if self.layout else Points(krige.cond_pos)
            tol = _COARSE_TOL if coarse else None
            if own := means_by_shape(krige, structures.shapes, mesh, tol, split=False):
                means[i] = own
        return read_table(self.kriges, structures, self.layout, means)
