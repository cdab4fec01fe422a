"""Pickling work for dask's other processes, together with users' own model classes.

Another process cannot import a class that a script or a notebook defines, so the class
itself must travel in the pickle.
"""

import io
import pickle
import sys
from collections.abc import Callable
from typing import Any, TypeGuard

import gstools as gs
import numpy as np

from ..core.extras import require


def _is_a_local_model(kind: object) -> TypeGuard[type]:
    """Tell whether `kind` is a model class that no other process can import."""
    if not (isinstance(kind, type) and issubclass(kind, gs.CovModel)):
        return False
    module = sys.modules.get(kind.__module__)
    found = getattr(module, kind.__qualname__, None)
    return kind.__module__ == "__main__" or found is not kind


def _empty_model_class(name: str, bases: tuple[type, ...]) -> type:
    """Create a model class with a placeholder `cor`, for `_fill_class` to complete.

    cloudpickle creates a class before it adds the methods, and GSTools refuses a model
    class that defines no correlation.
    """
    return type(name, bases, {"cor": None})


def _fill_class(kind: type, attributes: dict[str, Any]) -> None:
    """Replace the placeholder of `_empty_model_class` with the real attributes."""
    del kind.cor  # type: ignore[attr-defined]
    for name, value in attributes.items():
        setattr(kind, name, value)


class Shipped:
    """A wrapper of `compute` whose pickle includes any local model class in use."""

    def __init__(self, compute: Callable[[tuple[slice, ...]], np.ndarray]) -> None:
        self._compute = compute

    def __call__(self, box: tuple[slice, ...]) -> np.ndarray:
        return self._compute(box)

    def __getstate__(self) -> bytes:
        base: Any = require("cloudpickle", "dask").Pickler

        class Pickler(base):
            """Pickles a local model class as an empty class that is then filled."""

            def reducer_override(self, thing: object) -> Any:
                if not _is_a_local_model(thing):
                    return super().reducer_override(thing)
                made = ("__dict__", "__weakref__")
                attributes = {k: v for k, v in vars(thing).items() if k not in made}
                empty = _empty_model_class, (thing.__name__, thing.__bases__)
                return *empty, attributes, None, None, _fill_class

        Pickler(stream := io.BytesIO()).dump(self._compute)
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        self._compute = pickle.loads(state)
