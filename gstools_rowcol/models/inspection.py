"""Questions that can be put to any GSTools model."""

from typing import Any

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from .base import WithFixedArguments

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


def is_library_model(model: gs.CovModel) -> bool:
    return type(model).__module__.startswith(("gstools.", "gstools_rowcol."))


def is_radial(model: gs.CovModel) -> bool:
    """Tell whether the covariance depends on the isotropic distance alone."""
    return all(
        getattr(type(model), name) is getattr(gs.CovModel, name)
        for name in ("cov_spatial", "isometrize")
    )


def isometry(model: gs.CovModel) -> Floats:
    """Return the matrix that undoes a planar model's rotation and anisotropy."""
    return model.isometrize(np.eye(model.dim))


def whitening(model: gs.CovModel) -> Floats:
    """Return the matrix W for which a planar model's correlation is cor(|W x|)."""
    return isometry(model) / model.len_rescaled


def _arguments(model: gs.CovModel) -> dict[str, Any]:
    names = ["dim", "nugget", "anis", "angles"]
    if not isinstance(model, gs.SumModel):
        names[1:1] = ["var", "len_scale"]
        names += ["rescale", *model.opt_arg]
    names += ["latlon", "geo_scale"] * model.latlon + ["temporal"] * model.temporal
    return {name: np.asarray(getattr(model, name)).tolist() for name in names}


def describe(model: gs.CovModel) -> str:
    """Return the call that builds `model`. GSTools' repr keeps only three digits."""
    parts = [describe(part) for part in model] if isinstance(model, gs.SumModel) else []
    parts += [f"{name}={value!r}" for name, value in _arguments(model).items()]
    if isinstance(model, WithFixedArguments):
        parts += [f"{name}={text}" for name, text in model.fixed_arguments().items()]
    return f"{model.name}({', '.join(parts)})"


def fingerprint(model: gs.CovModel) -> tuple[type, str, bytes]:
    """Return a value that changes with the model.

    GSTools' ``==`` forgives changes of 1e-5, and misses the attributes of a
    subclass. Probes of the covariance catch those.
    """
    lags = model.len_scale * 2.0 ** np.arange(-10, 6)
    with np.errstate(all="ignore"):
        probes = model.cov_spatial(np.outer(np.ones(model.dim), lags))
    return type(model), describe(model), np.asarray(probes).tobytes()


def check_model(model: gs.CovModel) -> None:
    """Raise for parameters that GSTools accepts but that give no covariance."""
    if not isinstance(model, gs.CovModel):
        raise TypeError(
            f"model={model!r} is not an instance of gstools.CovModel. Build one "
            "first, such as RotatedGaussian(len_scale=10)."
        )
    model.check_arg_bounds()  # GSTools keeps a value that it has refused.
    for name in ("var", "len_scale", "nugget", "anis", "angles", "rescale"):
        value = getattr(model, name)
        positive = name in ("len_scale", "rescale") and model.var > 0
        if not np.isfinite(value).all() or (positive and value <= 0):
            raise ValueError(
                f"{model.name} has {name}={value}, which must be finite"
                + (" and > 0. For white noise, use a nugget." if positive else ".")
            )
