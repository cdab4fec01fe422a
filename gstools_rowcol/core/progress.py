"""How far a call has come. Loops share out the portion of the work that they are in."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 1.5


class _Meter:
    def __init__(self) -> None:
        self.low = 0.0
        self.high = 1.0
        self._began = time.monotonic()
        self._bar: Any = None

    def show(self, done: float) -> None:
        if self._bar is None:
            if time.monotonic() - self._began < _QUIET_SECONDS:
                return
            # The plain bar works in notebooks too, and needs no widgets.
            from tqdm import tqdm

            layout = "Sampling {percentage:3.0f}%|{bar}| {remaining} left"
            self._bar = tqdm(total=1, initial=done, bar_format=layout, leave=False)
        self._bar.update(max(min(done, 1 - 1e-9) - self._bar.n, 0))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


_meter: ContextVar[_Meter | None] = ContextVar("meter", default=None)


@contextmanager
def progress_bar(*, wanted: bool | None) -> Iterator[None]:
    """Show a bar if the block takes long. None means in a terminal or notebook."""
    if wanted is None:
        terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
        wanted = terminal or "ipykernel" in sys.modules
    token = _meter.set(meter := _Meter() if wanted else None)
    try:
        yield
    finally:
        _meter.reset(token)
        if meter:
            meter.close()


@contextmanager
def portion(start: float, stop: float) -> Iterator[None]:
    """Count the block as this part of the work at hand."""
    if (meter := _meter.get()) is None:
        yield
        return
    low = meter.low
    high = meter.high
    meter.low = low + start * (high - low)
    meter.high = low + stop * (high - low)
    try:
        yield
        meter.show(meter.high)
    finally:
        meter.low = low
        meter.high = high


@contextmanager
def first_part(share: float) -> Iterator[None]:
    """Count the block as this share of the work at hand, and leave the rest to follow.

    It suits planning, which a call may find done already.
    """
    with portion(0, share):
        yield
    if (meter := _meter.get()) is not None:
        meter.low += share * (meter.high - meter.low)


def steps(items: Sequence[Item]) -> Iterator[Item]:
    """Yield the items of a loop, each as an equal portion."""
    if _meter.get() is None:
        yield from items
        return
    for number, item in enumerate(items):
        with portion(number / len(items), (number + 1) / len(items)):
            yield item
