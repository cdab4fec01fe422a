"""Refusal of jobs that cannot fit in memory."""

from .machine import memory_limit


def require_memory(size: float, job: str, remedy: str) -> None:
    """Raise MemoryError if `job` needs more than 90 % of the memory."""
    limit = 0.9 * memory_limit()
    if size > limit:
        raise MemoryError(
            f"{job} needs {size / 1e9:,.1f} GB, and the limit on this machine is "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )
