"""Questions that can be put to any GSTools model, a user's own subclass included.

A subclass may override any method, so its class alone says little about a model. Most
functions here therefore look at which methods it has kept, or evaluate it. *Planar*
means in Cartesian coordinates, in any dimension.
"""

import math
from collections.abc import Callable
from copy import deepcopy
from functools import cache, partial, reduce
from typing import Any

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from .base import OwnGeometries, WithFixedArguments
from .snapshot import is_library_model, snapshot
from .wrapper import Wrapper

_RADIAL_METHODS = ("cor", "correlation", "covariance")
_COVARIANCE_METHODS = (*_RADIAL_METHODS, "cor_spatial", "cov_spatial", "isometrize")
_PLAIN_GEOMETRY = {
    "isometrize": gs.CovModel.isometrize,
    "anisometrize": gs.CovModel.anisometrize,
}


def has_formula_of(model: gs.CovModel, kind: type) -> bool:
    """Tell whether `model` is a `kind` whose covariance no subclass has changed."""
    return isinstance(model, kind) and all(
        getattr(getattr(model, name), "__func__", None) is getattr(kind, name, None)
        for name in _COVARIANCE_METHODS
    )


def formulas_of(model: gs.CovModel) -> frozenset[type]:
    """Return the classes of `model` whose covariance no subclass has changed."""
    kinds = [kind for kind in type(model).__mro__ if issubclass(kind, gs.CovModel)]
    return frozenset(kind for kind in kinds[:-1] if has_formula_of(model, kind))


def _keeps(model: gs.CovModel, method: str) -> bool:
    """Tell whether a model's `method` is still the one of ``gs.CovModel``."""
    return getattr(getattr(model, method), "__func__", None) is getattr(
        gs.CovModel, method
    )


def is_radial(model: gs.CovModel) -> bool:
    """Tell whether the covariance depends on the isotropic distance alone."""
    return _keeps(model, "cov_spatial") and _keeps(model, "isometrize")


def _has_own_geometries(model: gs.CovModel) -> bool:
    return isinstance(model, OwnGeometries)


def warps_space(model: gs.CovModel) -> bool:
    """Tell whether a model has its own map to isotropic space, as on the globe."""
    return model.latlon or not _keeps(model, "isometrize")


@cache
def _subclass(kind: type, **members: object) -> type:
    return type(kind.__name__, (kind,), {**members, "__module__": kind.__module__})


def override(model: gs.CovModel, **members: object) -> None:
    """Override methods or attributes of one model, by moving it to a subclass.

    The model is changed in place, so it must be a private copy.
    """
    model.__class__ = _subclass(model.__class__, **members)


def unwarped(model: gs.CovModel) -> gs.CovModel:
    """Return the model as a planar one, in the coordinates that `isometrize` gives.

    A model that is planar already is returned as it is.
    """
    if not warps_space(model):
        return model
    plain = deepcopy(model)
    for each in (plain, *(plain if isinstance(plain, gs.SumModel) else ())):
        override(each, **_PLAIN_GEOMETRY, latlon=False)
    plain.anis = 1.0
    plain.angles = 0.0
    return plain


def as_summed(term: gs.CovModel) -> gs.CovModel:
    """Return a term as GSTools' sum reads it: as a function of distance alone.

    The sum ignores a user's own `isometrize` and `cov_spatial`, so they are dropped.
    """
    if is_radial(term) or is_library_model(term) or isinstance(term, Wrapper):
        return term
    plain = deepcopy(term)
    override(plain, **_PLAIN_GEOMETRY, cov_spatial=gs.CovModel.cov_spatial)
    return plain


def is_scale_free(model: gs.CovModel) -> bool:
    """Tell whether a model's correlation depends on distance / len_scale alone."""
    if not is_radial(plain := unwarped(model)):
        return False
    (wider := snapshot(plain)).set_arg_bounds(len_scale=[0, math.inf])
    wider.len_scale = 2 * plain.len_scale
    lags = np.array([0.05, 0.3, 1.0])
    first, second = (x.correlation(lags * x.len_scale) for x in (plain, wider))
    return bool(np.allclose(first, second, rtol=0, atol=1e-12))


def isometry(model: gs.CovModel) -> Floats:
    """Return the matrix that undoes a planar model's rotation and anisotropy."""
    if model.dim != 2 or warps_space(model):
        return model.isometrize(np.eye(model.dim))
    # In 2-D this gives the same numbers as isometrize, without its slow general steps.
    (angle,) = model.angles
    (stretch,) = 1 / model.anis
    cos = np.cos(angle)
    sin = np.sin(angle)
    return np.array([[cos, sin], [-sin * stretch, cos * stretch]]) + 0.0


def whitening(model: gs.CovModel) -> Floats:
    """Return the matrix W for which a planar model's correlation is cor(|W x|)."""
    return isometry(model) / model.len_rescaled


def _sum_of_terms(model: gs.SumModel, r: Floats) -> Floats:
    return reduce(np.add, (part.var * part.correlation(r) for part in model), 0.0 * r)


