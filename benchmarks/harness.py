"""Timing, peak memory and the table that every benchmark adds rows to."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gstools_rowcol.kernels import dispatch


@dataclass(frozen=True)
class Row:
    case: str
    ours: float
    peer_name: str
    peer: float
    unit: str = "ns a node"

    def __str__(self) -> str:
        ours, peer, ratio = map(rounded, (self.ours, self.peer, self.peer / self.ours))
        cells = (self.case, ours, self.peer_name, peer, self.unit, ratio)
        return f"| {' | '.join(cells)} |"


HEADER = """\
| Case | Ours | Peer | Theirs | Unit | Theirs / ours |
|---|--:|---|--:|---|--:|"""


def rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def seconds(job: Callable[[], object], budget: float = 5.0) -> float:
    """Return the median time of the runs that fit in `budget`.

    On a virtual machine, memory that is new to the process can double the time of a
    short job for two seconds. A smaller budget charges that to whichever comes first.
    """
    time.sleep(0.2)  # Lets the BLAS threads of the job before stop spinning.
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def unit_seconds() -> float:
    """Return the time of 1e8 standard normals, in which ordinary jobs are measured."""
    rng = np.random.default_rng(0)
    return 10 * seconds(lambda: rng.standard_normal(10_000_000))


def per_node(job: Callable[[], object], nodes: int) -> float:
    """Return nanoseconds a node."""
    return seconds(job) / nodes * 1e9


def beside_twins(
    case: str, ours: float, measure: Callable[[], float], unit: str = "ns a node"
) -> Row:
    """Return the row that sets `ours` beside the same measure without compiled code."""
    with dispatch.using(dispatch.TWINS):
        return Row(case, ours, "our NumPy twins", measure(), unit)


def peak_megabytes(job: Callable[[], object]) -> float:
    """Return the most memory that the job holds at once, its result included."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
