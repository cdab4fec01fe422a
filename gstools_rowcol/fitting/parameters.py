"""All the free parameters of a model, as one vector of coordinates."""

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
"""A smaller share of a variance is what the search has left of 0."""


def _bare(model: AnyModel) -> AnyModel:
    return _bare(model.model) if isinstance(model, Wrapper) else model


def _single_terms(
    model: gs.CovModel, frame: gs.CovModel
) -> Iterator[tuple[gs.CovModel, gs.CovModel]]:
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
    """Any model as single shapes, each with a matrix of sills."""

    model: AnyModel
    names: tuple[str, ...]
    shapes: Sequence[gs.CovModel]
    frames: Sequence[gs.CovModel]
    """Each shape itself, or the `Advected` model that moves it."""
    matrices: Floats
    """With the nugget last."""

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
        """As GSTools numbers the terms of a sum."""
        is_sum = isinstance(_bare(self.model), Coregionalization | gs.SumModel)
        return [f"_{k}" if is_sum else "" for k in range(len(self.shapes))]

    @property
    def matrix_names(self) -> list[str]:
        return [*(f"var{suffix}" for suffix in self.suffixes), "nugget"]

    @property
    def has_one_geometry(self) -> bool:
        model = _bare(self.model)
        return isinstance(model, gs.SumModel) and not isinstance(model, Nested)

    def rebuilt(self, shapes: Sequence[gs.CovModel], matrices: Floats) -> AnyModel:
        """Return a model of the same kind."""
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
    if np.ndim(sill):
        raise ValueError(
            f"sill={sill!r} is no number. Give one, or a dict by variable."
        )
    return np.nan if sill is None else check_positive("sill", float(sill))


def _sills_of(terms: Terms, data: FitData, fixed: Fixed, sill: Any) -> Sills:
    free = np.array([name not in fixed for name in terms.matrix_names])
    free[-1] &= data.nugget.nnz > 0  # A cond_err takes its place.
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
    """The coordinates are those of the shapes, and then those of the sills."""

    terms: Terms
    shapes: Sequence[Shape]
    sills: Sills
    places: Sequence[Floats]
    """For each term, all the points that the data read."""
    units: Floats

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
        """That of the shapes' coordinates."""
        return 1 + max(int(shape.index.max(initial=-1)) for shape in self.shapes)

    def coordinates(self, models: Sequence[gs.CovModel], matrices: Floats) -> Floats:
        """Return a start near these shapes, and these sills in the data's units."""
        own = np.zeros(self.count)
        for shape, model in zip(self.shapes, models, strict=True):
            own[shape.index] = shape.coordinates(model, inside=True)
        return np.r_[own, self.sills.coordinates(matrices)]

    def trial(self, coordinates: Floats, *, moving: bool = False) -> Trial:
        """`moving` readies it for derivatives."""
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
        """Return that of a trial's natural parameters, given that of its matrices."""
        of_shapes = np.eye(self.count)[np.concatenate([x.index for x in self.shapes])]
        both = scipy.linalg.block_diag(of_sills, of_shapes)
        return np.roll(both, self.count, axis=1)

    def models(self, coordinates: Floats) -> list[gs.CovModel]:
        return [shape.model_at(coordinates[shape.index]) for shape in self.shapes]

    def model(self, coordinates: Floats) -> AnyModel:
        """Return it in the user's units."""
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
