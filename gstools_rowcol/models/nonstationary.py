"""A model whose variance, length scales and angles change with place.

A parameter that does so is a *map*: a function of the coordinates, or a DataArray. This
module checks and holds the maps. `fields/model_maps.py` reads them for each call, and
`local_kernel.py` computes the covariance of Paciorek and Schervish from them.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, Protocol, Self, TypeAlias

import gstools as gs
import numpy as np

from ..core.accuracy import warn
from ..core.mesh import Floats
from . import kinds
from .inspection import check_model, formulas_of, is_scale_free, warps_space
from .local import Local
from .nested import NestedTerm
from .wrapper import Wrapper, terms_of


class LabelledArray(Protocol):
    """An ``xarray.DataArray``, which the models know only by its attributes."""

    @property
    def sizes(self) -> Mapping[Hashable, int]: ...


Entry: TypeAlias = float | Callable[..., Any] | LabelledArray
"""A number, a function of the coordinates, or a DataArray."""
Entries: TypeAlias = Entry | Sequence[Entry] | Floats
"""One entry for all the axes or angles, or one for each."""

_OF_LAGS = """cor correlation covariance variogram isometrize anisometrize spectrum
    spectral_density spectral_rad_pdf ln_spectral_rad_pdf spectral_rad_cdf
    spectral_rad_ppf fit_variogram plot pykrige_vario pykrige_kwargs"""
"""The members of ``gs.CovModel`` that assume stationarity, which maps rule out."""


LIST_SETS_ANISOTROPY = "len_scale is a list, which sets the anisotropy. Leave anis out."


def warn_of_degrees(largest: float) -> None:
    warn(
        f"The model's angles reach {largest:.4g}, which looks like degrees, and are "
        "taken as radians. Convert them with np.radians. If they are radians, take "
        "them modulo 2 pi to silence this."
    )


def _is_a_map(entry: Any) -> bool:
    return callable(entry) or (hasattr(entry, "dims") and np.size(entry) > 1)


def _read_entry(entry: Any, name: str) -> Entry:
    """Return one checked value of the parameter `name`: a float or a map."""
    if _is_a_map(entry):
        # An array in memory is copied, in case the user changes it later.
        return entry if callable(entry) or entry.chunks else entry.copy()
    number = entry.item() if hasattr(entry, "item") and np.size(entry) == 1 else entry
    if not (isinstance(number, Real) and math.isfinite(number)):
        shown = (
            f"an array of shape {np.shape(entry)}" if np.ndim(entry) else repr(entry)
        )
        raise ValueError(
            f"{name} holds {shown}. Give a finite number, a function of the "
            "coordinates, or a DataArray with coordinates, which say where its values "
            "lie. A list takes one of those for each entry."
        )
    return float(number)


def _read_entries(given: Any, name: str, most: int) -> list[Entry]:
    """Return the parameter `name` as a list of up to `most` floats or maps."""
    plain = isinstance(given, np.ndarray) and given.ndim == 1 and given.size <= most
    listed = list(given) if plain or isinstance(given, list | tuple) else [given]
    if not 0 < len(listed) <= most:
        raise ValueError(
            f"{name} has {len(listed)} entries, and this model takes {most}. Give each "
            "as a number, a function of the coordinates, or a DataArray."
        )
    return [_read_entry(entry, name) for entry in listed]


def _require_mixture(model: gs.CovModel, name: str) -> None:
    """Raise unless a model can have a map of `name`: len_scale, anis or angles.

    The formula is known to give a covariance only for a mixture of Gaussians.
    """
    problem = None
    remedy = "A map of var suits any model."
    if isinstance(model, Wrapper) or warps_space(model) or model.dim > 3:
        problem = "that takes a plain model in 1-D to 3-D, without latlon"
    elif isinstance(model, gs.SumModel):
        problem = "its terms have scales of their own"
        remedy = "Make each term Nonstationary, and join them with Nested."
    elif not formulas_of(model) & kinds.MIXTURES:
        problem = (
            "local shapes give a covariance only for a mixture of Gaussians, and no "
            "model with a finite range, a hole or a product form is known as one"
        )
        remedy = (
            "Take Exponential, Matern, Stable, Rational or Gaussian. For Spherical, an "
            f"Exponential with 0.4 times its range comes close. {remedy}"
        )
    elif not is_scale_free(model):
        problem = "its len_low would not follow"
        remedy = "Set len_low=0."
    if problem:
        raise ValueError(
            f"{model.name} cannot have a map of {name}: {problem}. {remedy}"
        )


def _text(entry: Entry) -> str:
    if callable(entry):
        return f"<function {getattr(entry, '__name__', type(entry).__name__)}>"
    return repr(entry) if isinstance(entry, float) else f"<map {dict(entry.sizes)}>"


class Nonstationary(NestedTerm, Wrapper):
    r"""A model whose variance, length scales and angles change with place.

    With :math:`S = R \, diag(l^2) R^T` at each place, and M their mean at x and y,

    .. math::
       C(x, y) = s(x) s(y) \frac{|S(x)|^{1/4} |S(y)|^{1/4}}{|M|^{1/2}}
                 \rho(\sqrt{(x - y)^T M^{-1} (x - y)})

    It is no function of the lag, so GSTools' own fields and kriging refuse it.

    Parameters
    ----------
    model : CovModel
        Gives the correlation function, the nugget, and any parameter not given here.
    var, len_scale, anis, angles : float, DataArray or callable, optional
        Each replaces the model's own, and means what it does in GSTools. A function
        takes one array for each coordinate. All but `var` may be a list of such, and
        need a mixture of Gaussians in 1-D to 3-D, such as ``gs.Exponential``.

    Examples
    --------
    >>> model = gs.Exponential(dim=2, len_scale=[20, 5])
    >>> Nonstationary(model, angles=lambda x, y: np.sin(x / 30)).maps.keys()
    dict_keys(['angles'])
    """

    maps: dict[str, list[Entry]]
    """The entries of each parameter that changes with place, by its name."""
    local: Local | None = None
    """The maps as one call has read them, on a copy from `located`. The `model` of that
    copy is a typical one: stationary, with representative parameters."""

    def __init__(
        self,
        model: gs.CovModel,
        *,
        var: Entry | None = None,
        len_scale: Entries | None = None,
        anis: Entries | None = None,
        angles: Entries | None = None,
    ) -> None:
        check_model(model)
        if any(isinstance(term, Nonstationary) for term in terms_of(model)):
            raise ValueError(
                f"{model} changes with place already. Give all its maps at once."
            )
        super().__init__(model, maps={})
        turns = math.comb(model.dim - model.temporal, 2)
        most = {
            "var": 1,
            "len_scale": model.dim,
            "anis": model.dim - 1,
            "angles": turns,
        }
        given = {"var": var, "len_scale": len_scale, "anis": anis, "angles": angles}
        read = {
            k: _read_entries(x, k, most[k]) for k, x in given.items() if x is not None
        }
        if "anis" in read and len(read.get("len_scale", ())) > 1:
            raise ValueError(LIST_SETS_ANISOTROPY)
        numbers = [abs(x) for x in read.get("angles", ()) if isinstance(x, float)]
        if max(numbers, default=0) > 2 * math.pi:
            warn_of_degrees(max(numbers))
        for name, entries in read.items():
            if not any(map(_is_a_map, entries)):
                setattr(self.model, name, entries if name != "var" else entries[0])
                continue
            self.maps[name] = entries
        # Only a call shows whether a function gives a list, which would override anis.
        if "anis" in read and any(map(callable, read.get("len_scale", ()))):
            self.maps["anis"] = read["anis"]
        self.require_mixture()
        check_model(self.model)

    def require_mixture(self) -> None:
        """Raise if lengths or angles have maps that the model does not now allow."""
        if name := next((name for name in self.maps if name != "var"), None):
            _require_mixture(self.model, name)

    def located(self, typical: gs.CovModel, local: Local) -> Self:
        """Return a copy with the maps as read, and a `typical` stationary model."""
        clone = object.__new__(type(self))
        clone.__dict__.update(
            model=typical, maps=self.maps, local=local, original=self.model
        )
        return clone

    @property
    def given(self) -> gs.CovModel:
        return vars(self).get("original", self.model)

    def own_arguments(self) -> dict[str, str]:
        texts = {name: ", ".join(map(_text, x)) for name, x in self.maps.items()}
        return {k: f"[{x}]" if len(self.maps[k]) > 1 else x for k, x in texts.items()}

    def _lend(self, name: str) -> Any:
        is_of_lags = name in _OF_LAGS.split() or name.startswith(
            ("cov_", "cor_", "vario_")
        )
        return self._refuse if is_of_lags and self.maps else super()._lend(name)

    def _refuse(self, *args: Any, **kwargs: Any) -> Floats:
        raise ValueError(
            f"This model has maps of {', '.join(self.maps)}, so it is no function of "
            "the lag, which GSTools' fields, kriging, plots and fits assume. Use "
            "rc.SRF to sample and rc.SRF.condition to condition. Its .model is the "
            "stationary one."
        )

    def __setattr__(self, name: str, value: Any) -> None:
        fixed = {*self.maps}
        if "len_scale" in self.maps:
            fixed.add("integral_scale")
        if len(self.maps.get("len_scale", ())) > 1:
            fixed.add("anis")
        if (name in fixed and not self.local) or _is_a_map(value):
            raise ValueError(
                f"The maps of a Nonstationary model are fixed, so {name} cannot be set "
                "here. Build a new one from its .model."
            )
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        def same(one: Entry, another: Entry) -> bool:
            return bool(
                one.equals(another) if hasattr(one, "equals") else one == another
            )

        return (
            isinstance(other, Nonstationary)
            and super().__eq__(other)
            and all(
                all(map(same, entries, other.maps[name]))
                for name, entries in self.maps.items()
            )
        )


def maps_in(model: gs.CovModel) -> set[str]:
    """Return the parameters of which any term has a map."""
    terms = (term for term in terms_of(model) if isinstance(term, Nonstationary))
    return {name for term in terms for name in term.maps}


def has_unread_variance(model: gs.CovModel) -> bool:
    """Tell whether a term has a map of var that no call has read yet.

    The size of its variance is then unknown.
    """
    return any("var" in maps_in(term) and not term.local for term in terms_of(model))
