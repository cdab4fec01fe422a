"""The choice between the compiled loops, for an instruction set, and the twins."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import numpy as np

from .sources import digest

VARIABLE = "GSTOOLS_ROWCOL_KERNELS"
TWINS = "numpy"


def _load() -> tuple[ModuleType | None, str | None]:
    """Return the compiled module, or else why there is none."""
    try:
        module = importlib.import_module(f"{__package__}.compiled")
    except ModuleNotFoundError:
        return None, "were not built"
    except ImportError as error:
        return None, f"do not load ({error})"
    # The checks in this folder would not fit the loops of another version.
    if digest() != module.DIGEST:
        return None, "were built from other sources"
    # Not every compiler owns up to rearranging arithmetic, which would undo rounding.
    cell = np.zeros(1, np.int64)
    fraction = np.zeros(1)
    module.run("baseline", "locate", (cell, fraction, np.array([2.75]), 1.0))
    if (cell.item(), fraction.item()) != (3, -0.25):
        return None, "were built with fast maths, which rounds wrongly"
    return module, None


_module, FAULT = _load()
AVAILABLE: tuple[str, ...] = (*(_module.instruction_sets() if _module else ()), TWINS)
"""What this machine can run, fastest first."""


def _checked(name: str) -> str:
    if name not in AVAILABLE:
        reason = f" The compiled kernels {FAULT}." if FAULT else ""
        raise ValueError(
            f"{VARIABLE}={name!r} is not available here.{reason} Set it to one of "
            f"{', '.join(AVAILABLE)}, or unset it for the fastest."
        )
    return name


ASKED = os.environ.get(VARIABLE, "").strip().lower()
_in_use = _checked(ASKED or AVAILABLE[0])


def in_use() -> str:
    return _in_use


def is_compiled() -> bool:
    return _in_use != TWINS


@contextmanager
def using(name: str) -> Iterator[None]:
    """Switch the whole process, as tests and benchmarks do."""
    global _in_use
    before = _in_use
    _in_use = _checked(name)
    try:
        yield
    finally:
        _in_use = before


def run(loop: str, *arguments: object) -> int:
    """Run a compiled loop on checked arguments, without the interpreter's lock."""
    assert _module is not None
    return _module.run(_in_use, loop, arguments)
