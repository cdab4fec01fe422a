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
