"""Print the table of docs/performance.md. Name suites to run only those."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

from harness import HEADER

SUITES = ["gaussian", "models", "recursion", "polar", "conditioning", "facies", "large"]
PACKAGES = ["numpy", "scipy", "gstools", "gaussianfft", "geone", "gstlearn", "dask"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}")
    suites = parser.parse_args().suites or SUITES
    python = platform.python_version()
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {python},")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES), end="\n\n")
    print(HEADER)
    for suite in suites:
        for row in importlib.import_module(suite).rows():
            print(row, flush=True)


if __name__ == "__main__":
    main()
