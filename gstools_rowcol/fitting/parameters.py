"""The map between a model and the vector of its free parameters.

A model is read as a sum of terms, C(h) = sum_k B_k rho_k(h), and a nugget. B_k is a
matrix of sills, 1 by 1 for one variable, and the correlation rho_k is the term's
*shape*. The search moves *coordinates*: the free parameters, transformed so that they
have no bounds.
"""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import gstools as gs
import numpy as np
import scipy.linalg

from ..core.arguments import check_positive
from ..core.mesh import Floats
from ..labels.variables import for_each
from ..models.advected import Advected
from ..models.coregionalization import Coregionalization
from ..models.inspection import check_model
from ..models.nested import Nested
from ..models.nonstationary import maps_in
from ..models.wrapper import Wrapper
from .data import FitData
from .likelihood import STEP, Trial
from .scalars import Fixed
from .shapes import Shape, plain_places, shapes_of
from .sills import Sills
from .survey import AnyModel

_NOTHING = 1e-9
"""A sill below this share of its variable's variance is set to 0, which the search
approaches but does not reach."""


def _bare(model: AnyModel) -> AnyModel:
    """Return the model inside any wrappers, such as `Advected`."""
    return _bare(model.model) if isinstance(model, Wrapper) else model


def _single_terms(
    model: gs.CovModel, frame: gs.CovModel
) -> Iterator[tuple[gs.CovModel, gs.CovModel]]:
    """Yield each term of a model, with sums and wrappers undone, and its frame.

    The frame is the `Advected` model that moves the term, or else the term itself.
    """
    if maps := maps_in(model):
        raise ValueError(
            f"The model has maps of {', '.join(sorted(maps))}, and only a stationary "
            "one has a variogram to fit or to plot. Fit its .model to a part of the "
            "data, and compare maps with cross_validate."
        )
    if isinstance(model, Wrapper):
        yield from _single_terms(
            model.model, model if isinstance(model, Advected) else frame
        )
    elif isinstance(model, gs.SumModel):
        for term in model:
            yield from _single_terms(term, frame)
    else:
        yield model, frame if isinstance(frame, Advected) else model


@dataclass(frozen=True, eq=False)
class Terms:
    """Any model, taken apart into single shapes that each have a matrix of sills."""

    model: AnyModel
    names: tuple[str, ...]
    """The names of the variables."""
    shapes: Sequence[gs.CovModel]
    frames: Sequence[gs.CovModel]
    """For each shape, the `Advected` model that moves it, or else the shape itself."""
    matrices: Floats
    """(term, variable, variable), the sill matrices, with the nugget last."""

    @classmethod
    def of(cls, model: AnyModel) -> Self:
        if isinstance(model, Coregionalization):
            *sills, nugget = model.matrices()
            names = model.names
            structures = model.models
        else:
            check_model(model)
            sills = [np.full((1, 1), model.var)]
            nugget = np.full((1, 1), model.nugget)
            names = ("field",)
            structures = [model]
        found = [
            (term, frame, matrix * (term.var / (structure.var or 1)))
            for structure, matrix in zip(structures, sills, strict=True)
            for term, frame in _single_terms(structure, structure)
        ]
        if not found:
            raise ValueError(
                f"{model} is a nugget alone, and has no shape to fit. Start from a "
                "model such as gs.Exponential, whose nugget is fitted too."
            )
        shapes, frames, matrices = zip(*found, strict=True)
        return cls(model, names, shapes, frames, np.array([*matrices, nugget]))

    @property
    def suffixes(self) -> list[str]:
        """The ending of each term's parameter names: "_0", "_1" and so on in a sum, as
        in GSTools, and otherwise none."""
        is_sum = isinstance(_bare(self.model), Coregionalization | gs.SumModel)
        return [f"_{k}" if is_sum else "" for k in range(len(self.shapes))]

    @property
    def matrix_names(self) -> list[str]:
        return [*(f"var{suffix}" for suffix in self.suffixes), "nugget"]

    @property
    def has_one_geometry(self) -> bool:
        """Whether all terms share their anisotropy and angles, as in GSTools' sums."""
        model = _bare(self.model)
        return isinstance(model, gs.SumModel) and not isinstance(model, Nested)

    def rebuilt(self, shapes: Sequence[gs.CovModel], matrices: Floats) -> AnyModel:
        """Return a model of the same kind as `model`, with these shapes and sills."""
        if isinstance(self.model, Coregionalization):
            moved = [
                Advected(shape, frame.velocity)
                if isinstance(frame, Advected)
                else shape
                for shape, frame in zip(shapes, self.frames, strict=True)
            ]
            pairs = [*zip(moved, matrices, strict=False)]
            return Coregionalization(self.names, pairs, matrices[-1])
        model = deepcopy(self.model)
        if self.has_one_geometry:
            model.anis = shapes[0].anis
            model.angles = shapes[0].angles
        terms = [term for term, _ in _single_terms(model, model)]
        for term, shape, sill in zip(terms, shapes, matrices.ravel(), strict=False):
            for name in ("len_scale", "anis", "angles", *shape.opt_arg):
                setattr(term, name, getattr(shape, name))
            term.var = sill
        model.nugget = matrices[-1, 0, 0]
        return model


def _read_sill(sill: Any) -> float:
    """Return the total sill that the user asks of one variable, or NaN for none."""
    if np.ndim(sill):
        raise ValueError(
            f"sill={sill!r} is no number. Give one, or a dict by variable."
        )
    return np.nan if sill is None else check_positive("sill", float(sill))


