"""Imports of the optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import an optional module, or else tell the user which `extra` installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, from the extra '{extra}'. Install "
            f'it in a clone of gstools_rowcol with: pip install ".[{extra}]"'
        ) from error


def comes_from(thing: object, package: str) -> bool:
    """Tell whether the class of `thing`, or a base class, belongs to `package`.

    Only names are compared, so the package need not be imported.
    """
    return any(
        kind.__module__.partition(".")[0] == package for kind in type(thing).__mro__
    )
