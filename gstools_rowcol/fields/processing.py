"""GSTools' mean, normalizer, trend and upscaling, applied in place to a raw field.

    result = trend + denormalize(mean + upscaling factor * raw field)

Nodes that a mask hides become NaN.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Self

import gstools as gs
import numpy as np
from gstools.field import Field

from ..core.accuracy import warn
from ..core.mesh import Floats, Ints, Mesh, Values
from ..core.sampler import boxes
from ..labels.axes import ModelAxes
from ..labels.coordinates import as_numbers
from ..labels.inputs import Term, UserArray
from ..labels.layout import Layout
from ..labels.maps import Map, kept_by
from ..labels.raster import Located, Raster
from ..labels.reading import at_every_node
from ..models.nonstationary import maps_in
from .node_function import NodeFunction
from .normalizers import with_true_range

Addend = Values | NodeFunction | Located
"""A mean or a trend: numbers, a user's function, or an interpolated DataArray."""

_LIBRARIES = ("gstools", "gstools_rowcol")


def _is_stock(normalizer: gs.normalizer.Normalizer) -> bool:
    """Tell whether a normalizer's class is GSTools' or ours, and not a user's."""
    return type(normalizer).__module__.partition(".")[0] in _LIBRARIES


def _acts_on_each_value_alone(normalizer: gs.normalizer.Normalizer) -> bool:
    """Tell, by a trial, whether a value's back-transform ignores the other values."""
    low, high = np.clip(normalizer.denormalize_range or (-2, 2), -1e6, 1e6)
    middle = np.clip(0, low, high)
    probes = np.linspace(max(low, middle - 2), min(high, middle + 2), 11)[1:-1]
    among_all, among_few = map(normalizer.denormalize, (probes, probes[2:5]))
    return np.allclose(among_all[2:5], among_few, rtol=1e-9, atol=0, equal_nan=True)


@dataclass(eq=False)
class Processing:
    """A field's mean, normalizer and trend, and the mask, as they were at one call."""

    mean: Addend
    normalizer: gs.normalizer.Normalizer
    trend: Addend
    dim: int
    mask: Map | None = None
    factor: Floats | None = None
    """The multiplier of the raw field, from `upscaling_factor`."""
    warned: bool = False
    """Whether the warning about values beyond the normalizer's range was given."""

    @classmethod
    def of(
        cls,
        field: Field,
        layout: Layout,
        mask: Map | None = None,
        factor: Floats | None = None,
        *,
        wanted: bool = True,
    ) -> Self:
        """Read a field's settings. Unless `wanted`, only `mask` and `factor` apply."""
        if not wanted:
            return cls(0.0, gs.normalizer.Normalizer(), 0.0, field.dim, mask, factor)

        def read(term: Term) -> Addend:
            if isinstance(term, Raster):
                located = term.beside(layout)
                located.check(layout.mesh, masked=mask is not None)
                return located
            if callable(term):
                return NodeFunction(term, layout.mesh, field.value_type)
            values = np.array(0.0 if term is None else term, np.float64)
            return values.reshape(-1, *[1] * len(layout.mesh.shape))  # By component.

        mean = read(field.mean)
        trend = read(field.trend)
        return cls(
            mean, with_true_range(field.normalizer), trend, field.dim, mask, factor
        )

    def detached(self, *, split: bool) -> Self:
        """Return a copy that later changes to the user's objects leave alone.

        `split` tells whether it will be applied to windows of the mesh, one by one.
        """
        if split and not _acts_on_each_value_alone(self.normalizer):
            raise ValueError(
                f"{self.normalizer.name} gives a value that depends on the others, so "
                "it would differ from chunk to chunk. Chunk over 'realization' alone."
            )
        mean, trend = (
            term.detached() if isinstance(term, NodeFunction) else term
            for term in (self.mean, self.trend)
        )
        return replace(
            self, mean=mean, normalizer=deepcopy(self.normalizer), trend=trend
        )

    @property
    def is_constant(self) -> bool:
        """Whether the mean and the trend are numbers, and not functions or maps."""
        terms = self.mean, self.trend
        return not any(isinstance(term, NodeFunction | Located) for term in terms)

    @property
    def scratch(self) -> float:
        """Working bytes for each node. A function or a map needs the list of points."""
        return 0.0 if self.is_constant else 16.0 * (self.dim + 1)

    @staticmethod
    def _add(values: Floats, term: Addend, mesh: Mesh) -> None:
        if isinstance(term, NodeFunction | Located):
            values += term.on(mesh)
        elif np.count_nonzero(term):
            values += term

    def _denormalize(self, values: Floats) -> None:
        """Back-transform in place. Values beyond the normalizer's range become NaN."""
        low, high = self.normalizer.denormalize_range or (-np.inf, np.inf)
        lost = 0
        # The libraries' normalizers act on each value alone, so small boxes serve. A
        # user's own may look at a whole realization, as GSTools lets it.
        is_local = _is_stock(self.normalizer)
        for box in boxes(values.shape) if is_local else range(len(values)):
            some = values[box]
            if np.isfinite([low, high]).any():  # GSTools would warn for each box.
                beyond = (some <= np.float64(low)) | (some >= np.float64(high))
                some[beyond] = np.nan
                lost += int(np.count_nonzero(beyond))
            values[box] = self.normalizer.denormalize(some)
        if lost and not self.warned:
            self.warned = True
            warn(
                f"{lost:,} of {values.size:,} cells are NaN: their normal values lie "
                f"outside ({low:g}, {high:g}), the range that {self.normalizer.name} "
                "can undo. Check the mean and the variance, or use another normalizer."
            )

    def apply(self, values: Floats, mesh: Mesh) -> Floats:
        """Process `values` (realization, ...) in place, on the mesh or a window."""
        if (factor := self.factor) is not None:
            if factor.size > 1:
                factor = factor[mesh.in_whole(np.arange(mesh.size))].reshape(mesh.shape)
            values *= factor
        if self.mask is not None:
            np.copyto(values, np.nan, where=~kept_by(self.mask, mesh))
        self._add(values, self.mean, mesh)
        if type(self.normalizer) is not gs.normalizer.Normalizer:
            self._denormalize(values)
        self._add(values, self.trend, mesh)
        return values


