"""Pickles that name nothing internal, so that they outlive any move of the code."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Self, SupportsIndex

State = dict[str, Any]
FORMAT = 2
"""The version of the states. Those of 0.1.0 are raw attributes, and have none."""

_PACKAGE = "gstools_rowcol"


@dataclass(frozen=True)
class _PublicName:
    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return resolve_name, (f"{_PACKAGE}:{self.name}",)


def shallow_copy(thing: Any) -> Any:
    twin = object.__new__(type(thing))
    vars(twin).update(vars(thing))
    return twin


class PickledByName:
    """A mixin for public classes, which pickle under their public name."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        kind = type(self)
        public = getattr(resolve_name(_PACKAGE), kind.__name__, None) is kind
        named = _PublicName(kind.__name__) if public else kind
        return object.__new__, (named,), self.__getstate__()

    def __copy__(self) -> Self:
        return shallow_copy(self)


def check_format(state: State) -> None:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This pickle has format {state['format']}, and this version of "
            f"{_PACKAGE} reads up to {FORMAT}. Install a newer one."
        )
