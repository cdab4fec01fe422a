"""Nothing is stale or shared between calls."""

import subprocess
import sys

import gstools as gs
import numpy as np
import pytest
import xarray as xr

import gstools_rowcol as rc
from gstools_rowcol.fields import node_function

MODEL = gs.Gaussian(dim=2, len_scale=5)
AXES = [np.arange(1.0, 31), np.arange(20.0)]
DATA = [[3, 20.5, 9], [4, 12, 17]], [1, 2, 0]


def points():
    return np.random.default_rng(0).uniform(0, 30, (2, 9))


FIELDS = {
    "free": lambda: rc.SRF(MODEL, seed=1),
    "conditioned": lambda: rc.CondSRF(gs.krige.Ordinary(MODEL, *DATA), seed=1),
    "facies": lambda: rc.SequentialIndicator(MODEL, [0.5, 0.5], seed=1),
}


@pytest.mark.parametrize("make", FIELDS.values(), ids=FIELDS)
def test_positions_that_are_changed_in_place(make):
    field = make()
    first = field(points())
    held = field.pos
    held *= 0.5
    xr.testing.assert_identical(field(held), make()(points() / 2))
    np.testing.assert_array_equal(first.x, points()[0])
    field.structured(AXES)
    field.pos[0][:] *= 2
    xr.testing.assert_identical(field(), make().structured([2 * AXES[0], AXES[1]]))


def test_a_call_follows_the_positions_of_the_kriging_object():
    field, make = FIELDS["conditioned"](), FIELDS["conditioned"]
    labelled = field.structured(
        xr.Dataset(coords={"northing": AXES[1], "easting": AXES[0]})
    )
    xr.testing.assert_identical(field(), labelled)
    field.krige.set_pos(points())
    xr.testing.assert_identical(field.kriging_mean(), make().kriging_mean(points()))
    xr.testing.assert_identical(field(), make()(points()))


@pytest.mark.parametrize("chunks", [None, 11])
def test_functions_count_as_they_were_at_the_call(chunks):
    slope = 1.0

    def make():
        krige = gs.Krige(
            MODEL, *DATA, [lambda x, y: y**slope], trend=lambda x, y: slope * x
        )
        return rc.CondSRF(krige, seed=1)

    field, expected = make(), make().structured(AXES)
    result = field.structured(AXES, chunks=chunks)
    mean = field.krige.structured(AXES, store=False)[0]
    slope = 2.0
    np.testing.assert_allclose(field.krige.field, mean, atol=1e-9)
    xr.testing.assert_allclose(result, expected)


class OwnScales(gs.CovModel):
    scales = (16, 1)

    def cor(self, h):
        return np.exp(-h)

    def cov_spatial(self, pos):
        return np.exp(-np.hypot(*(np.reshape(pos, (2, -1)).T / self.scales).T))


def test_a_models_own_state_makes_a_new_plan():
    srf, other = rc.SRF(OwnScales(dim=2), seed=1), OwnScales(dim=2)
    srf(points())
    srf.model.scales = other.scales = (1, 16)
    xr.testing.assert_identical(srf(), rc.SRF(other, seed=1)(points()))


def test_facies_share_nothing_with_spawned_seeds():
    axes, model = [range(150)] * 2, gs.Gaussian(dim=2, len_scale=4)
    facies = rc.SequentialIndicator(model, [0.5, 0.5], seed=42).structured(axes)
    for seed in (42, *np.random.SeedSequence(42).spawn(2)):
        agree = (facies == (rc.SRF(model, seed=seed).structured(axes) > 0)).mean()
        assert abs(agree - 0.5) < 4 * 0.5 * 4 * 2**0.5 / 150


HILL = np.sin(np.add.outer(*AXES))


@pytest.mark.parametrize(
    "trend",
    [
        lambda x, y: 10 * x / x.max(),
        lambda x, y: y - y.mean(),
        lambda x, y: np.arange(x.size),
        lambda x, y: HILL,
    ],
)
def test_a_trend_that_looks_at_all_nodes_agrees_in_chunks(trend):
    srf = rc.SRF(MODEL, trend=trend, seed=1)
    xr.testing.assert_allclose(srf.structured(AXES, chunks=7), srf.structured(AXES))


def test_on_a_huge_mesh_such_a_trend_warns(monkeypatch):
    monkeypatch.setattr(node_function, "MOST_NODES", 100)
    lazy = rc.SRF(MODEL, trend=lambda x, y: x / x.max()).structured(AXES, chunks=7)
    with pytest.warns(UserWarning, match="another value in each chunk"):
        lazy.compute(scheduler="synchronous")


def run(script, tmp_path):
    (tmp_path / "script.py").write_text(script)
    command = [sys.executable, tmp_path / "script.py"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_a_scripts_own_model_runs_in_other_processes(tmp_path):
    script = """
import gstools as gs, numpy as np, gstools_rowcol as rc

if __name__ == "__main__":
    class Own(gs.CovModel):
        def variogram(self, r):
            return self.nugget - self.var * np.expm1(-r / self.len_scale)

    class Child(Own):
        def default_opt_arg(self):
            return {**super().default_opt_arg(), "unused": 1.0}

    srf = rc.SRF(Child(dim=1, len_scale=4), seed=1).condition([3], [1])
    lazy = srf.structured([range(9)], realizations=2, chunks={"realization": 1})
    print(np.allclose(lazy.compute(scheduler="processes", num_workers=1), lazy))
"""
    assert run(script, tmp_path) == "True\n"


def test_a_thread_may_outlive_the_main_one(tmp_path):
    script = """
import threading, gstools as gs, gstools_rowcol as rc

def work():
    threading.main_thread().join()
    srf = rc.SRF(gs.Gaussian(dim=2, len_scale=9), workers=2)
    print(srf.structured([range(999)] * 2).shape)

threading.Thread(target=work).start()
"""
    assert run(script, tmp_path) == "(999, 999)\n"


def test_results_of_a_loop_over_seeds_share_nothing_that_can_change():
    srf, axes = rc.SRF(gs.Gaussian(dim=2, len_scale=5)), [np.arange(9.0)] * 2
    first = srf.structured(axes, seed=1)
    first.x.attrs["units"], first.attrs["note"], first["y"] = "m", "mine", -first.y
    second = srf.structured(axes, seed=2)
    assert not second.x.attrs and "note" not in second.attrs
    np.testing.assert_array_equal(second.y, axes[1])
    srf.model.anis[0] = 0.5  # In place, past every setter.
    fresh = rc.SRF(gs.Gaussian(dim=2, len_scale=5, anis=0.5), seed=2)
    np.testing.assert_array_equal(srf.structured(axes, seed=2), fresh.structured(axes))
