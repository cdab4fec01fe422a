"""Sends a few data along the routes that are meant for many."""

from contextlib import contextmanager
from unittest import mock

from gstools_rowcol.conditioning.covariances.sums import chooser as mesh_sums
from gstools_rowcol.conditioning.data import observations as design
from gstools_rowcol.conditioning.solvers import iterative as system


@contextmanager
def as_for_many_data():
    """Solve by conjugate gradients where they cope, and sum by FFT where data allow."""
    with (
        mock.patch.object(design, "MANY_DATA", 0),
        mock.patch.object(system, "_MOST_FACTORED", 0),
        mock.patch.object(mesh_sums, "_FEW_DATA", 0.01),
    ):
        yield
