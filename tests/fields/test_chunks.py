"""Lazy results equal eager ones, and long eager work shows its progress."""

import os
import pickle
import re
import sys
from unittest import mock

import dask
import gstools as gs
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from hypothesis import example, given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

import gstools_rowcol as rc
from gstools_rowcol.core import progress
from gstools_rowcol.core.noise import Noise
from gstools_rowcol.planning.plan import Plan

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*the least share", "ignore:var_coarse_graining"
)

AXES = [(500 + 0.7 * np.arange(150)).astype(np.float32), np.arange(110)[::-1]]
DATA = [[510.3, 560, 601, 480], [5, 70.4, 33, 50]], [1, 2, 0, 1]
TILTED = gs.Gaussian(dim=2, len_scale=[12, 5], angles=0.5, nugget=0.1)
HEIGHT = np.add.outer(*AXES) / 100


def facies(model=TILTED):
    low = xr.DataArray([0.1, 0.4], {"y": [0, 110]})
    return rc.SequentialIndicator(
        model,
        [low, 0.1, 0.1, 0.2, 0.6 - low],
        rule=[0, 1, [2, 3], 4],
        seed=1,
        cond_pos=DATA[0],
        cond_val=[0, 4, 2, 1],
        mask=HEIGHT > 5.2,
    )


SPLITTING = {
    "gaussian": (
        lambda: rc.SRF(TILTED, 1, gs.normalizer.LogNormal, np.subtract, seed=1),
        {},
    ),
    "layered": (lambda: rc.SRF(gs.Rational(dim=2, len_scale=30), seed=1), {}),
    "white": (
        lambda: rc.SRF(
            gs.Rational(dim=2, len_scale=0.3, alpha=40),
            generator="RowColumn",
            seed=1,
            tol=1e-3,
        ),
        {},
    ),
    "randomized": (
        lambda: rc.SRF(rc.RandomizedUniform(len_scale=6), mixture="randomized", seed=1),
        {},
    ),
    "upscaled": (
        lambda: rc.SRF(TILTED, upscaling="coarse_graining", seed=1),
        {"point_volumes": HEIGHT.ravel()},
    ),
    "conditioned": (
        lambda: rc.CondSRF(gs.krige.ExtDrift(TILTED, *DATA, [5, 6, 7, 5]), seed=1),
        {"ext_drift": HEIGHT},
    ),
    "facies": (facies, {}),
}


@pytest.mark.parametrize("name", SPLITTING)
def test_any_chunks_give_the_eager_values(name):
    build, options = SPLITTING[name]
    field, members = build(), range(9, 3, -3)
    eager = field.structured(AXES, realizations=members, **options)

    @settings(max_examples=4)
    @example(1, 149, 1)
    @given(st.integers(1, 2), st.integers(37, 150), st.integers(1, 109))
    def check(count, width, cut):
        chunks = {"realization": count, "x": width, "y": (cut, 110 - cut)}
        lazy = field.structured(AXES, realizations=members, chunks=chunks, **options)
        assert lazy.dtype == eager.dtype
        assert lazy.chunksizes["y"] == chunks["y"]
        assert lazy.attrs.keys() >= eager.attrs.keys() - {"repaired_cells"}
        assert lazy.covariance_error == eager.covariance_error
        xr.testing.assert_allclose(lazy, eager, rtol=1e-13, atol=1e-11)

    check()


@pytest.mark.parametrize(
    "field",
    [
        rc.SRF(gs.Exponential(dim=2, len_scale=3), generator="CirculantEmbedding"),
        rc.SRF(rc.OrnsteinUhlenbeck()),
        rc.SRF(gs.Gaussian(dim=2, len_scale=9), generator="BesselExpansion"),
        rc.SRF(TILTED, generator="RandMeth", mode_no=10),
        rc.SRF(gs.Gaussian(dim=2), generator="VectorField", mode_no=10),
        rc.SRF(rc.Spherical(len_scale=20), generator="DenseFactor").condition(
            [[3.3, 9], [4, 5.5]], [1, 2]
        ),
        rc.SequentialIndicator(rc.OrnsteinUhlenbeck(len_scale=4), [0.5, 0.2, 0.3]),
    ],
    ids=lambda field: field.name,
)
def test_every_generator_chunks_over_realizations(field):
    axes = [range(30), range(20)]
    lazy = field.structured(axes, realizations=5, chunks={"realization": 2})
    assert lazy.chunks[0] == (2, 2, 1)
    xr.testing.assert_allclose(lazy, field.structured(axes, realizations=5), atol=1e-12)
    with pytest.raises(ValueError, match=r"cannot be split in space.*'realization'"):
        field.structured(axes, chunks={"x": 10})
    with dask.config.set({"array.chunk-size": "100B"}):
        assert field.structured(axes, chunks="auto").data.npartitions == 1


