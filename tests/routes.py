"""Sends a few data or targets along the routes that are meant for many."""

from contextlib import ExitStack, contextmanager
from unittest import mock

from gstools_rowcol.conditioning.covariances.sums import chooser
from gstools_rowcol.conditioning.solvers import choice, iterative
from gstools_rowcol.conditioning.variance import anchored, by_tiles, plan


@contextmanager
def as_for_many_data():
    """Solve by conjugate gradients where they cope, and sum by FFT where data allow."""
    with (
        mock.patch.object(choice, "MANY_DATA", 0),
        mock.patch.object(iterative, "_MOST_FACTORED", 0),
        mock.patch.object(chooser, "_FEW_SOURCES", 0.01),
    ):
        yield


@contextmanager
def as_for_many_targets(rows=None):
    """Krige the variance tile by tile. Few `rows` in a tile suit tiny jobs."""
    with ExitStack() as stack:
        stack.enter_context(mock.patch.multiple(plan, _CHEAP=0, _CHEAP_TARGET=0))
        if rows:
            sizes = {"_ROWS_IN_A_TILE": rows, "_SIZES_FOR_A_TILE": (8, 16, 64, 200)}
            few = {"_FEW_IN_REACH": 0, "_NEAR_DATA": 2}
            few |= {"_FIRST_ANCHORS": 2, "_MORE_ANCHORS": 2}
            stack.enter_context(mock.patch.multiple(by_tiles, **sizes))
            stack.enter_context(mock.patch.multiple(anchored, **few))
        yield
