"""GSTools' mean, normalizer, trend and upscaling, applied in place."""

from copy import copy
from typing import Self

import gstools as gs
import numpy as np
from gstools.field import Field

from ..core.accuracy import warn
from ..core.mesh import Floats, Mesh, Values
from ..core.sampler import boxes
from ..labels.alignment import on_mesh
from ..labels.coordinates import as_numbers
from ..labels.inputs import Term, UserArray
from ..labels.layout import DataArray, Layout
from .node_function import NodeFunction


class Processing:
    """A field's mean, normalizer and trend, as they were at one call."""

    def __init__(
        self,
        mean: Values | NodeFunction,
        normalizer: gs.normalizer.Normalizer,
        trend: Values | NodeFunction,
        dim: int,
    ) -> None:
        self._mean, self._normalizer, self._trend = mean, normalizer, trend
        self._dim, self._warned = dim, False

    @classmethod
    def of(cls, field: Field, mesh: Mesh, wanted: bool = True) -> Self:
        if not wanted:
            return cls(0.0, gs.normalizer.Normalizer(), 0.0, field.dim)

        def read(term: Term) -> Values | NodeFunction:
            if callable(term):
                return NodeFunction(term, mesh, field.value_type)
            values = np.array(0.0 if term is None else term, np.float64)
            return values.reshape(-1, *[1] * len(mesh.shape))  # By component.

        return cls(
            read(field.mean), copy(field.normalizer), read(field.trend), field.dim
        )

    @property
    def scratch(self) -> float:
        """The working memory for each node: a function needs the list of points."""
        functions = (
            isinstance(term, NodeFunction) for term in (self._mean, self._trend)
        )
        return 16.0 * (self._dim + 1) * any(functions)

    @staticmethod
    def _add(values: Floats, term: Values | NodeFunction, mesh: Mesh) -> None:
        if isinstance(term, NodeFunction):
            values += term.on(mesh)
        elif np.any(term):
            values += term

    def _denormalize(self, values: Floats) -> None:
        low, high = self._normalizer.denormalize_range or (-np.inf, np.inf)
        lost = 0
        for box in boxes(values.shape):
            some = values[box]
            if np.isfinite([low, high]).any():  # GSTools would warn for each box.
                beyond = (some <= np.float64(low)) | (some >= np.float64(high))
                some[beyond] = np.nan
                lost += int(np.count_nonzero(beyond))
            values[box] = self._normalizer.denormalize(some)
        if lost and not self._warned:
            self._warned = True
            warn(
                f"{lost:,} of {values.size:,} cells are NaN: their normal values lie "
                f"outside ({low:g}, {high:g}), the range that {self._normalizer.name} "
                "can undo. Check the mean and the variance, or use another normalizer."
            )

    def apply(self, values: Floats, mesh: Mesh) -> None:
        """Turn raw values (realization, *field shape) into the user's variable."""
        self._add(values, self._mean, mesh)
        if type(self._normalizer) is not gs.normalizer.Normalizer:
            self._denormalize(values)
        self._add(values, self._trend, mesh)


def upscaling_factor(
    srf: gs.SRF, point_volumes: UserArray, layout: Layout
) -> Floats | None:
    """Return the factor, one or one for each node, that shrinks the variance."""
    if np.size(point_volumes) == 1:
        volumes = as_numbers(point_volumes, "point_volumes")
    elif layout.order or isinstance(point_volumes, DataArray):
        volumes = on_mesh(point_volumes, layout, "point_volumes")
    else:  # GSTools takes any shape.
        volumes = on_mesh(
            as_numbers(point_volumes, "point_volumes").ravel(), layout, "point_volumes"
        )
    volumes = volumes.astype(np.float64).ravel()
    if (volumes < 0).any():
        raise ValueError(
            f"point_volumes holds {np.nanmin(volumes):g}, and a volume cannot be "
            "negative. Give one volume >= 0, or one for each node."
        )
    if not volumes.any() or srf.model.sill == 0:
        return None
    return np.sqrt(srf.upscaling_func(srf.model, volumes) / srf.model.sill)
