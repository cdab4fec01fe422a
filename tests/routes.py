"""Sends a few data along the routes that are meant for many."""

from contextlib import contextmanager
from unittest import mock

from gstools_rowcol.conditioning.covariances.sums import chooser
from gstools_rowcol.conditioning.solvers import choice, iterative


@contextmanager
def as_for_many_data():
    """Solve by conjugate gradients where they cope, and sum by FFT where data allow."""
    with (
        mock.patch.object(choice, "MANY_DATA", 0),
        mock.patch.object(iterative, "_MOST_FACTORED", 0),
        mock.patch.object(chooser, "_FEW_SOURCES", 0.01),
    ):
        yield
