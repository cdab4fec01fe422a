"""Refusal of jobs that cannot fit in memory."""

from .machine import memory_limit

_SHARE = 0.9
"""The share of the memory that one job may take."""
_ALWAYS_FITS = 1e6
"""So few bytes are not worth the system calls that find the limit."""


def fits_in_memory(size: float) -> bool:
    return size <= _ALWAYS_FITS or size <= _SHARE * memory_limit()


def require_memory(size: float, job: str, remedy: str) -> None:
    """Raise MemoryError if `job` needs a `size`, in bytes, over 90 % of the memory."""
    if not fits_in_memory(size):
        limit = _SHARE * memory_limit()
        raise MemoryError(
            f"{job} needs {size / 1e9:,.1f} GB, and the limit on this machine is "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )
