"""An array that is computed when it is first used."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from gstools.field import Field
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..core.memory import require_memory


class Deferred(NDArrayOperatorsMixin):
    """Stands in for a stored field that would be costly to compute with each call.

    It acts as a NumPy array, and calls `compute` once, when its values are first
    needed.
    """

    def __init__(
        self, compute: Callable[[], np.ndarray], shape: tuple[int, ...]
    ) -> None:
        self._compute = compute
        self.shape = shape

    @cached_property
    def _values(self) -> np.ndarray:
        job = f"A stored field of shape {self.shape}"
        require_memory(8.0 * math.prod(self.shape), job, "Work on the lazy result.")
        return self._compute().reshape(self.shape)

    @property
    def _pending(self) -> bool:
        return "_values" not in vars(self)

    def __array__(self, dtype: Any = None, *, copy: bool | None = None) -> np.ndarray:
        return np.array(self._values, dtype, copy=copy)

    def __array_ufunc__(
        self, ufunc: Any, method: Any, *args: Any, **kwargs: Any
    ) -> Any:
        def plain(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(x._values if isinstance(x, Deferred) else x for x in items)

        if "out" in kwargs:
            kwargs["out"] = plain(kwargs["out"])
        return getattr(ufunc, method)(*plain(args), **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self._values, name)

    def __getitem__(self, index: Any) -> Any:
        return self._values[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        self._values[index] = value

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return repr(self._values)

    def __reduce__(self) -> Any:
        return np.asarray, (self._values,)


def computed_fields(field: Field) -> dict[str, np.ndarray]:
    """Return a field's stored arrays, without those that are still to be computed."""
    stored = {name: field[name] for name in field.field_names}
    return {
        name: np.asarray(values) if isinstance(values, Deferred) else values
        for name, values in stored.items()
        if not (isinstance(values, Deferred) and values._pending)
    }
