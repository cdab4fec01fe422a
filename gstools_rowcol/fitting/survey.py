"""The data and the model of a field, as fits, cross-validation and plots take them."""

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
"""The error of a covariance that is allowed when supports are discretized coarsely."""


def text_of(model: AnyModel) -> str:
    """Return the text that describes a model in reports."""
    return repr(model) if isinstance(model, Coregionalization) else describe(model)


@dataclass(frozen=True, eq=False)
class Survey:
    """The data of a field, with its model. A mesh is needed only for means of cells."""

    kriges: Mapping[int, gs.Krige]
    """The kriging object that holds each variable's data, by the variable's index.
    Variables without data are absent."""
    model: AnyModel
    axes: ModelAxes
    layout: Layout | None
    """The mesh and the labels of the field's last call, if there was one."""
    workers: int

    @property
    def is_of_several(self) -> bool:
        """Whether the model is a coregionalization, whose variables have names."""
        return isinstance(self.model, Coregionalization)

    def structures(self) -> Structures:
        """Return the model as a coregionalization, with any maps read for the data."""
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
        """Return the data of all variables, with supports discretized for a model.

        `coarse` takes fewer points for each support.
        """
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