def radial_covariance(model: gs.CovModel) -> Callable[[Floats], Floats]:
    """Return ``model.covariance``, corrected for sums of tiny variance.

    A GSTools sum weighs its terms equally if its variance is under 1e-8, as that of a
    permeability in m^2 is.
    """
    if has_formula_of(model, gs.SumModel):
        return partial(_sum_of_terms, model)
    return model.covariance


def _of_lags(
    radial: Callable[[Floats], Floats], matrix: Floats, lags: Floats
) -> Floats:
    return radial(np.linalg.norm(matrix @ np.reshape(lags, (len(matrix), -1)), axis=0))


def spatial_covariance(model: gs.CovModel) -> Callable[[Floats], Floats]:
    """Return the covariance as a function of planar lags (dim, n).

    This is ``model.cov_spatial``, with sums corrected as in `radial_covariance`.
    """
    if has_formula_of(model, gs.SumModel) or warps_space(model):
        return partial(_of_lags, radial_covariance(unwarped(model)), isometry(model))
    return model.cov_spatial


def _arguments(model: gs.CovModel) -> dict[str, object]:
    """Return the numeric arguments and flags that `describe` shows for a model."""
    if _has_own_geometries(model):
        return {"nugget": model.nugget}
    names = ["dim", "nugget", "anis", "angles"]
    if not isinstance(model, gs.SumModel):
        names[1:1] = ["var", "len_scale"]
        names += ["rescale", *model.opt_arg]
    names += ["latlon", "geo_scale"] if model.latlon else []
    names += ["temporal"] if model.temporal else []
    return {name: np.asarray(getattr(model, name)).tolist() for name in names}


def _source(value: object) -> str:
    return "float('inf')" if value == math.inf else repr(value)


def describe(model: gs.CovModel) -> str:
    """Return the call that builds `model`. GSTools' repr keeps only three digits."""
    if isinstance(model, Wrapper):
        own = "".join(f", {k}={text}" for k, text in model.own_arguments().items())
        return f"{model.name}({describe(model.given)}{own})"
    parts = [describe(part) for part in model] if isinstance(model, gs.SumModel) else []
    parts += [f"{name}={_source(value)}" for name, value in _arguments(model).items()]
    if isinstance(model, WithFixedArguments):
        parts += [f"{name}={text}" for name, text in model.fixed_arguments().items()]
    return f"{model.name}({', '.join(parts)})"


@cache
def _probe_lags(dim: int) -> Floats:
    """Return lags of many lengths, along each axis and in directions between."""
    skew = np.sin(np.outer(np.arange(1, dim + 1) ** 1.5, np.arange(1, 5)))
    directions = np.hstack([np.eye(dim), np.ones((dim, 1)), skew])
    return np.multiply.outer(directions, 2.0 ** np.arange(-10, 6)).reshape(dim, -1)


def fingerprint(model: gs.CovModel) -> tuple[type, str, bytes]:
    """Return a value that changes whenever the model does, to validate caches.

    GSTools' ``==`` forgives changes of 1e-5, and misses the attributes of a subclass.
    Values of the covariance at many lags catch those.
    """
    lags = model.len_scale * _probe_lags(model.dim)
    with np.errstate(all="ignore"):
        probes = [model.cov_spatial(lags)]
        if warps_space(model):
            probes.append(model.isometrize(lags[: model.field_dim]))
    state = b"".join(np.asarray(values).tobytes() for values in probes)
    return type(model), describe(model), state


def _numbers(value: Any) -> list[float]:
    return [value] if isinstance(value, float) else np.ravel(value).tolist()


def _is_plainly_within_bounds(model: gs.CovModel) -> bool:
    """Tell whether all parameters are surely within their bounds.

    This takes a fifth of the time of GSTools' own check, which decides the other cases
    and gives the error.
    """
    return _keeps(model, "check_arg_bounds") and all(
        low < x < high or (x == low and not (ends and ends[0].startswith("o")))
        for name, (low, high, *ends) in model.arg_bounds.items()
        for x in _numbers(getattr(model, name))
    )


def check_model(model: gs.CovModel) -> None:
    """Raise for parameters that GSTools accepts but that give no covariance."""
    if not isinstance(model, gs.CovModel):
        raise TypeError(
            f"model={model!r} is not an instance of gstools.CovModel. Build one "
            "first, such as RotatedGaussian(len_scale=10)."
        )
    if isinstance(model, Wrapper):
        return check_model(model.model)
    for part in model if _has_own_geometries(model) else ():
        check_model(part)
    if not _is_plainly_within_bounds(model):
        model.check_arg_bounds()  # GSTools keeps a value that it has refused.
    for name in ("var", "len_scale", "nugget", "anis", "angles", "rescale"):
        value = getattr(model, name)
        positive = name in ("len_scale", "rescale") and model.var > 0
        if not all(map(math.isfinite, _numbers(value))) or (positive and value <= 0):
            raise ValueError(
                f"{model.name} has {name}={value}, which must be finite"
                + (" and > 0. For white noise, use a nugget." if positive else ".")
            )
