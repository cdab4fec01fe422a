"""The memory and the cores that this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_ROOT = Path("/")


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of our control group and of all above it, on Linux.

    SLURM and systemd set their limits part of the way up. psutil, dask and joblib
    look at one level only.
    """
    lines = ["0::/", f"1:{controller}:/"]  # A container may see only the root.
    with suppress(OSError):
        lines += (_ROOT / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, names, path = line.split(":", 2)
        if not names or controller in names.split(","):
            own = PurePosixPath(path.lstrip("/"))
            for mount in {names, controller if names else ""}:
                yield from (
                    _ROOT / "sys/fs/cgroup" / mount / p for p in (own, *own.parents)
                )


def _numbers(*paths: Path) -> list[int]:
    """Return the numbers in a control group's files, or [] if they set no limit."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for path in paths for word in path.read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


def memory_limit() -> int:
    """Return the bytes that a job may take."""
    return int(min(_physical_memory(), _free_address_space()))


def _free_address_space() -> float:
    """Return the bytes that ``ulimit -v`` or ``-d`` leaves.

    The limit and the usage can both change at any time, so this is not cached.
    """
    if sys.platform == "win32":
        return math.inf
    import resource

    free = math.inf
    for kind, usage in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            used = getattr(psutil.Process().memory_info(), usage, 0)
            free = min(free, max(limit - used, 0))
    return free


@cache
def _physical_memory() -> int:
    """Return the bytes of memory of the machine, or of the container or batch job."""
    limits = [psutil.virtual_memory().total]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(
            group / "memory.limit_in_bytes"
        )
    return min(limits)


@cache
def _cpu_quota() -> float:
    """Return the cores that a container or batch job may use, or infinity."""
    quotas = [math.inf]
    for group in _control_groups("cpu"):
        older = group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        if len(numbers := _numbers(group / "cpu.max") or _numbers(*older)) == 2:
            quotas.append(math.ceil(numbers[0] / numbers[1]))
    return min(quotas)


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count()
    return int(min(cores or 1, _cpu_quota()))
