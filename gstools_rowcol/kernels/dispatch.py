"""The choice of which version of the loops runs.

The C is compiled once for each instruction set, such as AVX2, and each loop also has a
NumPy version, its *twin*. The fastest that this machine can run is used, unless the
environment variable named in `VARIABLE` asks for another.
"""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import numpy as np

from .sources import digest

VARIABLE = "GSTOOLS_ROWCOL_KERNELS"
TWINS = "numpy"
"""The name that selects the NumPy versions, in place of an instruction set."""


def _load() -> tuple[ModuleType | None, str | None]:
    """Return (the compiled module, None), or (None, why it cannot be used)."""
    try:
        module = importlib.import_module(f"{__package__}.compiled")
    except ModuleNotFoundError:
        return None, "were not built"
    except ImportError as error:
        return None, f"do not load ({error})"
    # The argument checks in this folder would not fit loops built from other sources.
    if digest() != module.DIGEST:
        return None, "were built from other sources"
    # Fast maths would optimize away the C's way of rounding to whole numbers. Not every
    # compiler announces that mode, so try one case.
    cell = np.zeros(1, np.int64)
    fraction = np.zeros(1)
    module.run("baseline", "locate", (cell, fraction, np.array([2.75]), 1.0))
    if (cell.item(), fraction.item()) != (3, -0.25):
        return None, "were built with fast maths, which rounds wrongly"
    return module, None


_module, FAULT = _load()
AVAILABLE: tuple[str, ...] = (*(_module.instruction_sets() if _module else ()), TWINS)
"""The versions of the loops that this machine can run, fastest first."""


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
    """Switch the whole process to the version `name`, for a test or a benchmark."""
    global _in_use
    before = _in_use
    _in_use = _checked(name)
    try:
        yield
    finally:
        _in_use = before


def run(loop: str, *arguments: object) -> int:
    """Run a compiled loop on checked arguments, without the interpreter's lock.

    Return the loop's count, such as that of the pairs it found. Most loops return 0.
    """
    assert _module is not None
    return _module.run(_in_use, loop, arguments)
