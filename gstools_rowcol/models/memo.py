"""Answers about a model that are kept for as long as it is unchanged."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar

import gstools as gs
import numpy as np

Answer = TypeVar("Answer")

_PLAIN = {float, int, bool, str, type(None), np.float64}
_MOST_KEPT = 64


class _Opaque(Exception):
    pass


def is_library_model(model: gs.CovModel) -> bool:
    return type(model).__module__.startswith(("gstools.", "gstools_rowcol."))


def _frozen(value: Any) -> Any:
    kind = type(value)
    if kind is np.ndarray:
        return value.tobytes()
    if kind is dict:
        return *value, _frozen([*value.values()])
    if kind is list or kind is tuple:
        return tuple([x if type(x) in _PLAIN else _frozen(x) for x in value])
    if kind.__module__.startswith("hankel"):  # It serves spectra alone.
        return None
    # A user's class may depend on anything.
    if isinstance(value, gs.CovModel) and is_library_model(value):
        return kind, _frozen(vars(value))
    raise _Opaque


def remembered(
    question: Callable[[gs.CovModel], Answer],
) -> Callable[[gs.CovModel], Answer]:
    """A loop over seeds asks the same in each call, for longer than it samples."""
    answers: dict[Hashable, tuple[Answer]] = {}

    @wraps(question)
    def ask(model: gs.CovModel) -> Answer:
        try:
            key = _frozen(model)
        except _Opaque:
            return question(model)
        if not (found := answers.get(key)):
            if len(answers) >= _MOST_KEPT:
                answers.clear()
            found = answers[key] = (question(model),)
        return found[0]

    return ask
