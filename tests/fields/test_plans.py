"""A plan is a value: a chunk only samples it, in any process, and leaves it alone."""

import sys
from unittest import mock

import cloudpickle
import gstools as gs
import numpy as np
import pytest
import xarray as xr
from support import floors

import gstools_rowcol as rc
from gstools_rowcol.generators import base

FLOORS = floors()
AXES = [np.arange(120.0), np.arange(70.0)]
DATA = [[10.3, 60, 101, 80], [5, 40.4, 33, 50]], [1, 2, 0, 1]
ROUGH = gs.Exponential(dim=2, len_scale=6, nugget=0.1)
GLOBE = gs.Exponential(latlon=True, len_scale=0.3)
LATLON = [range(-60, 61, 20), range(0, 360, 30)]
SHARES = {"sand": 0.3, "silt": 0.4, "clay": 0.3}
BY_MEMBER, IN_SPACE = {"realization": 1}, {"x": 80}
JOBS = {
    "lattice": (lambda: rc.SRF(gs.Gaussian(dim=2, len_scale=9)), AXES, IN_SPACE),
    "rough": (lambda: rc.SRF(ROUGH, generator="RowColumn"), AXES, IN_SPACE),
    "circulant": (lambda: rc.SRF(ROUGH), AXES, BY_MEMBER),
    "recursion": (lambda: rc.SRF(rc.OrnsteinUhlenbeck()), AXES, BY_MEMBER),
    "zonal": (lambda: rc.SRF(GLOBE), LATLON, BY_MEMBER),
    "stock": (lambda: rc.SRF(ROUGH, generator="RandMeth", mode_no=9), AXES, BY_MEMBER),
    "conditioned": (lambda: rc.SRF(ROUGH).condition(*DATA), AXES, BY_MEMBER),
    "facies": (
        lambda: rc.SequentialIndicator(
            ROUGH, SHARES, cond_pos=DATA[0], cond_val=["sand", "silt", "clay", "sand"]
        ),
        AXES,
        BY_MEMBER,
    ),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_shipped_plan_is_only_sampled(job):
    build, axes, chunks = JOBS[job]
    eager = build().structured(axes, seed=3, realizations=2)
    lazy = build().structured(axes, seed=3, realizations=2, chunks=chunks)
    with mock.patch.object(base, "make_plan", side_effect=AssertionError):
        shipped = cloudpickle.loads(cloudpickle.dumps(lazy))
        for array in (lazy, shipped, lazy):
            np.testing.assert_allclose(array.compute(), eager, atol=1e-9, rtol=0)


@pytest.mark.parametrize("kind", [gs.Spherical, gs.Exponential, gs.Gaussian])
def test_the_plan_of_a_vast_lazy_grid_holds_nothing_for_each_node(kind):
    srf = rc.SRF(kind(dim=2, len_scale=30), generator="RowColumn", seed=1)
    axes = [np.arange(60_000.0)] * 2
    lazy = srf.structured(axes, chunks=400)
    assert len(cloudpickle.dumps(lazy)) < 2e7
    corner = srf.structured([axes[0][:40], axes[1][:30]])
    # Another grid interpolates its long scales otherwise, within the default tol.
    np.testing.assert_allclose(lazy[:40, :30], corner, atol=1e-4, rtol=0)


def test_control_points_down():
    """`core` and `fields` run the tasks they are handed. No other floor calls up."""

    def floor_of(frame):
        package, floor, *_ = [*frame.f_globals.get("__name__", "").split("."), None]
        return FLOORS.index(floor) if package == "gstools_rowcol" else None

    calls = set()

    def note(frame, event, _):
        if event == "call" and (callee := floor_of(frame)) is not None:
            caller = floor_of(frame.f_back)
            if caller is not None and frame.f_code.co_name[0] not in "_<":
                calls.add((FLOORS[caller], FLOORS[callee], frame.f_code.co_qualname))

    field = rc.SRF(ROUGH, workers=1).condition(*DATA)
    sys.setprofile(note)
    try:
        field.structured(AXES)
    finally:
        sys.setprofile(None)
    assert len(calls) > 100
    upward = {c for c in calls if FLOORS.index(c[1]) < FLOORS.index(c[0])}
    assert {c for c in upward if c[0] not in ("core", "fields")} == set()


def test_a_plain_grid_is_labelled_as_xarray_would():
    srf, axes = rc.SRF(ROUGH), {"x": np.arange(5.0), "y": np.arange(4.0)}
    first = srf.structured([*axes.values()])
    first.x.attrs["units"] = "m"
    second = srf.structured([*axes.values()], seed=2)
    built = xr.DataArray(second.values, axes, name="field", attrs=second.attrs)
    xr.testing.assert_identical(second, built)
