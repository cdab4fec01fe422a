"""Running tasks on our pool of threads, and limiting the threads of BLAS meanwhile."""

# xarray imports dask with its first array, and dask imports the module below. That
# import fails once the main thread has ended, so it is done now.
import concurrent.futures.process  # noqa: F401
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .machine import available_cores
from .progress import portion

Task = TypeVar("Task")

_blas_lock = threading.Lock()
_blas_requests: list[int] = []
"""The limits that the open `blas_threads` blocks ask for, on all threads."""
_users_limits: list[int] = []
"""The limit of each BLAS library before the first of those blocks was entered."""
_own_request: ContextVar[int | None] = ContextVar("request", default=None)
"""The limit that this thread's innermost `blas_threads` block asks for."""


@cache
def _libraries() -> ThreadpoolController:
    """Find the loaded BLAS and OpenMP libraries, only once.

    With threadpoolctl 3.6, the search can deadlock with an import.
    """
    return ThreadpoolController()


@cache
def _blas() -> ThreadpoolController:
    return _libraries().select(user_api="blas")


@cache
def _openmp() -> ThreadpoolController:
    return _libraries().select(user_api="openmp")


@cache
def _no_library() -> ThreadpoolController:
    """Return a controller of no library, whose `limit` block changes no limit."""
    return _libraries().select(user_api=[])


def default_threads() -> int:
    """Return the number of cores, within the user's own limits on BLAS and OpenMP."""
    with _blas_lock:
        blas = (library.num_threads for library in _blas().lib_controllers)
        limits = [*(_users_limits if _blas_requests else blas)]
    limits += [each.num_threads for each in _openmp().lib_controllers]
    # The variable is read here too, since Apple's BLAS reports no limit, and there may
    # be no OpenMP runtime loaded to read it.
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if outermost.isdecimal():
        limits.append(int(outermost))
    return min(filter(None, [available_cores(), *limits]))


def _set_limits() -> None:
    """Set BLAS to the lowest limit that is asked for, or else back to the user's."""
    changed = False
    for library, users in zip(_blas().lib_controllers, _users_limits, strict=True):
        if library.num_threads != (wanted := min(_blas_requests, default=users)):
            library.set_num_threads(wanted)
            changed = True
    if changed:
        # threadpoolctl lets no other thread set a limit until this one has left a
        # `limit` block, so pass through an empty one.
        with _no_library().limit(limits=None):
            pass


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS to `count` threads.

    OpenBLAS has one limit for the process. While calls overlap, as on dask's threads,
    the lowest holds, and the last to end restores the user's.
    """
    if (before := _own_request.get()) == count:
        yield
        return
    with _blas_lock:
        if not _blas_requests:
            _users_limits[:] = [
                library.num_threads for library in _blas().lib_controllers
            ]
        _blas_requests.append(count)
        _set_limits()
    _own_request.set(count)
    try:
        yield
    finally:
        _own_request.set(before)
        with _blas_lock:
            _blas_requests.remove(count)
            _set_limits()


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from handing the working arrays back to the system after each task.

    glibc keeps free memory up to twice the largest block freed so far, so this frees a
    large one. Without it, page faults double the time of a tile. The block is never
    touched, so it costs nothing.
    """
    np.empty(24 << 20, np.uint8)


@lru_cache(maxsize=1)
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    """Return the pool of helper threads, which is kept from call to call.

    It is kept because a new thread tends to share its parent's core for longer than a
    call takes. `process` is the process id, so that a fork gets a new pool.
    """
    return ThreadPoolExecutor(workers - 1, "gstools_rowcol")


class _Abandoned(Exception):
    """Ends a task because another thread of the call has failed with its own error."""


_failures: ContextVar[Sequence[BaseException]] = ContextVar("failures", default=())
"""The errors so far of the `run_tasks` call that this thread works for."""


def stop_if_abandoned() -> None:
    """Leave a long task after an error or Ctrl-C on another thread of its call."""
    if _failures.get():
        raise _Abandoned


def run_tasks(
    work: Callable[[Task], None],
    tasks: Sequence[Task],
    workers: int,
    *,
    blas: bool = True,
) -> None:
    """Call `work` on every task, on at most `workers` threads, BLAS included.

    Pass ``blas=False`` if the work never calls BLAS. A single task then runs without a
    limit on BLAS, since setting one takes a noticeable time in a small call.
    """
    _keep_freed_memory()
    stop_if_abandoned()
    if len(tasks) == 1 and not blas:
        return work(tasks[0])
    helpers = min(workers, len(tasks)) - 1
    waiting = list(reversed(tasks))

    def drain() -> None:
        while True:
            try:
                task = waiting.pop()
            except IndexError:
                return
            begun = 1 - len(waiting) / len(tasks)
            with portion(begun - 1 / len(tasks), begun):
                work(task)
            stop_if_abandoned()

    failures: list[BaseException] = []

    def take_part() -> None:
        token = _failures.set(failures)
        try:
            # Each thread sets the limit, since MKL keeps one for each thread.
            with blas_threads(1):
                drain()
        except BaseException as error:
            failures.append(error)
        finally:
            _failures.reset(token)

    with blas_threads(1):
        if helpers < 1:
            return drain()
        running = []
        try:
            # Once the main thread has ended, pools take no work, and this one does all.
            with suppress(RuntimeError):
                for _ in range(helpers):
                    running.append(_pool(os.getpid(), workers).submit(take_part))
            take_part()
            # A helper that is still queued behind another call has nothing to do.
            wait([helper for helper in running if not helper.cancel()])
        except BaseException as error:  # Ctrl-C, while this thread waits.
            failures.append(error)
            wait([helper for helper in running if not helper.cancel()])
    if failures:
        raise failures[0]


def runs(count: int, length: int) -> list[slice]:
    """Cut `count` items into consecutive slices of at most `length` (at least 1)."""
    length = max(length, 1)
    return [slice(at, min(at + length, count)) for at in range(0, count, length)]
