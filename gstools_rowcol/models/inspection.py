"""Questions that can be put to any GSTools model."""

import math
from copy import deepcopy
from functools import cache
from typing import Any

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from .base import OwnGeometries, WithFixedArguments
from .memo import remembered

_COVARIANCE_METHODS = (
    "cor",
    "correlation",
    "covariance",
    "cor_spatial",
    "cov_spatial",
    "isometrize",
)


def has_formula_of(model: gs.CovModel, kind: type) -> bool:
    """Tell whether `model` is a `kind` whose covariance no subclass has changed."""
    return isinstance(model, kind) and all(
        getattr(getattr(model, name), "__func__", None) is getattr(kind, name)
        for name in _COVARIANCE_METHODS
    )


def _keeps(model: gs.CovModel, method: str) -> bool:
    return getattr(getattr(model, method), "__func__", None) is getattr(
        gs.CovModel, method
    )


def is_radial(model: gs.CovModel) -> bool:
    """Tell whether the covariance depends on the isotropic distance alone."""
    return _keeps(model, "cov_spatial") and _keeps(model, "isometrize")


def has_own_geometries(model: gs.CovModel) -> bool:
    return isinstance(model, OwnGeometries)


def warps_space(model: gs.CovModel) -> bool:
    """Tell whether a model has its own map to isotropic space, as on the globe."""
    return model.latlon or not _keeps(model, "isometrize")


@cache
def _planar_class(kind: type) -> type:
    plain = {
        name: getattr(gs.CovModel, name) for name in ("isometrize", "anisometrize")
    }
    return type(
        kind.__name__,
        (kind,),
        {**plain, "latlon": False, "__module__": kind.__module__},
    )


def is_on_the_globe(model: gs.CovModel) -> bool:
    """Tell whether a model is latlon, or is what `unwarped` made of one."""
    return bool(gs.CovModel.latlon.fget(model))


def unwarped(model: gs.CovModel) -> gs.CovModel:
    """Return the model as it is in the coordinates that its `isometrize` gives."""
    if not warps_space(model):
        return model
    plain = deepcopy(model)
    for each in (plain, *(plain if isinstance(plain, gs.SumModel) else ())):
        each.__class__ = _planar_class(each.__class__)
    plain.anis, plain.angles = 1.0, 0.0
    return plain


def isometry(model: gs.CovModel) -> Floats:
    """Return the matrix that undoes a planar model's rotation and anisotropy."""
    return model.isometrize(np.eye(model.dim))


def whitening(model: gs.CovModel) -> Floats:
    """Return the matrix W for which a planar model's correlation is cor(|W x|)."""
    return isometry(model) / model.len_rescaled


def _arguments(model: gs.CovModel) -> dict[str, Any]:
    if has_own_geometries(model):
        return {"nugget": model.nugget}
    names = ["dim", "nugget", "anis", "angles"]
    if not isinstance(model, gs.SumModel):
        names[1:1] = ["var", "len_scale"]
        names += ["rescale", *model.opt_arg]
    names += ["latlon", "geo_scale"] * model.latlon + ["temporal"] * model.temporal
    return {name: np.asarray(getattr(model, name)).tolist() for name in names}


def _source(value: object) -> str:
    return "float('inf')" if value == math.inf else repr(value)


@remembered
def describe(model: gs.CovModel) -> str:
    """Return the call that builds `model`. GSTools' repr keeps only three digits."""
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


@remembered
def fingerprint(model: gs.CovModel) -> tuple[type, str, bytes]:
    """Return a value that changes with the model.

    GSTools' ``==`` forgives changes of 1e-5, and misses the attributes of a
    subclass. Probes of the covariance catch those.
    """
    lags = model.len_scale * _probe_lags(model.dim)
    with np.errstate(all="ignore"):
        probes = [model.cov_spatial(lags)]
        probes += (
            [model.isometrize(lags[: model.field_dim])] if warps_space(model) else []
        )
    state = b"".join(np.asarray(values).tobytes() for values in probes)
    return type(model), describe(model), state


@remembered
def check_model(model: gs.CovModel) -> None:
    """Raise for parameters that GSTools accepts but that give no covariance."""
    if not isinstance(model, gs.CovModel):
        raise TypeError(
            f"model={model!r} is not an instance of gstools.CovModel. Build one "
            "first, such as RotatedGaussian(len_scale=10)."
        )
    for part in model if has_own_geometries(model) else ():
        check_model(part)
    model.check_arg_bounds()  # GSTools keeps a value that it has refused.
    for name in ("var", "len_scale", "nugget", "anis", "angles", "rescale"):
        value = getattr(model, name)
        positive = name in ("len_scale", "rescale") and model.var > 0
        if not np.isfinite(value).all() or (positive and value <= 0):
            raise ValueError(
                f"{model.name} has {name}={value}, which must be finite"
                + (" and > 0. For white noise, use a nugget." if positive else ".")
            )
