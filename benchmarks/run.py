"""Print every measured row. Name suites to run only those."""

import argparse
import importlib
import os
import platform
import re
import sys
from contextlib import redirect_stdout, suppress
from importlib.metadata import version
from pathlib import Path

import gstools as gs
from harness import HEADER

from gstools_rowcol.kernels import dispatch

SUITES = [
    "gaussian",
    "seed_loop",
    "models",
    "rough",
    "recursion",
    "polar",
    "globe",
    "conditioning",
    "maps",
    "ordinary",
    "many_data",
    "bounds_and_means",
    "several_variables",
    "local_shapes",
    "facies",
    "well_logs",
    "large",
]
PACKAGES = [
    "numpy",
    "scipy",
    "gstools",
    "gstools-core",
    "gaussianfft",
    "geone",
    "gstlearn",
    "pykrige",
    "ducc0",
    "dask",
]


def processor() -> str:
    with suppress(OSError):
        if found := re.search(
            r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()
        ):
            return found[1]
    return platform.processor() or platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}")
    suites = parser.parse_args().suites or SUITES
    python = platform.python_version()
    print(f"{os.cpu_count()} cores, {processor()} ({dispatch.in_use()}),", end=" ")
    print(f"Python {python},")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES), end="\n\n")
    print(HEADER)
    gs.config.USE_GSTOOLS_CORE = False  # GSTools takes it wherever it is installed.
    table = sys.stdout
    with redirect_stdout(sys.stderr):  # Some peers print as they work.
        for suite in suites:
            for row in importlib.import_module(suite).rows():
                print(row, file=table, flush=True)


if __name__ == "__main__":
    main()
