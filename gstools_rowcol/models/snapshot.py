"""Copies of a model, and a quick way to see that it has not changed."""

from copy import deepcopy

import gstools as gs
import numpy as np

_PLAIN = {float, int, bool, str, type(None), np.float64}


class _Opaque(Exception):
    pass


def is_library_model(model: gs.CovModel) -> bool:
    return type(model).__module__.startswith(("gstools.", "gstools_rowcol."))


def _is_a_transform(value: object) -> bool:
    """Tell GSTools' Hankel transform, which serves spectra alone and never changes."""
    return type(value).__module__.startswith("hankel")


def _frozen(value: object) -> object:
    if type(value) is np.ndarray:
        return value.tobytes()
    if type(value) is dict:
        return *value, _frozen([*value.values()])
    if type(value) is list or type(value) is tuple:
        return tuple([x if type(x) in _PLAIN else _frozen(x) for x in value])
    if _is_a_transform(value):
        return None
    if isinstance(value, gs.CovModel) and is_library_model(value):
        return type(value), _frozen(vars(value))
    raise _Opaque


def state_of(model: gs.CovModel) -> object:
    """Return all that a model holds, or None if it may depend on more, as a user's."""
    try:
        return _frozen(model)
    except _Opaque:
        return None


def snapshot(model: gs.CovModel) -> gs.CovModel:
    """Return a copy. It shares the transform and the bounds, which change no field."""
    parts = [*filter(_is_a_transform, vars(model).values()), *model.arg_bounds.values()]
    shared = {id(part): part for part in parts}
    return deepcopy(model, shared)
