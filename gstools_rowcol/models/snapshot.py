"""Copies of a model, and a quick way to see that it has not changed."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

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


def _copied(value: Any) -> Any:
    """Copy what `_frozen` can see through, in a quarter of the time of deepcopy."""
    kind = type(value)
    if kind is np.ndarray:
        return value.copy()
    if kind is dict:
        return dict(zip(value, _copied([*value.values()]), strict=True))
    if kind is list or kind is tuple:
        return kind([x if type(x) in _PLAIN else _copied(x) for x in value])
    if isinstance(value, gs.CovModel) and is_library_model(value):
        vars(twin := object.__new__(kind)).update(_copied(vars(value)))
        return twin
    if _is_a_transform(value):
        return value
    raise _Opaque


def state_of(model: gs.CovModel) -> object:
    """Return all that a model holds, or None if it may depend on more, as a user's."""
    try:
        return _frozen(model)
    except _Opaque:
        return None


def snapshot(model: gs.CovModel) -> gs.CovModel:
    """Return a copy. It shares the transform, which changes no field."""
    with suppress(_Opaque):
        return _copied(model)
    parts = filter(_is_a_transform, vars(model).values())
    return deepcopy(model, {id(part): part for part in parts})
