"""Fast copies of a model, and a fast way to see that a model has not changed."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

import gstools as gs
import numpy as np

_PLAIN = {float, int, bool, str, type(None), np.float64}


class _Opaque(Exception):
    """Raised for a value that cannot be compared or copied by its attributes alone."""

    pass


def is_library_model(model: gs.CovModel) -> bool:
    """Tell whether a model's class is GSTools' or this package's, and not a user's."""
    return type(model).__module__.startswith(("gstools.", "gstools_rowcol."))


def _is_a_transform(value: object) -> bool:
    """Recognize GSTools' Hankel transform, which serves only spectra and is fixed."""
    return type(value).__module__.startswith("hankel")


def _frozen(value: object) -> object:
    """Return the contents of a value as nested tuples, which `==` compares exactly."""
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
    """Return a deep copy of what `_frozen` accepts, in a quarter of deepcopy's time."""
    kind = type(value)
    if kind is np.ndarray:
        return value.copy()
    if kind is dict:
        return dict(zip(value, _copied([*value.values()]), strict=True))
    if kind is list or kind is tuple:
        return kind([x if type(x) in _PLAIN else _copied(x) for x in value])
    if isinstance(value, gs.CovModel) and is_library_model(value):
        vars(clone := object.__new__(kind)).update(_copied(vars(value)))
        return clone
    if _is_a_transform(value):
        return value
    raise _Opaque


def state_of(model: gs.CovModel) -> object:
    """Return the values of all a model's attributes, to compare with a later state.

    Return None if the model may depend on more than those, as a user's class may.
    """
    try:
        return _frozen(model)
    except _Opaque:
        return None


def snapshot(model: gs.CovModel) -> gs.CovModel:
    """Return a deep copy of a model. Only the Hankel transform is shared.

    That transform changes no field.
    """
    with suppress(_Opaque):
        return _copied(model)
    parts = filter(_is_a_transform, vars(model).values())
    return deepcopy(model, {id(part): part for part in parts})