def _sills_of(terms: Terms, data: FitData, fixed: Fixed, sill: Any) -> Sills:
    """Return the sills to be fitted, under the user's `fixed` and total `sill`."""
    free = np.array([name not in fixed for name in terms.matrix_names])
    # No nugget is fitted if no datum has one, as when each has a cond_err instead.
    free[-1] &= data.nugget.nnz > 0
    wanted = [_read_sill(each) for each in for_each(sill, terms.names, "sill", None)]
    held = terms.matrices[~free].sum(axis=0).diagonal()
    totals = wanted - held
    is_off = totals <= 0 if free.any() else np.abs(totals) > 1e-9 * held
    for i in np.flatnonzero(is_off)[:1]:
        raise ValueError(
            f"sill={wanted[i]:g} cannot be met, since the variances that are fixed add "
            f"up to {held[i]:g}. Fix fewer, or leave sill out."
        )
    units = np.outer(data.units, data.units)
    return Sills(terms.matrices / units, free, totals / units.diagonal())


@dataclass(frozen=True, eq=False)
class Parameters:
    """The free parameters of a model, as one vector of coordinates.

    The vector holds the `count` coordinates of the shapes, and then those of the sills.
    """

    terms: Terms
    shapes: Sequence[Shape]
    sills: Sills
    places: Sequence[Floats]
    """For each term, the points (m, dim) of all the supports, before any anisotropy."""
    units: Floats
    """The spread of each variable. `sills` refers to data that are divided by it."""

    @classmethod
    def of(
        cls,
        terms: Terms,
        data: FitData,
        fixed_names: str | Sequence[str] | None,
        sill: Any,
        *,
        by_main_axes: bool = False,
    ) -> Self:
        """Return the parameters that are not fixed, or raise for an unknown name.

        With `by_main_axes`, each geometry keeps GSTools' anis and angles as its
        coordinates, which the table of standard errors needs.
        """
        fixed = Fixed(fixed_names)
        shapes = shapes_of(
            terms.shapes,
            terms.suffixes,
            fixed,
            one_geometry=terms.has_one_geometry,
            by_main_axes=by_main_axes,
        )
        sills = _sills_of(terms, data, fixed, sill)
        fixed.require_known()
        places = [plain_places(frame, data.supports.points) for frame in terms.frames]
        return cls(terms, shapes, sills, places, data.units)

    @cached_property
    def extents(self) -> list[Floats]:
        """For each term and main axis, the span of the data in space, or in time."""
        found = []
        for shape, places in zip(self.shapes, self.places, strict=True):
            spans = np.ptp(places, axis=0)
            space = spans[: spans.size - shape.model.temporal]
            space[:] = np.linalg.norm(space)
            found.append(np.where(spans > 0, spans, np.inf))
        return found

    @cached_property
    def count(self) -> int:
        """The number of coordinates that belong to the shapes."""
        return 1 + max(int(shape.index.max(initial=-1)) for shape in self.shapes)

    def coordinates(self, models: Sequence[gs.CovModel], matrices: Floats) -> Floats:
        """Return coordinates from which to start, near these shapes and sills.

        `matrices` are sills of the data after their division by `units`.
        """
        own = np.zeros(self.count)
        for shape, model in zip(self.shapes, models, strict=True):
            own[shape.index] = shape.coordinates(model, inside=True)
        return np.r_[own, self.sills.coordinates(matrices)]

    def trial(self, coordinates: Floats, *, moving: bool = False) -> Trial:
        """Return the model at `coordinates`, in the form that the likelihood takes.

        `moving` adds the correlations after a small step in each coordinate of a shape,
        which derivatives need.
        """
        correlations = []
        moved = []
        for shape, places in zip(self.shapes, self.places, strict=True):
            own = coordinates[shape.index]
            correlations.append(shape.correlation(own, places))
            steps = STEP * np.eye(own.size) if moving else ()
            moved.append([shape.correlation(own + step, places) for step in steps])
        return Trial(
            self.sills.matrices(coordinates[self.count :]), correlations, moved
        )

    def jacobian(self, of_sills: Floats) -> Floats:
        """Return the derivatives (natural parameter, coordinate) of a `Trial`.

        `of_sills` (entry, coordinate of the sills) holds those of its sill matrices.
        """
        of_shapes = np.eye(self.count)[np.concatenate([x.index for x in self.shapes])]
        both = scipy.linalg.block_diag(of_sills, of_shapes)
        return np.roll(both, self.count, axis=1)

    def models(self, coordinates: Floats) -> list[gs.CovModel]:
        """Return the shape of each term at `coordinates`, with a unit variance."""
        return [shape.model_at(coordinates[shape.index]) for shape in self.shapes]

    def model(self, coordinates: Floats) -> AnyModel:
        """Return the whole model at `coordinates`, in the user's units."""
        matrices = self.sills.matrices(coordinates[self.count :])
        free = self.sills.free
        variances = np.einsum("kii->ki", matrices)
        used = variances > _NOTHING * variances.sum(axis=0)
        matrices *= used[:, :, None] * used[:, None] * np.outer(self.units, self.units)
        matrices[~free] = self.terms.matrices[~free]
        try:
            return self.terms.rebuilt(self.models(coordinates), matrices)
        except ValueError as error:
            raise ValueError(
                f"The fit lies beyond a bound of the model: {error}. It keeps to those "
                "of lengths and shapes alone. Hold variances with fixed= or sill=."
            ) from None
