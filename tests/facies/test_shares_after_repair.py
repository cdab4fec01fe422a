"""Proportions hold after forbidden contacts are repaired."""

import re

import gstools as gs
import numpy as np
import pytest
import xarray as xr

import gstools_rowcol as rc

Facies = rc.SequentialIndicator
ROUGH = gs.Exponential(len_scale=[15, 15, 3])
SHORT = gs.Exponential(len_scale=[5, 5, 2])
BLOCK, PLANE = [np.arange(50), np.arange(50), np.arange(30)], [np.arange(200)] * 2
SAND = xr.DataArray([0.45, 0.1], {"z": [0, 29]})
APART = {"forbidden": [(0, 2)]}
SPONGE = np.random.default_rng(0).random((50, 50, 30)) < 0.5
CASES = {
    "rough": (ROUGH, [0.35, 0.3, 0.35], BLOCK, APART),
    "trend": (SHORT, {0: SAND, 1: 0.45, 2: 0.55 - SAND}, BLOCK, APART),
    "mask": (SHORT, [0.3, 0.4, 0.3], BLOCK, {**APART, "mask": SPONGE}),
    "thin": (SHORT, [0.25, 0.45, 0.3], [*PLANE, [0, 1]], APART),
    "five bands": (
        gs.Exponential(dim=2, len_scale=12),
        [0.2] * 5,
        PLANE,
        {"rule": [*range(5)]},
    ),
    "smooth tree": (
        gs.Gaussian(dim=2, len_scale=2),
        [0.2, 0.15, 0.25, 0.15, 0.25],
        PLANE,
        {"rule": [0, [1, 2, 3], 4]},
    ),
    "correlated": (
        gs.Exponential(dim=2, len_scale=4),
        [0.2, 0.25, 0.3, 0.25],
        PLANE,
        {"rule": [0, [1, 2, 3]], "correlation": 0.5},
    ),
    "uneven": (
        gs.Gaussian(dim=2, len_scale=3),
        [0.35, 0.3, 0.35],
        [np.cumsum(np.linspace(0.3, 2, 200)), PLANE[0]],
        APART,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_expected_shares(name, monkeypatch):
    """The same fields, cut plainly, have the asked shares by construction.

    Taking their difference removes most of the sampling error.
    """
    model, shares, axes, options = CASES[name]

    def sampled_shares():
        members = Facies(model, shares, seed=1, **options).structured(
            axes, realizations=40
        )
        codes = members.values.reshape(40, -1)
        counts = np.array([(codes == k).sum(axis=1) for k in range(len(shares))])
        return counts / counts.sum(axis=0), members.repaired_cells / counts.sum()

    reached, repaired = sampled_shares()
    monkeypatch.setattr(
        "gstools_rowcol.facies.planner.solve_allowance", lambda *_, **__: None
    )
    monkeypatch.setattr("gstools_rowcol.facies.classify.has_jumps", lambda *_: False)
    misfits = reached - sampled_shares()[0]
    assert repaired > 0.004
    assert (
        np.abs(misfits.mean(axis=1)) + 2 * misfits.std(axis=1) / 40**0.5 < 0.003
    ).all()


def test_a_trend_holds_at_each_depth():
    silt = xr.DataArray([0.35, 0.7], {"z": [0, 29]})
    facies = Facies(
        SHORT, {0: (1 - silt) / 2, 1: silt, 2: (1 - silt) / 2}, seed=1, **APART
    )
    reached = (facies.structured(BLOCK, realizations=60) == 1).mean(["x", "y"])[:, 1:-1]
    error = reached.std("realization") / 60**0.5
    misfit = reached.mean("realization") - silt.interp(z=reached.z)
    assert (abs(misfit) < 0.003 + 4 * error).all()


def test_chunks_and_seeds_share_the_thresholds():
    model, shares, _, options = CASES["trend"]
    axes = [np.arange(20), np.arange(20), np.arange(30)]
    made = [
        Facies(model, shares, seed=k, generator="RowColumn", **options) for k in (1, 2)
    ]
    lazy = made[0].structured(axes, chunks=12)
    made[1].structured(axes)
    np.testing.assert_array_equal(lazy, made[1](seed=1))


def test_a_share_out_of_reach_is_named():
    facies = Facies(
        ROUGH,
        {"sand": 0.45, "silt": 0.1, "clay": 0.45},
        forbidden=[("sand", "clay")],
        seed=1,
    )
    with pytest.warns(
        rc.AccuracyWarning, match="'silt' was asked to take 0.100"
    ) as caught:
        members = facies.structured(BLOCK, realizations=60)
    least = float(re.search(r"allow is (0\.\d+)", str(caught[0].message))[1])
    reached = (members == 1).mean(["x", "y", "z"])
    assert abs(reached.mean() - least) < 0.001 + 3.5 * reached.std() / 60**0.5
    shares = [(0.99 - least) / 2, least + 0.01, (0.99 - least) / 2]
    assert Facies(ROUGH, shares, **APART).structured(BLOCK).repaired_cells


def test_shares_hold_at_each_latitude_although_the_cells_narrow():
    model = gs.Exponential(latlon=True, len_scale=0.4)
    facies = rc.SequentialIndicator(
        model, {"a": 0.35, "b": 0.3, "c": 0.35}, forbidden=[("a", "c")], seed=1
    )
    codes = facies.structured(
        [np.arange(0, 88, 3), np.arange(0, 360, 6)], realizations=1500
    )
    shares = (codes == 1).mean("lon").sel(lat=[3, 45, 81])
    errors = shares.std("realization") / np.sqrt(1500)
    assert (abs(shares.mean("realization") - 0.3) < 0.003 + 4 * errors).all()


def three_facies(shares=(0.35, 0.3, 0.35)):
    return Facies(gs.Exponential(dim=2, len_scale=8), shares, seed=1, **APART)


def test_a_curved_grid_after_the_list_of_its_nodes():
    j, k = np.mgrid[:30, :30]
    places = {
        "x": (("j", "k"), 0.8 * k + 0.6 * j),
        "y": (("j", "k"), 0.8 * j - 0.6 * k),
    }
    grid, used = xr.DataArray(0.0 * j, places, ("j", "k")), three_facies()
    used.structured(grid.stack(cell=("j", "k")))
    expected = three_facies().structured(grid, realizations=5)
    assert used.structured(grid, realizations=5).equals(expected)


def test_a_mask_after_the_same_mask_along_another_axis():
    x = np.arange(40.0)
    middle = xr.DataArray([0.9, 0.9, 0.28, 0.28], {"x": [0, 15, 20, 39]})
    shares = {0: (1 - middle) / 2, 1: middle, 2: (1 - middle) / 2}
    along_x, used = xr.DataArray(x < 12, {"x": x}), three_facies(shares)
    used.structured([x, x], mask=along_x)
    options = {"mask": along_x.rename(x="y"), "realizations": 5}
    expected = three_facies(shares).structured([x, x], **options)
    assert used.structured([x, x], **options).equals(expected)
