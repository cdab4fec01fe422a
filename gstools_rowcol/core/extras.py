"""Imports of the optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, from the extra '{extra}'. Install "
            f'it in a clone of gstools_rowcol with: pip install ".[{extra}]"'
        ) from error


def comes_from(thing: object, package: str) -> bool:
    """Tell whether its class, or a base of that, is from a package."""
    return any(
        kind.__module__.partition(".")[0] == package for kind in type(thing).__mro__
    )
