"""`Covariance`: all that planning, sampling and kriging need to know about a model.

A model is analysed once, here, so that no other code asks what class it has. *Planar*
coordinates are Cartesian ones, in any dimension. A *warp* is a model's own map to them,
as from latitude and longitude. A model *with maps* has parameters that change with
place. Its *typical* model is a stationary one with representative values.
"""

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
from .separable import Separable
from .snapshot import is_library_model, snapshot, state_of
from .step_spectrum import StepSpectrum
from .unwrapping import fingerprint_with_maps, local_terms_of, plain_model
from .validity import require_covariance
from .warp import Warp

_SHORT_LAG = 1e-2
_FLAT_RISE = 9e-4
"""At `_SHORT_LAG` length scales, a smooth model's variogram is under this share of the
variance."""
_compressed = lru_cache(maxsize=64)(compress)


@dataclass(frozen=True, eq=False)
class LocalTerm:
    """One of the independent fields whose sum is a model with maps."""

    covariance: "Covariance"
    """The typical covariance, with the largest variance on the mesh and no nugget."""
    local: Local | None
    """The term's maps, or None for the sum of the stationary terms."""

    @property
    def ellipse_varies(self) -> bool:
        """Whether the lengths or angles of the anisotropy ellipse change with place."""
        return bool(self.local and self.local.lengths)


