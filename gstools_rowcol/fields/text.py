"""The repr of a field."""

from typing import Any

import gstools as gs

_WIDTH = 88


def _is_worth_showing(name: str, value: Any) -> bool:
    """Tell whether an argument differs from its default. Any seed is shown, even 0."""
    if isinstance(value, dict):
        return any(_is_worth_showing(name, each) for each in value.values())
    if isinstance(value, int | float | str) and name != "seed":
        return bool(value) and (name, value) != ("generator", "auto")
    return value is not None and type(value) is not gs.normalizer.Normalizer


def _text(value: Any) -> str:
    return getattr(value, "__name__", None) or repr(value)


def field_repr(field: object, **parts: Any) -> str:
    """Return a field's repr: its class, with those `parts` that are not defaults."""
    shown = [f"{k}={_text(x)}" for k, x in parts.items() if _is_worth_showing(k, x)]
    name = type(field).__name__
    if len(line := f"{name}({', '.join(shown)})") <= _WIDTH:
        return line
    return "\n".join([f"{name}(", *(f"    {each}," for each in shown), ")"])
