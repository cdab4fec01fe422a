"""One field, called from several threads, gives each what it would get alone."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import gstools as gs
import numpy as np
import pytest
import stored_things as things
import xarray as xr

import gstools_rowcol as rc

pytestmark = pytest.mark.filterwarnings("ignore:One seed gave unrelated")

MESHES = [[things.AXES[0] + shift / 7, things.AXES[1]] for shift in range(3)]
MODEL = gs.Exponential(dim=2, len_scale=3, nugget=0.1)
KRIGE = gs.krige.Ordinary(MODEL, things.POINTS, things.VALUES)


def conditioned():
    srf = rc.SRF(MODEL, mean=things.HEIGHT)
    return srf.condition(things.POINTS, things.VALUES, drift=things.HEIGHT**2)


def sampling(field):
    return lambda axes, seed: field.structured(axes, seed=seed)


def kriging(field):
    return lambda axes, seed: xr.merge(
        [
            field.kriging_mean(axes, "structured"),
            field.kriging_variance(axes, "structured"),
        ]
    )


CALLS = {
    "SRF": lambda: sampling(rc.SRF(MODEL)),
    "stock": lambda: sampling(rc.SRF(things.ROUGH, generator="RandMeth", mode_no=9)),
    "CondSRF": lambda: sampling(conditioned()),
    "kriging": lambda: kriging(conditioned()),
    "one krige": lambda: lambda axes, seed: sampling(rc.CondSRF(KRIGE))(axes, seed),
    "MultiSRF": lambda: sampling(
        rc.MultiSRF(things.METALS).condition(things.POINTS, {"Cd": things.VALUES})
    ),
    "facies": lambda: sampling(rc.SequentialIndicator(things.SMOOTH, [0.4, 0.6])),
}


@pytest.fixture
def switching_often():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.usefixtures("switching_often")
@pytest.mark.parametrize("name", CALLS)
def test_each_call_gets_its_own_values_and_labels(name):
    alone = [CALLS[name]()(axes, seed) for seed, axes in enumerate(MESHES)]
    call, numbers = CALLS[name](), np.arange(48) % len(MESHES)
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda k: call(MESHES[k], k), numbers)
        for k, result in zip(numbers, results, strict=True):
            xr.testing.assert_allclose(result, alone[k], atol=1e-12)
            np.testing.assert_equal(result.attrs, alone[k].attrs)


def test_calls_sample_side_by_side():
    both_sampling = threading.Barrier(2, timeout=30)

    class Waiting(gs.normalizer.Normalizer):
        def denormalize(self, data):
            both_sampling.wait()
            return data

    field = rc.SRF(MODEL, normalizer=Waiting)
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(field.structured, MESHES[:2])
        assert [x.x[0] for x in results] == [0, 1 / 7]
