"""A wrong type, shape, stride or index raises before any C runs."""

from types import SimpleNamespace

import numpy as np
import pytest

from gstools_rowcol.kernels import dispatch, noise
from gstools_rowcol.kernels.bounces import bounce
from gstools_rowcol.kernels.bumps import Bump, Places, locate
from gstools_rowcol.kernels.pairs import PairMatrix
from gstools_rowcol.kernels.patches import bump_sums, spline_sums
from gstools_rowcol.kernels.radial import RadialTable
from gstools_rowcol.kernels.recursion import Recursion
from gstools_rowcol.kernels.spread import spread

BUMP, TABLE = Bump(0.5, 4), RadialTable(lambda h: np.exp(-h), 1)


def ones(*shape, dtype=float):
    return np.ones(shape, dtype)


def index(*shape):
    return np.ones(shape, np.int64)


def _spread(out, values, *places):
    spread(out, values, Places(*places[:2]), Places(*places[2:]), BUMP)


def _spread_arrays(later):
    places = [index(3), ones(3), index(5), ones(5)]
    return [ones(2, 3, 5, later), ones(2, 3, 6, later), *places]


# A call, arrays that are just right for it, and which of those it writes to.
CALLS = {
    "mix": (noise.mix, [ones(3, 4, dtype=np.uint64)], [0]),
    "normals": (noise.normals, [ones(3, 4, dtype=np.uint64)], [0]),
    "box": (
        lambda keys, amplitudes: noise.normals_in_box(keys, [range(6)], amplitudes),
        [ones(2, dtype=np.uint64), ones(3)],
        [],
    ),
    "locate": (lambda x: locate(2.0, x), [ones(5)], []),
    "spread across": (_spread, _spread_arrays(2), [0]),
    "spread along": (_spread, _spread_arrays(1), [0]),
    "bumps": (
        lambda box, *places: bump_sums(box, Places(*places), [BUMP, BUMP]),
        [ones(2, 5, 5), index(2, 3), ones(2, 3)],
        [],
    ),
    "splines": (
        lambda box, cells, f, table: spline_sums(box, Places(cells, f), table),
        [ones(2, 5, 5), index(2, 3), ones(2, 3), ones(3, 4)],
        [],
    ),
    "recursion": (
        lambda f, gains, *arrays: Recursion(f, gains).apply(*arrays),
        [ones(4, 2, 2), ones(4, 2), ones(3, 4, 5), ones(3, 4, 5), ones(3, 2, 5)],
        [2, 4],
    ),
    "bounce": (
        lambda *arrays: bounce(*arrays, 5),
        [ones(2, 3), ones(2, 3), ones(2), ones(2, 3), ones(3, 3)],
        [0, 1, 2],
    ),
    "clenshaw": (
        lambda a, b, c, *arrays: PairMatrix(a, b, c).clenshaw_step(*arrays, 1.0),
        [
            ones(2),
            ones(2, 4, dtype=np.int32),
            ones(4),
            ones(2, 3),
            ones(2, 3),
            ones(2, 3),
        ],
        [3],
    ),
    "table": (TABLE.at, [ones(4)], []),
    "matrix": (TABLE.between, [ones(3, 4), ones(3, 2), ones(4, 2)], [0]),
    "sums": (
        lambda *arrays: TABLE.sums(*arrays, 2.0),
        [ones(2, 3), index(2), ones(3, 4), ones(4, 2)],
        [],
    ),
}
TAKE_ANY_SHAPE = {
    ("mix", 0),
    ("normals", 0),
    ("locate", 0),
    ("table", 0),
    ("box", 0),
    ("sums", 3),
}
ARGUMENTS = [(name, k) for name, call in CALLS.items() for k in range(len(call[1]))]


class ReachedC(Exception):
    pass


@pytest.fixture(autouse=True)
def no_c(monkeypatch):
    def run(*_):
        raise ReachedC

    monkeypatch.setattr(dispatch, "_module", SimpleNamespace(run=run))
    monkeypatch.setattr(dispatch, "_in_use", "baseline")


def call_with(name, position, change):
    call, arrays, _ = CALLS[name]
    call(*(change(a.copy()) if k == position else a for k, a in enumerate(arrays)))


def off_by_a_byte(array):
    return np.frombuffer(bytearray(1) + array.tobytes(), array.dtype, offset=1).reshape(
        array.shape
    )


def with_gaps(array):
    axis = max(k for k, length in enumerate(array.shape) if length > 1)
    return np.repeat(array, 2, axis)[(slice(None),) * axis + (slice(None, None, 2),)]


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(("name", "position"), ARGUMENTS)
def test_wrong_arrays(name, position):
    with pytest.raises(ReachedC):
        call_with(name, position, np.copy)
    swapped = CALLS[name][1][position].dtype.newbyteorder()
    for change in (list, lambda a: a.astype(np.int16), lambda a: a.astype(swapped)):
        with pytest.raises(TypeError, match="must be an array of"):
            call_with(name, position, change)
    for change in (off_by_a_byte, with_gaps):
        with pytest.raises(ValueError, match="has strides"):
            call_with(name, position, change)
    if position in CALLS[name][2]:
        with pytest.raises(ValueError, match="is read-only"):
            call_with(name, position, read_only)
    if (name, position) not in TAKE_ANY_SHAPE:
        with pytest.raises((ValueError, IndexError), match="must"):
            call_with(name, position, lambda a: a[..., :0].copy())
    with pytest.raises(ValueError, match="axes"):
        call_with(name, position, lambda a: a.reshape(*a.shape, *[1] * 16))


@pytest.mark.parametrize(
    ("name", "position"),
    [(name, k) for name, k in ARGUMENTS if CALLS[name][1][k].dtype.kind == "i"],
)
@pytest.mark.parametrize("wrong", [2, -2, "least", "most"])
def test_an_index_out_of_bounds(name, position, wrong):
    def change(array):
        limits = np.iinfo(array.dtype)
        array.flat[-1] = {"least": limits.min, "most": limits.max}.get(wrong, wrong)
        return array

    with pytest.raises(IndexError, match="must lie within"):
        call_with(name, position, change)


def test_other_limits():
    with pytest.raises(IndexError, match="taps runs from 65"):
        Bump(0.5, 65)
    with pytest.raises(IndexError, match="The order runs from 3"):
        Recursion(ones(2, 3, 3), ones(2, 3))
    with pytest.raises(ValueError, match="ranges of step 1"):
        noise.normals_in_box(ones(1, dtype=np.uint64), [range(0, 6, 2)])
    for far in (1e16, np.nan, np.inf):
        with pytest.raises(ValueError, match="over 1e15 length scales"):
            locate(1.0, np.array([0, far]))
