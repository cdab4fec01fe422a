"""The correlation of each term, as a function of the coordinates of the search."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial

import gstools as gs
import numpy as np
from gstools.tools.geometric import latlon2pos

from ..core.mesh import Floats, Ints
from ..kernels.radial import RadialTable
from ..methods.dense.factor import covariance_matrix
from ..models.advected import Advected
from ..models.coregionalization import of_unit_variance
from ..models.inspection import (
    is_radial,
    is_scale_free,
    radial_covariance,
    unwarped,
    warps_space,
)
from ..models.snapshot import snapshot
from .geometry import Ellipse, Geometry, MainAxes
from .likelihood import Correlation
from .scalars import Fixed, Scalar


def plain_places(model: gs.CovModel, points: Floats) -> Floats:
    """Return points as places (n, dim), before any anisotropy or rotation."""
    if isinstance(model, Advected):
        points = model.moving(points)
    elif model.latlon:
        points = latlon2pos(points, model.geo_scale, temporal=model.temporal)
    elif warps_space(model):
        points = model.isometrize(points)
    return (points - points.mean(axis=1, keepdims=True)).T


def _scalar(
    model: gs.CovModel, attribute: str, suffix: str, index: int | None = None
) -> Scalar:
    name = f"{attribute}{suffix}" + ("" if index is None else f"[{index}]")
    low, high = model.arg_bounds.get(attribute, (-math.inf, math.inf))[:2]
    return Scalar(name, attribute, index, float(low), float(high))


def _free_axes(model: gs.CovModel, suffix: str, fixed: Fixed) -> list[Scalar]:
    space = model.dim - model.temporal
    ratios = [_scalar(model, "anis", suffix, k) for k in range(model.dim - 1)]
    angles = [_scalar(model, "angles", suffix, k) for k in range(math.comb(space, 2))]
    listed = [each for each in (*ratios, *angles) if each.name not in fixed]
    if model.latlon:
        return [each for each in listed if each in ratios[2:]]
    if warps_space(model):
        return []
    # A separable model is one of its grid, and its likelihood has a kink at that angle.
    return listed if is_radial(model) else [x for x in listed if x in ratios]


def _free_options(model: gs.CovModel, suffix: str, fixed: Fixed) -> list[Scalar]:
    """One that is switched off, such as a cutoff of 0 or infinity, stays so."""
    listed = [_scalar(model, name, suffix) for name in model.opt_arg]
    return [
        each
        for each in listed
        if each.name not in fixed
        and math.isfinite(value := getattr(model, each.attribute))
        and (value != each.low or math.isfinite(each.high))
    ]


def _by_table(
    table: RadialTable, places: Floats, matrix: Floats, points: Ints
) -> Floats:
    own = places[points] @ matrix.T
    table.between(out := np.empty((points.size, points.size)), own, own)
    return out


def _by_formula(model: gs.CovModel, places: Floats, points: Ints) -> Floats:
    own = places[points].T
    return covariance_matrix(model.cov_spatial, own, own)


@dataclass(eq=False)
class Shape:
    """Its coordinates are those of its geometry, then of its length and its options."""

    model: gs.CovModel
    """The start, with a unit variance."""
    geometry: Geometry
    length: Scalar | None
    options: Sequence[Scalar]
    is_scale_free: bool
    index: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    """Where its coordinates are among all."""

    def __post_init__(self) -> None:
        self._table: Callable[..., RadialTable] = lru_cache(16)(self._new_table)

    def _split(self, own: Floats) -> tuple[Floats, float, tuple[float, ...]]:
        count = self.geometry.size
        size = self.length.value(own[count]) if self.length else self.model.len_scale
        coordinates = own[count + bool(self.length) :]
        return own[:count], size, tuple(map(Scalar.value, self.options, coordinates))

    def _with(
        self, model: gs.CovModel, length: float, options: Sequence[float]
    ) -> gs.CovModel:
        model = snapshot(model)
        model.len_scale = length
        for scalar, value in zip(self.options, options, strict=True):
            setattr(model, scalar.attribute, value)
        return model

    def _new_table(self, length: float, options: Sequence[float]) -> RadialTable:
        model = self._with(unwarped(self.model), length, options)
        return RadialTable(radial_covariance(model), model.len_rescaled)

    def model_at(self, own: Floats) -> gs.CovModel:
        shape, size, options = self._split(own)
        first, *others = self.geometry.lengths(shape)
        model = self._with(self.model, first * size, options)
        if self.geometry.size:
            model.anis = np.divide(others, first)
            model.angles = self.geometry.angles(shape)
        return model

    def coordinates(self, model: gs.CovModel, *, inside: bool = False) -> Floats:
        shape = self.geometry.coordinates(model.anis, model.angles)
        size = model.len_scale / self.geometry.lengths(shape)[0]
        options = (
            x.coordinate(getattr(model, x.attribute), inside=inside)
            for x in self.options
        )
        length = [self.length.coordinate(size, inside=inside)] if self.length else []
        return np.array([*shape, *length, *options])

    @cached_property
    def reach(self) -> float:
        """The length scales over which its correlation falls to that of exp(-1)."""
        model = unwarped(self.model)
        lags = np.geomspace(0.01, 30, 100)
        fallen = model.cov_axis(lags * model.len_scale) < math.exp(-1)
        return float(lags[fallen.argmax()]) if fallen.any() else 1.0

    def size(self, own: Floats) -> float:
        """Return the length that its geometry multiplies."""
        return self._split(own)[1]

    def resized(self, own: Floats, size: float, axes: tuple[Floats, Floats]) -> Floats:
        """Return the coordinates with this size, anis and angles, where free."""
        own = own.copy()
        count = self.geometry.size
        own[:count] = self.geometry.coordinates(*axes)
        if self.length:
            own[count] = self.length.coordinate(size, inside=True)
        return own

    def main_lengths(self, own: Floats) -> Floats:
        """Return those that are free, and 0 for the others."""
        shape, size, _ = self._split(own)
        free = np.append(bool(self.length), self.geometry.free_ratios)
        return np.where(free, size * self.geometry.lengths(shape), 0)

    def make_options_linear(self) -> None:
        """Let a standard error show at a bound too, where the coordinate is stuck."""
        model = self.model
        self.options = [x.linear_at(getattr(model, x.attribute)) for x in self.options]

    def whitening(self, own: Floats) -> Floats:
        """Return the matrix that turns lags between plain places into length scales."""
        shape, size, _ = self._split(own)
        if warps_space(self.model) and not self.model.latlon:
            return np.eye(self.model.dim) / size
        return self.geometry.isometry(shape) / size

    def correlation(self, own: Floats, places: Floats) -> Correlation:
        if not (is_radial(self.model) or warps_space(self.model)):
            return partial(_by_formula, self.model_at(own), places)
        _, size, options = self._split(own)
        length = self.model.len_scale if self.is_scale_free else size
        table = self._table(length, options)
        return partial(_by_table, table, places, length * self.whitening(own))


def shapes_of(
    terms: Sequence[gs.CovModel],
    suffixes: Sequence[str],
    fixed: Fixed,
    *,
    one_geometry: bool,
    by_main_axes: bool,
) -> list[Shape]:
    """Return them with the coordinates counted from 0."""
    shapes = []
    for term, suffix in zip(terms, suffixes, strict=True):
        model = of_unit_variance(term)
        length = _scalar(term, "len_scale", suffix)
        axes = MainAxes(model, _free_axes(model, "" if one_geometry else suffix, fixed))
        free = None if length.name in fixed else length
        options = _free_options(model, suffix, fixed)
        shapes.append(Shape(model, axes, free, options, is_scale_free(model)))
    count = 0
    for group in [shapes] if one_geometry else [[shape] for shape in shapes]:
        geometry = group[0].geometry
        if not by_main_axes and all(map(_may_be_any_ellipse, group)):
            model = group[0].model
            geometry = Ellipse(model.dim - model.temporal, model.dim)
        shared = count + np.arange(geometry.size)
        count += geometry.size
        for shape in group:
            own = count + np.arange(bool(shape.length) + len(shape.options))
            shape.geometry = geometry
            shape.index = np.r_[shared, own]
            count += own.size
    return shapes


def _may_be_any_ellipse(shape: Shape) -> bool:
    model = shape.model
    geometry = shape.geometry
    space = model.dim - model.temporal
    if not (isinstance(geometry, MainAxes) and shape.length and shape.is_scale_free):
        return False
    sizes = [x for x in (shape.length, *geometry.free) if x.attribute != "angles"]
    return (
        space in (2, 3)
        and geometry.size == Ellipse(space, model.dim).size
        and all((x.low, x.high) == (0, math.inf) for x in sizes)
    )
