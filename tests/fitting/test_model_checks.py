"""Cross-validation against kriging without each datum, and the plot of variograms."""

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense_cokriging import conditional, of_table
from scipy.stats import kstest, norm

import gstools_rowcol as rc
from gstools_rowcol.fitting import cross_validation

MODEL = gs.Spherical(dim=2, var=2, len_scale=[30, 12], angles=0.5, nugget=0.2)
PAIR = rc.Coregionalization(
    ["$a_{$", "b"],
    [(gs.Exponential(dim=2, len_scale=[12, 5], angles=1), [[1, 14], [14, 400]])],
    [[0.2, 1], [1, 30]],
)
RNG = np.random.default_rng(0)
POINTS, VALUES = RNG.uniform(0, 40, (2, 24)), RNG.normal(size=24)
HOLES = np.array([f"DH-{k % 5}" for k in range(24)])


@pytest.mark.parametrize("groups", [None, HOLES])
@pytest.mark.parametrize("drift", [None, "linear"])
def test_it_is_the_kriging_of_each_from_the_others(groups, drift):
    srf = rc.SRF(MODEL, mean=3, normalizer=gs.normalizer.LogNormal)
    found = srf.condition(POINTS, np.exp(VALUES), drift=drift).cross_validate(groups)
    np.testing.assert_allclose(found.observed, VALUES)
    labels = np.arange(24) if groups is None else groups
    for out in (labels == label for label in set(labels)):
        rest = srf.condition(POINTS[:, ~out], np.exp(VALUES[~out]), drift=drift)
        mean = 3 + rest.kriging_mean(POINTS[:, out], post_process=False).values
        variance = rest.kriging_variance(POINTS[:, out]).values
        expected = mean, variance, norm.cdf(VALUES[out], mean, np.sqrt(variance))
        columns = found[["mean", "variance", "probability"]].to_dataarray()
        np.testing.assert_allclose(columns[:, out], expected, atol=1e-7)


@pytest.mark.parametrize("groups", [None, pd.Series(HOLES, dtype="category")])
def test_several_variables_with_gaps(groups):
    table = np.array([VALUES, 20 * VALUES[::-1]])
    table[0, ::3] = np.nan
    field = rc.MultiSRF(PAIR).condition(POINTS, table, unbiased=True)
    found, data = field.cross_validate(groups), of_table(POINTS, table)
    assert [*found.variable.values] == [PAIR.names[d.variable] for d in data]
    assert [*found.row.values] == [datum.sample for datum in data]
    drifts = [(i, lambda x, y: 1) for i in range(2)]
    for k, datum in [*enumerate(data)][::5]:
        others = [
            x
            for x in data
            if x is not datum and (groups is None or x.sample % 5 != datum.sample % 5)
        ]
        mean, variance = conditional(PAIR, others, [datum], drifts)
        assert found["mean"][k] == pytest.approx(mean[0], rel=1e-6)
        assert found.variance[k] == pytest.approx(variance[0, 0], rel=1e-6)


def test_dates_stay_dates():
    days = pd.date_range("2021-03-01 06:00", periods=24).values
    srf = rc.SRF(gs.Exponential(dim=2, temporal=True), time_unit="h")
    assert (
        srf.condition([POINTS[0], days], VALUES).cross_validate().time == days
    ).all()