def test_points_polar_grids_and_blocks():
    points = np.random.default_rng(0).uniform(500, 600, (2, 40))
    points[0, :12] = np.nan
    for field in (
        rc.SRF(TILTED),
        rc.SRF(TILTED).condition(*DATA),
        rc.SequentialIndicator(TILTED, [0.4, 0.6]),
    ):
        xr.testing.assert_allclose(field(points, chunks=10), field(points))
    srf = rc.SRF(TILTED)
    xr.testing.assert_allclose(
        srf.polar(range(9), 12, chunks=5), srf.polar(range(9), 12)
    )
    srf = rc.SRF(gs.Gaussian(len_scale=[9, 6, 5], angles=[1, 2, 3]))
    axes = [range(12)] * 3
    xr.testing.assert_allclose(srf.structured(axes, chunks=7), srf.structured(axes))


def test_a_chunked_template_gives_its_chunks():
    template = xr.DataArray(
        np.zeros((2, 110, 150)), {"time": [0, 1], "lat": AXES[1], "lon": AXES[0]}
    )
    template, srf = template.chunk(time=1, lat=60, lon=100), rc.SRF(TILTED)
    lazy = srf.structured(template.to_dataset(name="a"))
    assert dict(lazy.chunksizes) == {"lat": (60, 50), "lon": (100, 50)}
    assert srf.structured(template, chunks={"lon": -1}).chunks == ((60, 50), (150,))
    eager = srf.structured(template, chunks=False)
    assert eager.chunks is None
    xr.testing.assert_allclose(lazy, eager)


def test_building_computes_nothing_and_later_changes_leave_it_alone():
    axes = [np.arange(200_000)] * 2
    srf = rc.SRF(gs.Gaussian(dim=2, len_scale=20), seed=1)
    fields = (
        srf,
        srf.condition(*DATA),
        rc.SequentialIndicator(srf.model, [0.3, 0.4, 0.3], rule=[0, 1, 2]),
    )
    window = [axes[0][990:1030], axes[1][-30:]]
    expected = [field.structured(window) for field in fields]
    with mock.patch.multiple(Noise, normal=None, box=None):
        lazies = [field.structured(axes, chunks=1000) for field in fields]
        assert len(pickle.dumps(srf)) < 2e7
    with pytest.raises(MemoryError, match=r"320\.0 GB.*chunks="):
        srf.structured(axes)
    with pytest.raises(MemoryError, match="lazy result"):
        srf.plot()
    with pytest.raises(MemoryError, match="smaller chunks"):
        srf.structured(axes, chunks={})
    srf.model.len_scale = 5
    srf.structured(window, seed=2)
    for lazy, eager in zip(lazies, expected, strict=True):
        xr.testing.assert_allclose(lazy[990:1030, -30:], eager)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_lazy_results_stay_lazy_and_reach_zarr(tmp_path):
    field = facies()
    lazy = field.structured(AXES, realizations=2, chunks=80)
    assert field.probabilities(lazy).chunks
    assert field.labels(lazy).chunks
    lazy.to_zarr(tmp_path / "store")
    stored = xr.open_dataarray(tmp_path / "store", engine="zarr", mask_and_scale=False)
    np.testing.assert_array_equal(stored, field.field)


@pytest.mark.parametrize(
    "chunks", [0, 2.5, {"z": 3}, {"x": (3, 4)}, "big", (4, 4), True]
)
def test_bad_chunks(chunks):
    with pytest.raises(ValueError, match=rf"{re.escape(repr(chunks))}.*lengths by dim"):
        rc.SRF(TILTED).structured(AXES, chunks=chunks)