class Covariance:
    """The covariance function of a model, in planar coordinates and without nugget.

    The terms of a sum are instances of this class too. Each instance has its own copy
    of the model, and never changes.
    """

    def __init__(self, model: gs.CovModel) -> None:
        """`model` must be a checked, private copy. For a user's, call `read_model`."""
        self.given = model
        self.on_the_globe = bool(model.latlon)
        self.local_terms = tuple(
            LocalTerm(Covariance(m), x) for m, x in local_terms_of(model)
        )
        """Empty unless the model has maps. If it has, the other attributes describe
        only its typical model."""
        model = plain_model(model)
        self.warp = Warp(model) if inspection.warps_space(model) else None
        """The model's own map to planar coordinates, as on the globe, or None."""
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
        """The model's classes whose covariance function no subclass has changed."""
        self.is_radial = inspection.is_radial(model)
        self.is_nested = Nested in formulas
        self.is_gaussian = gs.Gaussian in formulas
        self.is_separable = bool(formulas & kinds.SEPARABLE)
        self.is_exponential_line = self.dim == 1 and gs.Exponential in formulas
        self.is_from_a_library = is_library_model(model)
        self.has_law = bool(formulas & kinds.WITH_A_LAW)
        """Whether cor(h) = E exp(-z h^2), for a distribution of z that `law` gives."""
        self.formula = inspection.radial_covariance(model)
        """The covariance as a function of isotropic distance, if it `is_radial`."""
        self.formula_of_lags = inspection.spatial_covariance(model)
        """The covariance as a function of lag vectors (dim, n)."""
        self.terms = self._terms()
        """The terms of a sum, or this covariance alone, less any of variance 0."""
        self.lengths = [term.length for term in self.terms] or [1.0]
        self.is_smooth = all(t.formulas & kinds.SMOOTH_MIXTURES for t in self.terms)
        """Whether all terms are smooth mixtures of Gaussians. Noise on auxiliary
        lattices then gives the whole field, at all scales and on any mesh."""
        self.is_mixture = all(term.formulas & kinds.MIXTURES for term in self.terms)
        """Whether all terms are known to be mixtures of Gaussians, smooth or rough."""
        # Remembered, since checking a user's class takes six eigenvalue problems.
        self._found_valid = False
        self.state = state_of(self.given)
        """The values of the model's attributes, or None if it may depend on more."""
        # Two cases need the fingerprint now. A user's class may depend on things that
        # change later, and a sum raises for an unfit term only when it is evaluated.
        if self.state is None or gs.SumModel in formulas:
            self.fingerprint = fingerprint_with_maps(self.given)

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
        """A value that differs between two models whose covariances differ."""
        return fingerprint_with_maps(self.given)

    @cached_property
    def description(self) -> str:
        """The source text of a call that builds the model."""
        return inspection.describe(self.given)

    @cached_property
    def planar(self) -> Self:
        """This covariance without its warp, for meshes that are already mapped."""
        planar = copy(self)
        planar.warp = None
        planar.terms = tuple(planar if term is self else term for term in self.terms)
        return planar

    @cached_property
    def typical(self) -> "Covariance":
        """The covariance of the typical model, or this one if there are no maps."""
        return Covariance(plain_model(self.given)) if self.local_terms else self

    @property
    def is_rough(self) -> bool:
        """Whether some term is neither a smooth mixture nor band-limited.

        The finest detail of such a field is drawn for each mesh separately.
        """
        return not all(term.is_smooth or term.bands for term in self.terms)

    @cached_property
    def leaves_the_origin_flat(self) -> bool:
        """Whether the variogram is so flat at 0 that the covariance matrix of close
        points is nearly singular."""
        lag = np.linalg.inv(self.isometry)[:, :1] * min(self.lengths) * _SHORT_LAG
        return bool(self.at_lags(lag)[0] > (1 - _FLAT_RISE) * self.variance)

    @property
    def is_isotropic(self) -> bool:
        """Whether all anisotropy ratios are 1. GSTools' own test forgives 1.00001."""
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
        """The function from a level to the distance beyond which |C| stays under it.

        Only a radial covariance has one.
        """
        return radial_reach(self.at_distances, self.lengths)

    @cached_property
    def law(self) -> Law:
        """The distribution of z in cor(h) = E exp(-z h^2), if the model `has_law`."""
        return kinds.law_of(self.model)

    @cached_property
    def table(self) -> RadialTable:
        """A table for fast evaluation of one radial term.

        Each term of a sum has its own, since each may have a kink at its range.
        """
        return RadialTable(self.formula, self.length or 1.0)

    @property
    def has_radial_terms(self) -> bool:
        return bool(self.terms) and all(term.is_radial for term in self.terms)

    def at_distances(self, distances: Floats) -> Floats:
        """Return the covariance at isotropic distances, from tables if many."""
        if np.size(distances) < WORTH_A_TABLE or not (self.is_radial and self.terms):
            return self.formula(distances)
        return reduce(np.add, (term.table(distances) for term in self.terms))

    def at_lags(self, lags: Floats) -> Floats:
        """Return the covariance at lags (dim, n), from tables if they are many."""
        if lags[0].size < WORTH_A_TABLE or not self.has_radial_terms:
            return self.formula_of_lags(lags)
        stretched = (term.isometry @ lags for term in self.terms)
        distances = (np.sqrt(np.einsum("kn,kn->n", x, x)) for x in stretched)
        return reduce(np.add, map(Covariance.at_distances, self.terms, distances))

    @property
    def bands(self) -> list[Band]:
        """The spectral bands of a band-limited term. Other terms have none."""
        limited = self.formulas & {gs.JBessel, StepSpectrum}
        return kinds.bands_of(self.model, self.whitening) if limited else []

    @property
    def processes(self) -> list[Process]:
        """The Markov process along each main axis of a separable model.

        The exponential model in 1-D has one too.
        """
        return [FirstOrder()] if self.is_exponential_line else self.model.processes()

    @property
    def main_axes(self) -> Floats:
        return self.model.main_axes()

    def require_valid(self, *, radial: bool = False) -> None:
        """Raise if a term is shown not to be positive definite.

        With `radial`, also refuse separable and nested models that are no function of
        distance.
        """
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
    """Return the `Covariance` of a model, reusing `last` if the model is unchanged."""
    if isinstance(model, Covariance):
        return model
    if last and last.state is not None and last.state == state_of(model):
        return last
    inspection.check_model(model)
    if last and last.fingerprint == fingerprint_with_maps(model):
        return last
    return Covariance(snapshot(model))


def layers_of(terms: Sequence[Covariance], tol: float) -> Mixture:
    """Return the sum of terms that have a `law` as a few Gaussian layers.

    The result is C(h) = sum_j w_j exp(-z_j h^2), with h the isotropic distance. Each
    term errs by about `tol` times its variance at most.
    """
    scaled = []
    for term in terms:
        unit = _compressed(term.law.points, tol)
        variance = term.variance
        rates = unit.rates / term.length**2
        scaled.append(Mixture(rates, unit.weights * variance, unit.error * variance))
    return joined(scaled)
