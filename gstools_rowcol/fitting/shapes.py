"""The correlation of each term of a model, as a function of its free parameters.

A term's *shape* is all of it but its sill: its anisotropy and angles (the *geometry*),
its length, and its *options*, which are GSTools' optional arguments, such as ``nu``.
The search moves *coordinates*: the free parameters, transformed to have no bounds.
"""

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
    """Return `points` (dim, n) as centred Cartesian places (n, dim).

    Advection and any map of the model's own, as on the globe, are applied. The
    anisotropy and the rotation that the fit may change are not.
    """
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
    """Return one parameter of `model`, with the user's name for it and its bounds."""
    name = f"{attribute}{suffix}" + ("" if index is None else f"[{index}]")
    low, high = model.arg_bounds.get(attribute, (-math.inf, math.inf))[:2]
    return Scalar(name, attribute, index, float(low), float(high))


def _free_axes(model: gs.CovModel, suffix: str, fixed: Fixed) -> list[Scalar]:
    """Return the anisotropy ratios and the angles that are to be fitted."""
    space = model.dim - model.temporal
    ratios = [_scalar(model, "anis", suffix, k) for k in range(model.dim - 1)]
    angles = [_scalar(model, "angles", suffix, k) for k in range(math.comb(space, 2))]
    listed = [each for each in (*ratios, *angles) if each.name not in fixed]
    if model.latlon:
        return [each for each in listed if each in ratios[2:]]
    if warps_space(model):
        return []
    # A separable model keeps its angles. It belongs to the axes of its grid, and its
    # likelihood has a kink at their angle.
    return listed if is_radial(model) else [x for x in listed if x in ratios]


def _free_options(model: gs.CovModel, suffix: str, fixed: Fixed) -> list[Scalar]:
    """Return the optional arguments that are to be fitted.

    An option that is switched off, such as a cutoff of 0 or infinity, stays off.
    """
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
    """Return the correlations among ``places[points]``, made isotropic by `matrix`."""
    own = places[points] @ matrix.T
    table.between(out := np.empty((points.size, points.size)), own, own)
    return out


def _by_formula(model: gs.CovModel, places: Floats, points: Ints) -> Floats:
    """Return the correlations among ``places[points]``, from the model's formula."""
    own = places[points].T
    return covariance_matrix(model.cov_spatial, own, own)


@dataclass(eq=False)
class Shape:
    """The correlation function of one term, with its free parameters.

    In the methods, `own` holds the coordinates of this term: first those of its
    geometry, then of its length, and then of its options.
    """

    model: gs.CovModel
    """The term as it was given, with a unit variance. It supplies the fixed values."""
    geometry: Geometry
    length: Scalar | None
    """None if the length scale is fixed."""
    options: Sequence[Scalar]
    is_scale_free: bool
    """Whether the correlation depends on the distance only through its ratio to the
    length scale. One table then serves every length."""
    index: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    """The positions of this term's coordinates in the vector of all coordinates."""

    def __post_init__(self) -> None:
        self._table: Callable[..., RadialTable] = lru_cache(16)(self._new_table)

    def _split(self, own: Floats) -> tuple[Floats, float, tuple[float, ...]]:
        """Return the coordinates of the geometry, the size, and the options' values."""
        count = self.geometry.size
        size = self.length.value(own[count]) if self.length else self.model.len_scale
        coordinates = own[count + bool(self.length) :]
        return own[:count], size, tuple(map(Scalar.value, self.options, coordinates))

    def _with(
        self, model: gs.CovModel, length: float, options: Sequence[float]
    ) -> gs.CovModel:
        """Return a copy of `model` with this length scale and these options."""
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
        """Return the coordinates of `model`. `inside` moves values off their bounds."""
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
        """The lag, in length scales, at which the correlation falls below exp(-1)."""
        model = unwarped(self.model)
        lags = np.geomspace(0.01, 30, 100)
        fallen = model.cov_axis(lags * model.len_scale) < math.exp(-1)
        return float(lags[fallen.argmax()]) if fallen.any() else 1.0

    def size(self, own: Floats) -> float:
        """Return the overall length, which multiplies the lengths of the geometry."""
        return self._split(own)[1]

    def resized(self, own: Floats, size: float, axes: tuple[Floats, Floats]) -> Floats:
        """Return `own` with a new `size` and new `axes` (anis, angles), where free."""
        own = own.copy()
        count = self.geometry.size
        own[:count] = self.geometry.coordinates(*axes)
        if self.length:
            own[count] = self.length.coordinate(size, inside=True)
        return own

    def main_lengths(self, own: Floats) -> Floats:
        """Return the length along each main axis, or 0 where that is not fitted."""
        shape, size, _ = self._split(own)
        free = np.append(bool(self.length), self.geometry.free_ratios)
        return np.where(free, size * self.geometry.lengths(shape), 0)

    def make_options_linear(self) -> None:
        """Give the options linear coordinates, for their standard errors.

        At a bound, the usual coordinate no longer changes the option, and so would give
        it no standard error.
        """
        model = self.model
        self.options = [x.linear_at(getattr(model, x.attribute)) for x in self.options]

    def whitening(self, own: Floats) -> Floats:
        """Return the matrix that makes lags isotropic, and in units of the length.

        The lags are those between the results of `plain_places`.
        """
        shape, size, _ = self._split(own)
        if warps_space(self.model) and not self.model.latlon:
            return np.eye(self.model.dim) / size
        return self.geometry.isometry(shape) / size

    def correlation(self, own: Floats, places: Floats) -> Correlation:
        """Return the function from indices into `places` to their correlations."""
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
    """Return a `Shape` for each term, and number all their coordinates from 0.

    With `one_geometry` the terms share their anisotropy and angles. With `by_main_axes`
    every geometry is a `MainAxes`, even where an `Ellipse` could serve.
    """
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
    """Tell whether an `Ellipse` can be the geometry of this shape.

    That needs a scale-free model in two or three spatial dimensions, whose length,
    ratios and angles are all free, with no bounds on the length or the ratios.
    """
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
