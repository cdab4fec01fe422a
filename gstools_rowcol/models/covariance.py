"""A model, analysed once. Nothing outside this folder asks what class a model has."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Self

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from ..kernels.radial import RadialTable
from ..methods.recursion.markov import FirstOrder, Process
from ..methods.rowcolumn.rough.scales import Scales
from ..methods.waves.plane_waves import Band
from . import decomposition
from .inspection import (
    check_model,
    describe,
    fingerprint,
    formulas_of,
    is_radial,
    isometry,
    radial_covariance,
    spatial_covariance,
    unwarped,
    warps_space,
)
from .nested import Nested
from .randomized import Law
from .reach import radial_reach
from .scales import scales_of
from .snapshot import is_library_model, snapshot, state_of
from .validity import require_covariance
from .warp import Warp


class Covariance:
    """What a model is in the coordinates in which it is planar, less its nugget.

    Its terms are covariances too. It has its own copy of the model, and never changes.
    """

    def __init__(self, model: gs.CovModel) -> None:
        """`model` is checked, and nobody else holds it. Users' go to `read_model`."""
        self.given = model
        self.warp = Warp(model) if warps_space(model) else None
        """The model's own map to those coordinates, as on the globe."""
        self.model = model = unwarped(model)
        self.name: str = model.name
        self.dim: int = model.dim
        self.variance: float = model.var
        self.nugget: float = model.nugget
        self.sill: float = model.sill
        self.len_scale: float = model.len_scale
        self.on_the_globe = bool(self.given.latlon)
        self.formulas = formulas = formulas_of(model)
        """The classes whose covariance it has, unchanged by any subclass."""
        self.is_radial = is_radial(model)
        self.is_nested = Nested in formulas
        self.is_gaussian = gs.Gaussian in formulas
        self.is_separable = not formulas.isdisjoint(decomposition.SEPARABLE)
        self.is_exponential_line = self.dim == 1 and gs.Exponential in formulas
        self.has_law = not formulas.isdisjoint(decomposition.WITH_A_LAW)
        """Whether it is one mixture of Gaussians, whose law has a closed form."""
        self.is_from_a_library = is_library_model(model)
        self.state = state_of(self.given)
        # A user's class may depend on what changes later, and a sum shows only when it
        # is evaluated that it cannot hold a term.
        if self.state is None or gs.SumModel in formulas:
            self.fingerprint = fingerprint(self.given)

    @cached_property
    def fingerprint(self) -> object:
        return fingerprint(self.given)

    @cached_property
    def description(self) -> str:
        return describe(self.given)

    @cached_property
    def planar(self) -> Self:
        """The same, for meshes that have been through the warp."""
        planar = copy(self)
        planar.warp = None
        return planar

    @cached_property
    def terms(self) -> tuple["Covariance", ...]:
        """Those of a sum, or itself alone, less those of no variance."""
        parts = decomposition.terms(self.model)
        return tuple(self if part is self.model else Covariance(part) for part in parts)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether lattices alone serve, at all scales and on any mesh."""
        return self._consists_of(decomposition.SMOOTH_MIXTURES)

    @cached_property
    def is_mixture(self) -> bool:
        """Whether every term is a mixture of Gaussians."""
        return self._consists_of(decomposition.MIXTURES)

    def _consists_of(self, kinds: tuple[type, ...]) -> bool:
        return not any(term.formulas.isdisjoint(kinds) for term in self.terms)

    @cached_property
    def is_rough(self) -> bool:
        """Whether a mesh draws some of the detail for itself."""
        return not all(term.is_smooth or term.bands for term in self.terms)

    @property
    def is_isotropic(self) -> bool:
        """As ``model.is_isotropic``, which forgives a ratio of 1.00001."""
        return bool(np.abs(self.model.anis - 1).max(initial=0) < 1e-14)

    @property
    def length(self) -> float:
        """The distance that the formula takes as its unit."""
        return self.model.len_rescaled

    @property
    def lengths(self) -> list[float]:
        return [term.length for term in self.terms] or [1.0]

    @cached_property
    def isometry(self) -> Floats:
        """The matrix that undoes the rotation and the anisotropy."""
        return isometry(self.model)

    @cached_property
    def whitening(self) -> Floats:
        """The matrix W for which the correlation is cor(|W x|)."""
        return self.isometry / self.length

    @cached_property
    def at_distances(self) -> Callable[[Floats], Floats]:
        """The function of isotropic distances, if it is radial."""
        return radial_covariance(self.model)

    @cached_property
    def at_lags(self) -> Callable[[Floats], Floats]:
        """The function of lags (dim, n)."""
        return spatial_covariance(self.model)

    @cached_property
    def reach(self) -> Callable[[float], float]:
        """From a level, to the distance beyond which a radial one stays under it."""
        return radial_reach(self.at_distances, self.lengths)

    @cached_property
    def table(self) -> RadialTable:
        return RadialTable(self.at_distances, max(self.lengths))

    @cached_property
    def law(self) -> Law:
        """That of z in cor(h) = E exp(-z h^2), if it `has_law`."""
        return decomposition.law_of(self.model)

    @cached_property
    def bands(self) -> list[Band]:
        """Those that make up a band-limited term, and none for any other."""
        return decomposition.bands_of(self.model)

    @cached_property
    def scales(self) -> Callable[[float], Scales]:
        """From a tolerance, to the ladder of a radial term, in units of `length`."""
        return partial(scales_of, self.model)

    @property
    def processes(self) -> list[Process]:
        """The Markov process along each main axis of a separable one, or a line."""
        return [FirstOrder()] if self.is_exponential_line else self.model.processes()

    @property
    def main_axes(self) -> Floats:
        return self.model.main_axes()

    def require_valid(self) -> None:
        """Raise if it is shown to be no covariance, whatever the mesh."""
        for term in self.terms:
            require_covariance(term.model)

    def require_radial_use(self) -> None:
        """Raise if it is known to be no function of distance."""
        decomposition.require_radial_use(self.model)


def read_model(
    model: gs.CovModel | Covariance, last: Covariance | None = None
) -> Covariance:
    """Return `last` if it is still that of the model, and else a new analysis."""
    if isinstance(model, Covariance):
        return model
    if last and last.state is not None and last.state == state_of(model):
        return last
    check_model(model)
    if last and last.fingerprint == fingerprint(model):
        return last
    return Covariance(snapshot(model))
