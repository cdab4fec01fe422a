"""Running a kernel on every instruction set, on arrays as awkward as it allows."""

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st

from gstools_rowcol.kernels import dispatch

many = settings(max_examples=120)
rngs = st.integers(0, 2**32).map(np.random.default_rng)
sizes = st.sampled_from([0, 1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 33, 70])
"""Empty, and either side of each width of a vector."""
needs_compiled = pytest.mark.skipif(bool(dispatch.FAULT), reason="no compiled kernels")


def misaligned(array, rng):
    """Return a copy that starts anywhere in a vector, and ends with its memory."""
    array, shift = np.asarray(array), rng.integers(8)
    copy = np.empty(shift + array.size, array.dtype)[shift:].reshape(array.shape)
    copy[...] = array
    return copy


def on_every_set(job):
    """Return the result on each instruction set, and last that of the twin."""
    results = []
    for name in dispatch.AVAILABLE:
        with dispatch.using(name):
            results.append(job())
    return results


def assert_all_give(job, expected=None, atol=0.0):
    """Compare each set with the twin, and the twin with `expected`."""
    *compiled, twin = on_every_set(job)
    if expected is not None:
        np.testing.assert_allclose(twin, expected, rtol=0, atol=atol)
    for name, result in zip(dispatch.AVAILABLE, compiled, strict=False):
        assert np.shape(result) == np.shape(twin)
        np.testing.assert_allclose(result, twin, rtol=0, atol=atol, err_msg=name)
