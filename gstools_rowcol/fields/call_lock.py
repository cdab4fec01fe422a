"""The lock that lets several threads call one field."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class CallLock:
    """Guards what a field remembers: its seed, last plan, positions and stored arrays.

    A call holds the lock while it plans, and again while it stores its result. In
    between it only reads a plan, so the threads sample side by side.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()  # A user's trend may call the field again.

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    @contextmanager
    def released(self) -> Iterator[None]:
        """Let other calls go ahead, within a block that holds the lock."""
        self._lock.release()
        try:
            yield
        finally:
            self._lock.acquire()
