"""A model, analysed once. Nothing that plans or samples asks what class it has."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Self

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from ..kernels.radial import WORTH_A_TABLE, RadialTable
from ..methods.recursion.markov import FirstOrder, Process
from ..methods.rowcolumn.scale_mixture import Mixture, compress, joined
from ..methods.waves.plane_waves import Band
from . import inspection, kinds
from .local import Local
from .nested import Nested
from .randomized import Law
from .reach import radial_reach
from .resolution import fingerprint, local_terms_of, plain_model
from .separable import Separable
from .snapshot import is_library_model, snapshot, state_of
from .step_spectrum import StepSpectrum
from .validity import require_covariance
from .warp import Warp

_SHORT_LAG = 1e-2
_FLAT_RISE = 9e-4
"""At that many length scales, the variogram of a smooth model is under this share."""
_compressed = lru_cache(maxsize=64)(compress)


@dataclass(frozen=True, eq=False)
class LocalTerm:
    """One of the independent fields that make up a model with maps."""

    covariance: "Covariance"
    """A typical one, with the largest variance on the mesh and no nugget."""
    local: Local | None

    @property
    def turns(self) -> bool:
        """Whether its ellipse changes with place."""
        return bool(self.local and self.local.lengths)


class Covariance:
    """What a model is in the coordinates in which it is planar, less its nugget.

    Its terms are covariances too. It has its own copy of the model, and never changes.
    """

    def __init__(self, model: gs.CovModel) -> None:
        """`model` is checked, and nobody else holds it. Users' go to `read_model`."""
        self.given = model
        self.on_the_globe = bool(model.latlon)
        self.local_terms = tuple(
            LocalTerm(Covariance(m), x) for m, x in local_terms_of(model)
        )
        """If it has any, it changes with place, and all else here is only typical."""
        model = plain_model(model)
        self.warp = Warp(model) if inspection.warps_space(model) else None
        """The model's own map to those coordinates, as on the globe."""
        self.model = model = inspection.unwarped(model)
        self.name = str(self.given.name if self.local_terms else model.name)
        self.dim = int(model.dim)
        self.variance: float = model.var
        self.nugget: float = model.nugget
        self.sill: float = model.sill
        self.len_scale: float = model.len_scale
        self.length: float = model.len_rescaled
        """The distance that the formula takes as its unit."""
        self.formulas = formulas = inspection.formulas_of(model)
        """The classes whose covariance it has, unchanged by any subclass."""
        self.is_radial = inspection.is_radial(model)
        self.is_nested = Nested in formulas
        self.is_gaussian = gs.Gaussian in formulas
        self.is_separable = bool(formulas & kinds.SEPARABLE)
        self.is_exponential_line = self.dim == 1 and gs.Exponential in formulas
        self.is_from_a_library = is_library_model(model)
        self.has_law = bool(formulas & kinds.WITH_A_LAW)
        self.formula = inspection.radial_covariance(model)
        """The function of isotropic distances, if it is radial."""
        self.formula_of_lags = inspection.spatial_covariance(model)
        self.terms = self._terms()
        """Those of a sum, or itself alone, less those of no variance."""
        self.lengths = [term.length for term in self.terms] or [1.0]
        self.is_smooth = all(t.formulas & kinds.SMOOTH_MIXTURES for t in self.terms)
        """Whether lattices alone serve, at all scales and on any mesh."""
        self.is_mixture = all(term.formulas & kinds.MIXTURES for term in self.terms)
        self._found_valid = False  # A user's class takes six eigenvalue problems.
        self.state = state_of(self.given)
        # A user's class may depend on what changes later, and a sum shows only when it
        # is evaluated that it cannot hold a term.
        if self.state is None or gs.SumModel in formulas:
            self.fingerprint = fingerprint(self.given)

    def _terms(self) -> tuple["Covariance", ...]:
        model = self.model
        # A sum uses its own geometry, even if that of a term was changed alone.
        geometry = [*model.anis, *model.angles]
        splits = gs.SumModel in self.formulas and all(
            [*part.anis, *part.angles] == geometry for part in model
        )
        if splits or self.is_nested:
            parts = map(inspection.as_summed, model) if splits else model
            return tuple(Covariance(part) for part in parts if part.var > 0)
        return (self,) if self.variance > 0 else ()

    @cached_property
    def fingerprint(self) -> object:
        return fingerprint(self.given)

    @cached_property
    def description(self) -> str:
        return inspection.describe(self.given)

    @cached_property
    def planar(self) -> Self:
        """The same, for meshes that have been through the warp."""
        planar = copy(self)
        planar.warp = None
        planar.terms = tuple(planar if term is self else term for term in self.terms)
        return planar

    @cached_property
    def typical(self) -> "Covariance":
        """Itself, or a stationary one that is like it."""
        return Covariance(plain_model(self.given)) if self.local_terms else self

    @property
    def is_rough(self) -> bool:
        """Whether a mesh draws some of the detail for itself."""
        return not all(term.is_smooth or term.bands for term in self.terms)

    @cached_property
    def leaves_the_origin_flat(self) -> bool:
        """Whether near points are so alike that their matrix is nearly singular."""
        lag = np.linalg.inv(self.isometry)[:, :1] * min(self.lengths) * _SHORT_LAG
        return bool(self.at_lags(lag)[0] > (1 - _FLAT_RISE) * self.variance)

    @property
    def is_isotropic(self) -> bool:
        """As ``model.is_isotropic``, which forgives a ratio of 1.00001."""
        return bool(np.abs(self.model.anis - 1).max(initial=0) < 1e-14)

    @cached_property
    def isometry(self) -> Floats:
        """The matrix that undoes the rotation and the anisotropy."""
        return inspection.isometry(self.model)

    @property
    def whitening(self) -> Floats:
        """The matrix W for which the correlation is cor(|W x|)."""
        return self.isometry / self.length

    @cached_property
    def reach(self) -> Callable[[float], float]:
        """From a level, to the distance beyond which a radial one stays under it."""
        return radial_reach(self.at_distances, self.lengths)

    @cached_property
    def law(self) -> Law:
        """That of z in cor(h) = E exp(-z h^2), if it `has_law`."""
        return kinds.law_of(self.model)

    @cached_property
    def table(self) -> RadialTable:
        """That of a radial term. Each term has its own, for the kink at its range."""
        return RadialTable(self.formula, self.length or 1.0)

    @property
    def has_radial_terms(self) -> bool:
        return bool(self.terms) and all(term.is_radial for term in self.terms)

    def at_distances(self, distances: Floats) -> Floats:
        """Return the `formula`, from the tables if the distances are many."""
        if np.size(distances) < WORTH_A_TABLE or not (self.is_radial and self.terms):
            return self.formula(distances)
        return reduce(np.add, (term.table(distances) for term in self.terms))

    def at_lags(self, lags: Floats) -> Floats:
        """Return the `formula_of_lags` (dim, n) in the same way."""
        if lags[0].size < WORTH_A_TABLE or not self.has_radial_terms:
            return self.formula_of_lags(lags)
        stretched = (term.isometry @ lags for term in self.terms)
        distances = (np.sqrt(np.einsum("kn,kn->n", x, x)) for x in stretched)
        return reduce(np.add, map(Covariance.at_distances, self.terms, distances))

    @property
    def bands(self) -> list[Band]:
        """Those that make up a band-limited term, and none for any other."""
        limited = self.formulas & {gs.JBessel, StepSpectrum}
        return kinds.bands_of(self.model, self.whitening) if limited else []

    @property
    def processes(self) -> list[Process]:
        """The Markov process along each main axis of a separable one, or a line."""
        return [FirstOrder()] if self.is_exponential_line else self.model.processes()

    @property
    def main_axes(self) -> Floats:
        return self.model.main_axes()

    def require_valid(self, *, radial: bool = False) -> None:
        """Raise if it is shown to be no covariance, or no function of distance."""
        if radial and isinstance(self.model, Separable):
            self.model.require_1d()
        if radial and isinstance(self.model, Nested):
            self.model.refuse_radial_use()
        if not self._found_valid:
            for term in self.terms:
                require_covariance(term.model)
            self._found_valid = True


def read_model(
    model: gs.CovModel | Covariance, last: Covariance | None = None
) -> Covariance:
    """Return `last` if it is still that of the model, and else a new analysis."""
    if isinstance(model, Covariance):
        return model
    if last and last.state is not None and last.state == state_of(model):
        return last
    inspection.check_model(model)
    if last and last.fingerprint == fingerprint(model):
        return last
    return Covariance(snapshot(model))


def layers_of(terms: Sequence[Covariance], tol: float) -> Mixture:
    """Return terms that have a law, as layers in the squared isotropic lag."""
    scaled = []
    for term in terms:
        unit = _compressed(term.law.points, tol)
        variance = term.variance
        rates = unit.rates / term.length**2
        scaled.append(Mixture(rates, unit.weights * variance, unit.error * variance))
    return joined(scaled)
