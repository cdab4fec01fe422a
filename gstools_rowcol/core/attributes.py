"""A read-only property that leaves its name free for the user."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class replaceable_property(Generic[Value]):
    """A property that gives way to an attribute of the same name, as a method does.

    Users store fields and notes as attributes, under names of their choice. A plain
    property in a new release would refuse a name that their programs already use.
    """

    def __init__(self, fget: Callable[[Any], Value]) -> None:
        self.fget = fget
        self.__doc__ = fget.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Value:
        # As for any property, the class itself gives the descriptor.
        return self if instance is None else self.fget(instance)  # type: ignore[return-value]
