"""Pickles that name only public classes, and so still load after the code has moved."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Self, SupportsIndex

State = dict[str, Any]
FORMAT = 2
"""The version of a pickled state. States of 0.1.0 are raw attributes, and have none."""

_PACKAGE = "gstools_rowcol"


@dataclass(frozen=True)
class _PublicName:
    """Stands in for a public class in a pickle, and loads as that class."""

    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return resolve_name, (f"{_PACKAGE}:{self.name}",)


def shallow_copy(thing: Any) -> Any:
    """Return a new object with the same attributes, bypassing the hooks of pickle."""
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
    """Refuse a pickled state in a format that is newer than this release."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This pickle has format {state['format']}, and this version of "
            f"{_PACKAGE} reads up to {FORMAT}. Install a newer one."
        )
