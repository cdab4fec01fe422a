"""The progress bar.

At any moment the running code owns an interval of the bar, at first all of it.
`portion`, `first_part` and `steps` hand parts of that interval to blocks of code, which
may divide them further. So no function needs to know its share of the whole call.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 1.5
"""The bar appears only once a call has run for this long."""


class _Meter:
    """The bar of one call, and the interval `low` to `high` of the running block."""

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
    """Show a bar if the block takes long.

    With ``wanted=None`` it shows only in a terminal or a notebook.
    """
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
    """Give the block the part from `start` to `stop` of the bar's current interval.

    Both are fractions from 0 to 1, so ``portion(0, 0)`` counts the block as no work.
    """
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
    """Give the block this `share` of the current interval, and later code the rest.

    That suits planning, which a call may find done already. The later code then keeps
    the whole interval.
    """
    with portion(0, share):
        yield
    if (meter := _meter.get()) is not None:
        meter.low += share * (meter.high - meter.low)


def steps(items: Sequence[Item]) -> Iterator[Item]:
    """Yield the items of a loop, and give each an equal part of the bar's interval."""
    if _meter.get() is None:
        yield from items
        return
    for number, item in enumerate(items):
        with portion(number / len(items), (number + 1) / len(items)):
            yield item