def test_a_result_survives_netcdf(tmp_path):
    found = rc.MultiSRF(PAIR).condition(POINTS, [VALUES, VALUES]).cross_validate()
    found.to_netcdf(tmp_path / "check.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "check.nc"), found)


def test_many_data_are_kriged_from_their_neighbourhood(monkeypatch):
    points = np.random.default_rng(1).uniform(0, 300, (2, 1600))
    field = rc.SRF(MODEL).condition(
        points, rc.SRF(MODEL, seed=1)(points), unbiased=True
    )
    groups = (points[0] // 10 * 100 + points[1] // 10).astype(int)
    exact = field.cross_validate(groups)
    monkeypatch.setattr(cross_validation, "EXACT_DATA", 1000)
    near = field.cross_validate(groups)
    assert (exact.neighbourhood, near.neighbourhood) == (1600, 1000)
    assert 0 < abs(near.probability - exact.probability).max() < 0.05
    halves = field.cross_validate(points[0] > 150)
    assert 0.9 * MODEL.sill < halves.variance.median() < 1.1 * MODEL.sill


def test_bounds_inform_their_neighbours_and_have_no_observed_value():
    points = np.random.default_rng(1).uniform(0, 120, (2, 500))
    values = rc.SRF(MODEL, seed=1)(points).values
    known = np.where(values > 0, values, np.nan)
    found = rc.SRF(MODEL).condition(points, known, upper=0).cross_validate()
    np.testing.assert_allclose(found.observed, known)
    standard = (values - found["mean"]) / np.sqrt(found.variance)
    assert abs(standard.mean()) < 4 / np.sqrt(500)
    assert abs(standard.var() - 1) < 4 * np.sqrt(2 / 500)
    assert found.variance.mean() < 0.6 * MODEL.sill
    assert kstest(found.probability, "uniform").pvalue > 0.01
    at_the_limit = norm.cdf(0, found["mean"], np.sqrt(found.variance))
    assert (found.probability <= at_the_limit)[values <= 0].all()


def test_rounded_values_keep_their_share_of_the_interval():
    points = np.random.default_rng(1).uniform(0, 120, (2, 300))
    model = gs.Exponential(dim=2, var=0.8, len_scale=15, nugget=0.2)
    values = (20 + 3 * rc.SRF(model, seed=1)(points).values).round()
    field = rc.SRF(model, normalizer=rc.NormalScore(values, bounds=(0, 40)))
    found = field.condition(points, values, exact=True).cross_validate()
    assert found.observed.isnull().mean() > 0.8
    inside = abs(found.probability - 0.5) < 0.45
    assert abs(inside.mean() - 0.9) < 3 * np.sqrt(0.09 / 300)


def test_groups_that_cannot_be_left_out():
    field = rc.SRF(MODEL).condition(POINTS, VALUES, unbiased=True)
    with pytest.raises(ValueError, match=r"groups has 3 labels.* 24 rows"):
        field.cross_validate([1, 2, 3])
    with pytest.warns(UserWarning, match="24 results are NaN"):
        assert field.cross_validate(["all"] * 24)["mean"].isnull().all()


def drawn(panel):
    """Return the curve and the points of each main axis."""
    curves = [line.get_xydata() for line in panel.lines if line.get_label()[0] != "_"]
    return [*zip(curves, (x.get_offsets() for x in panel.collections), strict=True)]


@pytest.mark.parametrize("apart", [False, True])
def test_the_points_of_a_plot_follow_the_true_model(apart):
    points = np.random.default_rng(1).uniform(0, 300, (2, 6000))
    table = rc.MultiSRF(PAIR, seed=1)(points).to_dataarray().values
    if apart:
        table[0, ::2] = table[1, 1::2] = np.nan
    figure = rc.MultiSRF(PAIR).condition(points, table).plot_variogram(30, 6)
    figure.canvas.draw()  # It would fail on the first name, if that were mathematics.
    assert [x.get_title() for x in figure.axes] == ["$a_{$", "$a_{$ and b", "b"]
    for panel, sill in zip(figure.axes, PAIR.sill[[0, 1, 1], [0, 0, 1]], strict=True):
        (long, _), (short, _) = drawn(panel)
        assert short[-1, 0] == pytest.approx(long[-1, 0] * 5 / 12)
        for curve, dots in drawn(panel):
            assert len(dots) >= 5
            assert np.abs(np.interp(dots[:, 0], *curve.T) - dots[:, 1]).max() < sill / 4
    plt.close(figure)


def test_time_has_a_panel_of_its_own_on_the_globe():
    model = gs.Exponential(latlon=True, temporal=True, len_scale=0.1, anis=[1, 1, 30])
    places = np.random.default_rng(0).uniform(0, 30, (2, 40)).repeat(15, axis=1)
    points = np.vstack([places, np.tile(np.arange(15), 40)])
    values = rc.SRF(model, seed=1, generator="DenseFactor")(points)
    figure = rc.SRF(model).condition(points, values).plot_variogram()
    space, time = figure.axes
    (curve, dots), *others = drawn(time)
    assert len(drawn(space)) == 1 and not others and len(dots) > 3
    np.testing.assert_allclose(curve[:, 1], 1 - np.exp(-curve[:, 0] / 3), atol=1e-12)
    plt.close(figure)
