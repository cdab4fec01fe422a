"""`show_config`, and the warning that the compiled kernels are missing.

The kernels are the hot loops in C. Each has a slower twin in NumPy, which takes over if
they could not be built or loaded.
"""

import platform
import threading
from importlib.metadata import version

from threadpoolctl import threadpool_info

from ..kernels import dispatch
from ..version import __version__
from .accuracy import warn
from .machine import available_cores
from .threads import default_threads

_LARGE_JOB = 1_000_000
"""From this many values in a result on, the NumPy twins are noticeably slow."""
_REMEDY = (
    "Install a C compiler (gcc, clang or Microsoft's Build Tools) and Python's "
    "headers, and then install gstools_rowcol again, with pip's options "
    "--force-reinstall --no-deps --no-cache-dir."
)
_notice = threading.Lock()
"""Never released, so only the first thread that acquires it gives the warning."""


def note_missing_kernels(values: int) -> None:
    """Warn once, for a result of many `values`, that the C kernels are missing.

    There is no warning if the user has asked for the NumPy twins.
    """
    wanted = values >= _LARGE_JOB and dispatch.FAULT and not dispatch.ASKED
    if wanted and _notice.acquire(blocking=False):
        warn(
            f"The compiled kernels of gstools_rowcol {dispatch.FAULT}, so it gives the "
            f"same fields several times more slowly. {_REMEDY} To go on without this "
            f"notice, set {dispatch.VARIABLE}={dispatch.TWINS}."
        )


def _kernels() -> str:
    """Describe the kernels in use, for `show_config`."""
    name = dispatch.in_use()
    text = f"compiled, {name}" if dispatch.is_compiled() else "NumPy twins"
    if dispatch.FAULT:
        return f"{text}. The compiled ones {dispatch.FAULT}. {_REMEDY}"
    reason = f", as {dispatch.VARIABLE} asks" if dispatch.ASKED else ""
    return f"{text}{reason} (available: {', '.join(dispatch.AVAILABLE)})"


def show_config() -> None:
    """Print the versions, the kernels in use, and the threads that a call takes.

    The environment variable ``GSTOOLS_ROWCOL_KERNELS`` is read at import. With "numpy"
    it forces the NumPy twins. "avx512", "avx2" and "baseline" name instruction sets.
    """
    blas = [
        f"{pool['internal_api']} {pool['version']} (limit {pool['num_threads']})"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    ]
    rows = {
        "gstools_rowcol": __version__,
        "kernels": _kernels(),
        "threads": f"{default_threads()} by default, of {available_cores()} cores",
        "BLAS": ", ".join(blas) or "none that reports its threads",
        "Python": f"{platform.python_version()} on {platform.platform()}",
        **{name: version(name) for name in ("gstools", "numpy", "scipy", "xarray")},
    }
    for name, text in rows.items():
        print(f"{name:<16}{text}")
