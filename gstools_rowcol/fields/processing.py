"""GSTools' mean, normalizer, trend and upscaling, applied in place."""

from copy import copy
from dataclasses import dataclass
from typing import Self

import gstools as gs
import numpy as np
from gstools.field import Field
from gstools.tools.misc import eval_func

from ..core.mesh import Floats, Grid, Mesh
from ..core.sampler import boxes
from ..labels.inputs import Term, UserArray


@dataclass(frozen=True, eq=False)
class Processing:
    """A field's mean, normalizer and trend, as they were at one call."""

    mean: Term
    normalizer: gs.normalizer.Normalizer
    trend: Term
    value_type: str
    dim: int

    @classmethod
    def of(cls, field: Field, wanted: bool = True) -> Self:
        if not wanted:
            return cls(
                None, gs.normalizer.Normalizer(), None, field.value_type, field.dim
            )
        return cls(
            field.mean, copy(field.normalizer), field.trend, field.value_type, field.dim
        )

    @property
    def scratch(self) -> float:
        """The working memory for each node: a function needs the list of points."""
        return 16.0 * (self.dim + 1) * (callable(self.mean) or callable(self.trend))

    def _add(self, values: Floats, term: Term, mesh: Mesh) -> None:
        if callable(term) or np.any(term):
            pos, kind = (
                (mesh.axes, "structured")
                if isinstance(mesh, Grid)
                else (mesh.given, "unstructured")
            )
            values += eval_func(
                term, pos, self.dim, kind, self.value_type, broadcast=True
            )

    def apply(self, values: Floats, mesh: Mesh) -> None:
        """Turn raw values (realization, *field shape) into the user's variable."""
        self._add(values, self.mean, mesh)
        if type(self.normalizer) is not gs.normalizer.Normalizer:
            for box in boxes(values.shape):
                values[box] = self.normalizer.denormalize(values[box])
        self._add(values, self.trend, mesh)


def upscaling_factor(srf: gs.SRF, point_volumes: UserArray, size: int) -> Floats | None:
    """Return the factor, one or one for each node, that shrinks the variance."""
    volumes = np.asarray(point_volumes, dtype=np.float64).ravel()
    if volumes.size not in (1, size) or (volumes < 0).any():
        raise ValueError(
            f"point_volumes has {volumes.size} value(s), the least being "
            f"{volumes.min(initial=np.inf):g}. Give one volume >= 0, or one for each "
            f"of the {size} nodes."
        )
    if not volumes.any() or srf.model.sill == 0:
        return None
    return np.sqrt(srf.upscaling_func(srf.model, volumes) / srf.model.sill)
