"""Signatures and docstrings of public methods, as ``help`` and the manual show them.

Many methods pass ``*args`` and ``**kwargs`` on to another. The decorators here show the
real parameters instead, and describe them from `GLOSSARY`.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection
from functools import wraps
from inspect import Parameter
from typing import Any, TypeVar

from .glossary import GLOSSARY

Function = TypeVar("Function", bound=Callable[..., Any])

OWN_POSITIONS = ("pos", "mesh_type", "axes")
"""The parameters of ``__call__`` that a method lacks if it makes its own positions."""
_LATER_SECTION = re.compile(r"^(?=(?:Returns|Attributes|Examples)\n-+$)", re.M)
"""Matches the start of a numpydoc section that belongs after "Parameters"."""
_STARRED: dict[object, str] = {
    Parameter.VAR_POSITIONAL: "*",
    Parameter.VAR_KEYWORD: "**",
}


def unannotated(function: Function) -> Function:
    """Hide a function's types from ``help``, which would spell out each long alias."""
    signature = inspect.signature(function)
    plain = [x.replace(annotation=x.empty) for x in signature.parameters.values()]
    vars(function)["__signature__"] = inspect.Signature(plain)
    return function


def documented(**own: str) -> Callable[[Function], Function]:
    """Return a decorator that adds the section "Parameters" to a docstring.

    The "type: text" of each parameter comes from `own`, or else from `GLOSSARY`.
    """

    def add(function: Function) -> Function:
        texts = {**GLOSSARY, **own}
        entries = []
        for name, parameter in inspect.signature(function).parameters.items():
            if name not in ("self", "cls"):
                kind, _, text = texts[name].partition(": ")
                title = f"{_STARRED.get(parameter.kind, '')}{name} : {kind}"
                entries += [
                    title.rstrip(" :"),
                    textwrap.indent(textwrap.fill(text, 76), "    "),
                ]
        summary, *later = _LATER_SECTION.split(
            inspect.cleandoc(function.__doc__ or ""), 1
        )
        listed = "\n".join(["Parameters", "-" * 10, *entries])
        function.__doc__ = "\n\n".join([summary.strip(), listed, *later])
        return unannotated(function)

    return add


def passes_on(
    target: Callable[..., Any], *, but: Collection[str] = ()
) -> Callable[[Function], Function]:
    """Return a decorator for a function that passes its arguments on to `target`.

    The signature then shows the parameters of `target`, except those in `but`, in the
    place of ``*args`` and ``**kwargs``.
    """

    def show(function: Function) -> Function:
        signature = inspect.signature(function)
        kinds = {each.kind for each in signature.parameters.values()}
        listed = [x for x in signature.parameters.values() if x.kind not in _STARRED]
        by_position = Parameter.VAR_POSITIONAL in kinds
        for name, each in inspect.signature(target).parameters.items():
            by_position &= name not in but
            if name in but or any(name == own.name for own in listed):
                continue
            keeps = by_position or each.kind is not Parameter.POSITIONAL_OR_KEYWORD
            listed.append(each if keeps else each.replace(kind=Parameter.KEYWORD_ONLY))
        shown = signature.replace(parameters=sorted(listed, key=lambda x: x.kind))
        vars(function)["__signature__"] = shown
        return unannotated(function)

    return show


def for_mesh_type(call: Function, mesh_type: str) -> Function:
    """Build a field's method `structured` or `unstructured` from its ``__call__``."""

    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        return self(*args, **{"mesh_type": mesh_type, **kwargs})

    is_grid = mesh_type == "structured"
    method.__doc__ = "Sample on a grid." if is_grid else "Sample at points."
    method.__name__ = mesh_type
    method.__module__ = call.__module__
    method.__qualname__ = call.__qualname__.replace("__call__", mesh_type)
    shown: Any = passes_on(call, but=["mesh_type"])(method)
    return documented(pos=GLOSSARY["grid" if is_grid else "scattered"])(shown)


def with_options_of(call: Callable[..., Any], method: Function) -> Function:
    """Return a copy of `method` that shows the options of one class's ``__call__``.

    It is for methods that make their own positions, such as `polar` and `mesh`.
    """

    @wraps(method)
    def own(*args: Any, **kwargs: Any) -> Any:
        return method(*args, **kwargs)

    own.__qualname__ = call.__qualname__.replace("__call__", method.__name__)
    shown: Any = passes_on(call, but=OWN_POSITIONS)(own)
    return documented()(shown)