@dataclass(frozen=True, eq=False)
class Processings:
    """One `Processing` for each variable, for arrays (realization, variable, ...)."""

    parts: Sequence[Processing]

    @property
    def scratch(self) -> float:
        return max(part.scratch for part in self.parts)

    def detached(self, *, split: bool) -> Self:
        return type(self)([part.detached(split=split) for part in self.parts])

    def require_pointwise(self) -> None:
        """Refuse a normalizer whose value at a node depends on the other nodes."""
        for normalizer in (part.normalizer for part in self.parts):
            if not (_is_stock(normalizer) or _acts_on_each_value_alone(normalizer)):
                raise ValueError(
                    f"{normalizer.name} gives a value that depends on the others, so a "
                    "node has no law of its own to predict. Take the statistics of "
                    "realizations instead."
                )

    @property
    def is_constant(self) -> bool:
        """Whether every mean and trend is one number."""
        return all(part.is_constant for part in self.parts)

    def _known(self, values_of: Callable[[NodeFunction | Located], Floats]) -> Floats:
        terms = (term for part in self.parts for term in (part.mean, part.trend))
        rows = [values_of(x) if callable(x) else np.ravel(x) for x in terms]
        table = np.array(np.broadcast_arrays(*rows))
        return table.reshape(len(self.parts), 2, table.shape[1])

    def known_on(self, mesh: Mesh, nodes: Ints) -> Floats:
        """Return the mean and the trend (variable, 2, node) at some `nodes` of a mesh.

        If they are all constant, the last axis has one entry.
        """
        return self._known(
            lambda x: np.broadcast_to(x.on(mesh), mesh.shape).ravel()[nodes]
        )

    def known_at(self, points: Floats) -> Floats:
        """Return what `known_on` does, at any points (dim, m)."""
        return self._known(lambda term: term(*points))

    def apply(self, values: Floats, mesh: Mesh) -> Floats:
        for i, part in enumerate(self.parts):
            part.apply(values[:, i], mesh)
        return values


def upscaling_factor(
    srf: gs.SRF, point_volumes: UserArray, own: ModelAxes, layout: Layout
) -> Floats | None:
    """Return the multiplier that reduces the field's variance to that of blocks.

    It is sqrt(upscaled variance / sill), as one number or one for each node. None means
    no change.
    """
    if isinstance(point_volumes, float) and point_volumes == 0:
        return None
    if np.size(point_volumes) == 1:
        volumes = as_numbers(point_volumes, "point_volumes")
    elif layout.order or hasattr(point_volumes, "dims"):
        volumes = at_every_node(point_volumes, own, layout, "point_volumes")
    else:  # GSTools takes any shape.
        volumes = at_every_node(
            as_numbers(point_volumes, "point_volumes").ravel(),
            own,
            layout,
            "point_volumes",
        )
    volumes = volumes.astype(np.float64).ravel()
    if (volumes < 0).any():
        raise ValueError(
            f"point_volumes holds {np.nanmin(volumes):g}, and a volume cannot be "
            "negative. Give one volume >= 0, or one for each node."
        )
    if not volumes.any() or srf.model.sill == 0:
        return None
    if srf.upscaling != "no_scaling" and "len_scale" in maps_in(srf.model):
        raise ValueError(
            f"upscaling={srf.upscaling!r} takes one len_scale, and the model has a map "
            "of it. Leave point_volumes out, and average a finer field."
        )
    return np.sqrt(srf.upscaling_func(srf.model, volumes) / srf.model.sill)
