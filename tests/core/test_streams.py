"""No two uses of noise share a stream."""

import sys
from collections import defaultdict
from contextlib import contextmanager
from unittest import mock

import gstools as gs
import numpy as np
import pytest

import gstools_rowcol as rc
from gstools_rowcol.core.noise import Noise
from gstools_rowcol.core.streams import Stream, stream

AXES = [np.arange(24.0), np.arange(20.0)]
DATA = [[1.3, 9, 15.5, 4], [2, 8.2, 3, 12]]


@contextmanager
def shared_streams():
    """Yield a list that is left holding the uses of each stream that has several.

    A stream is known by its key. One use either reads it, with addresses of one
    length, or hands out its children. And it is made at one line of the code.
    """
    makers, readings, found = defaultdict(set), defaultdict(set), []
    child = Noise.child

    def traced_child(self, number):
        frame, made = sys._getframe(1), child(self, number)
        if frame.f_code is stream.__code__:
            frame = frame.f_back
        makers[int(made.keys[0])].add((frame.f_code.co_qualname, frame.f_lineno))
        readings[int(self.keys[0])].add("children")
        return made

    def traced(read):
        def traced_read(self, *address, **options):
            readings[int(self.keys[0])].add(len(address))
            return read(self, *address, **options)

        return traced_read

    readers = {"normal": traced(Noise.normal), "box": traced(Noise.box)}
    with mock.patch.multiple(Noise, child=traced_child, **readers):
        yield found
    assert len(makers) > 1
    found += [uses for uses in (*makers.values(), *readings.values()) if len(uses) > 1]


def test_the_trace_finds_both_kinds_of_sharing():
    index = np.arange(3)
    with shared_streams() as found:
        stream(Stream.NUGGET, 1, range(1))
        stream(Stream.FIELD, 1, range(1))
        stream(Stream.FIELD, 1, range(1))
    assert len(found) == 1
    with shared_streams() as found:
        noise = stream(Stream.FIELD, 1, range(1))
        one, other = noise.child(2).normal(index), noise.normal(np.array([2]), index)
    np.testing.assert_array_equal(one, other)
    assert found == [{"children", 2}]


MODELS = [
    gs.Gaussian(dim=2, len_scale=6, nugget=0.1),
    gs.Rational(dim=2, len_scale=30, nugget=0.1),
    gs.Exponential(dim=2, len_scale=4, nugget=0.1),
    gs.Exponential(dim=2, len_scale=900) + rc.StepSpectrum() + rc.Spherical(nugget=1),
    rc.OrnsteinUhlenbeck(len_scale=5, nugget=0.1),
]
CALLS = {
    "grid": lambda field: field.structured(AXES),
    "points": lambda field: field(np.random.default_rng(0).uniform(0, 20, (2, 50))),
    "polar": lambda field: field.polar(np.arange(16), 24),
}


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.filterwarnings("ignore::gstools_rowcol.AccuracyWarning")
def test_no_stream_is_shared(model, call):
    facies = rc.SequentialIndicator(
        model, [0.3, 0.3, 0.4], cond_pos=DATA, cond_val=[0, 1, 2, 1], seed=1
    )
    for field in (rc.SRF(model, seed=1).condition(DATA, [0, 1, 0, 1], 0.1), facies):
        with shared_streams() as found:
            CALLS[call](field)
        assert found == []


def test_a_drawn_scale_has_its_own_stream():
    with shared_streams() as found:
        rc.SRF(rc.RandomizedUniform(nugget=1), mixture="randomized").structured(AXES)
    assert found == []
