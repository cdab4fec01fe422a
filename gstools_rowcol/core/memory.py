"""Refusal of jobs that cannot fit in memory."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


@cache
def memory_limit() -> float:
    """Return the bytes of the machine or container, or infinity if unknown."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(size: float, job: str, remedy: str) -> None:
    """Raise MemoryError if `job` needs more than 90 % of the memory."""
    limit = 0.9 * memory_limit()
    if size > limit:
        raise MemoryError(
            f"{job} needs {size / 1e9:,.1f} GB, and the limit on this machine is "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )
