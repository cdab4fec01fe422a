"""Fits the docstrings to the site: Markdown and MathML, and a class's own members."""

import inspect
import re

import griffe
import gstools as gs
from latex2mathml.converter import convert

import gstools_rowcol as rc

_OF_GSTOOLS = gs.CovModel.__doc__.partition("\n")[2]
"""What GSTools appends to the docstring of each model."""
_FOR_GSTOOLS = "It also takes the arguments of `gstools.CovModel`."
_OF_MODELS = re.compile(r"from_|to_")
"""What a model adds for users. Its other methods are those of any GSTools model."""
_INTERNAL = {"adopt", "given_tol", "method"}


def _docstring(thing: object) -> str | None:
    if not (thing.__doc__ or "").endswith(_OF_GSTOOLS):
        return inspect.getdoc(thing)
    own = inspect.cleandoc(thing.__doc__.removesuffix(_OF_GSTOOLS)).rstrip() + "\n\n"
    return re.sub(r"\n\n(?=\w+\n---|\Z)", f"\n\n{_FOR_GSTOOLS}\n\n", own, count=1)


def _markdown(text: str) -> str:
    text = re.sub(
        r"^\.\. math::(.*\n(?: +.*\n?)*)",
        lambda found: convert(found[1].strip(), display="block") + "\n",
        text,
        flags=re.M,
    )
    text = re.sub(r":math:`(.*?)`", lambda found: convert(found[1]), text)
    return re.sub(r":(?:any|class):", "", text)


def _is_listed(kind: type, name: str, member: object) -> bool:
    function = getattr(member, "fget", getattr(member, "__func__", member))
    is_ours = (getattr(function, "__module__", None) or "").startswith(rc.__name__)
    is_public = not name.startswith("_") or name in ("__call__", "__init__")
    if issubclass(kind, gs.CovModel):
        is_public = name == "__init__" or bool(_OF_MODELS.match(name))
    return is_ours and is_public and name not in _INTERNAL


def _described(name: str, thing: object) -> griffe.Object:
    text = _docstring(thing) if name != "__init__" else None
    docstring = text and griffe.Docstring(
        _markdown(text), parser="numpy", parser_options={"warnings": False}
    )
    if hasattr(thing, "fget"):
        return griffe.Attribute(name, docstring=docstring)
    if inspect.isclass(thing):
        return griffe.Class(name, docstring=docstring)
    listed = [
        griffe.Parameter(
            x.name,
            kind=griffe.ParameterKind[x.kind.name.lower()],
            default=None if x.default is x.empty else repr(x.default),
        )
        for x in inspect.signature(thing).parameters.values()
    ]
    return griffe.Function(
        name, parameters=griffe.Parameters(*listed), docstring=docstring
    )


class PublicNames(griffe.Extension):
    """Describes them as ``help`` does, with what they inherit from our own classes."""

    def on_package(self, *, pkg: griffe.Module, **context: object) -> None:
        for name in set(rc.__all__) - {"__version__"}:
            pkg.del_member(name)
            pkg.set_member(name, found := _described(name, thing := getattr(rc, name)))
            for key, member in (
                inspect.getmembers(thing) if inspect.isclass(thing) else ()
            ):
                if _is_listed(thing, key, member):
                    found.set_member(key, _described(key, member))
