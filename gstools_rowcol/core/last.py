"""A cache of one value, and the rule for when any cached value is still valid.

Plans and kriging systems are costly, and the next call often needs the same ones. Each
is a pure function of its inputs, so it is valid while those inputs are the same.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .mesh import Grid, Points, same_mesh

Value = TypeVar("Value")


def same_inputs(first: Any, second: Any) -> bool:
    """Tell whether two inputs, or nested tuples and lists of inputs, are the same.

    Arrays and meshes count by their numbers, and all else by ``==``. Our immutable
    objects, such as a covariance, equal only themselves.
    """
    if first is second:
        return True
    if isinstance(first, tuple | list):
        alike = isinstance(second, tuple | list) and len(first) == len(second)
        return alike and all(map(same_inputs, first, second))
    if isinstance(first, Grid | Points):
        return same_mesh(first, second)
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        # The plain comparison is several times as fast, and nearly always decides.
        return np.array_equal(first, second) or (
            first.dtype.kind == "f" and np.array_equal(first, second, equal_nan=True)
        )
    return type(first) is type(second) and bool(first == second)


class Last(Generic[Value]):
    """Keeps the last value that was made, with the inputs that it was made from.

    Threads may share it. At worst, two of them make the same value.
    """

    def __init__(self) -> None:
        self._kept: tuple[object, Value] | None = None

    @property
    def value(self) -> Value | None:
        """The cached value, whatever its inputs were, or None."""
        return self._kept and self._kept[1]

    def holds(self, inputs: object) -> bool:
        """Tell whether the cached value was made from these inputs."""
        kept = self._kept
        return kept is not None and same_inputs(kept[0], inputs)

    def keep(self, inputs: object, value: Value) -> None:
        self._kept = inputs, value

    def get(self, inputs: object, make: Callable[[], Value]) -> Value:
        """Return the cached value if it came from these inputs, or else `make` one."""
        kept = self._kept
        if kept is not None and same_inputs(kept[0], inputs):
            return kept[1]
        self._kept = kept = None  # Frees the old value before the new one is made.
        value = make()
        self._kept = inputs, value
        return value