@pytest.mark.parametrize(
    ("module", "call", "extra"),
    [
        ("dask.array.core", lambda: rc.SRF(TILTED).structured(AXES, chunks=9), "dask"),
        ("matplotlib", lambda: facies().rule.plot(), "plot"),
    ],
)
def test_a_missing_extra_is_named(module, call, extra):
    with (
        mock.patch.dict(sys.modules, {module: None}),
        pytest.raises(ImportError, match=rf"\[{extra}\]"),
    ):
        call()


def blas_limit(x=0, y=0):
    return 0 * x + max(
        p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"
    )


def test_chunks_take_one_thread_each():
    before = blas_limit()
    srf = rc.SRF(gs.Gaussian(dim=2, var=1e-30, len_scale=9), trend=blas_limit)
    lazy = srf.structured(AXES, chunks=30)
    with mock.patch("gstools_rowcol.core.threads._pool", side_effect=AssertionError):
        np.testing.assert_allclose(lazy.compute(num_workers=4), 1)
    assert blas_limit() == before


def test_processes_and_the_death_of_one(tmp_path):
    def fatal(x, y):
        """Kill the first worker that reaches the middle of the field."""
        if 540 < x.min() < 580 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return 0 * x

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **options
        ) as cluster,
        Client(cluster),
    ):
        lazy = rc.SRF(TILTED, trend=fatal, seed=1).structured(AXES, chunks=20)
        xr.testing.assert_allclose(
            lazy.compute(), rc.SRF(TILTED, seed=1).structured(AXES)
        )
        assert (tmp_path / "died").exists()
        krige = gs.krige.Universal(gs.Exponential(dim=2, len_scale=9), *DATA, "linear")
        for field, chunks in ((facies(), 60), (rc.CondSRF(krige), {"realization": 1})):
            lazy = field.structured(AXES, realizations=3, chunks=chunks).compute()
            xr.testing.assert_allclose(lazy, field.structured(AXES, realizations=3))


@pytest.mark.parametrize("name", ["gaussian", "layered", "conditioned", "facies"])
def test_progress_rises_steadily(name, monkeypatch):
    build, options = SPLITTING[name]
    shown = []
    monkeypatch.setattr(progress._Meter, "show", lambda self, done: shown.append(done))
    build().structured(AXES, realizations=100, progress=True, workers=1, **options)
    assert np.diff(np.maximum.accumulate([0, *shown, 1])).max() < 0.35


def test_progress_moves_during_planning(monkeypatch):
    shown, planned, sample = [], [], Plan.sample
    monkeypatch.setattr(progress._Meter, "show", lambda self, done: shown.append(done))
    monkeypatch.setattr(
        Plan, "sample", lambda *a, **k: planned.extend(shown) or sample(*a, **k)
    )
    data = np.random.default_rng(0).uniform(0, 90, (2, 900))
    field = rc.SRF(gs.Spherical(dim=2, len_scale=20)).condition(data, np.zeros(900))
    field.structured([range(90)] * 2, progress=True)
    rises = np.diff(np.maximum.accumulate([0, *planned]))
    assert 0.3 < rises.sum() < 0.8
    assert rises.max() < 0.2


@pytest.mark.parametrize(
    ("terminal", "wanted", "quiet", "shown"),
    [
        (True, None, 0, True),
        (True, False, 0, False),
        (False, None, 0, False),
        (True, None, 1e9, False),
    ],
)
def test_when_the_bar_shows(terminal, wanted, quiet, shown, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    rc.SRF(TILTED, progress=wanted).structured(AXES)
    assert bool(re.search(r"Sampling +\d+%", capsys.readouterr().err)) == shown


def test_a_share_out_of_reach_warns_before_any_chunk():
    field = rc.SequentialIndicator(
        gs.Gaussian(dim=2, len_scale=1), [0.4, 0.2, 0.4], rule=[0, 1, 2]
    )
    with pytest.warns(rc.AccuracyWarning, match="least share"):
        field.structured([range(60)] * 2, chunks=20)
