"""A pattern that moves with the wind."""

import pickle
from copy import copy

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_exact

import gstools_rowcol as rc
from gstools_rowcol.models.covariance import read_model

STILL = {"spatial_dim": 2, "temporal": True, "len_scale": [4, 2, 6], "angles": 0.5}
WIND, AXES = [1.5, -0.5], [np.arange(3.0), np.arange(3.0), np.arange(2.0)]
KINDS = [gs.Gaussian, gs.Spherical, gs.TPLStable, gs.Matern]


@given(st.integers(0, 10_000), st.integers(2, 4), st.sampled_from(KINDS), st.booleans())
@settings(max_examples=40, deadline=None, derandomize=True)
@pytest.mark.filterwarnings("ignore:Dimension")
def test_the_covariance_is_that_of_a_moving_observer(seed, dim, kind, summed):
    rng = np.random.default_rng(seed)
    wind = rng.normal(0, 3, dim - 1) * (rng.random(dim - 1) < 0.8)
    own = {
        "temporal": True,
        "anis": rng.uniform(0.3, 3, dim - 1),
        "angles": rng.normal(size=3) * (seed % 2),
    }
    still = kind(dim, 2, 5, **own, **({"len_low": 0.5} if kind is gs.TPLStable else {}))
    still = still + gs.Exponential(dim, **own) if summed else still
    lags, moving = rng.normal(0, 1, (dim, 30)), rc.Advected(still, wind)
    expected = still.cov_spatial([*(lags[:-1] - np.outer(wind, lags[-1])), lags[-1]])
    np.testing.assert_allclose(moving.cov_spatial(lags), expected, atol=1e-12)
    np.testing.assert_allclose(read_model(moving).at_lags(lags), expected, atol=1e-11)


@pytest.mark.parametrize(
    ("kind", "generator", "tol"),
    [
        (gs.Gaussian, "RowColumn", 1e-8),
        (gs.Spherical, "CirculantEmbedding", 1e-8),
        (gs.Spherical, "InterpolatedEmbedding", 1e-3),
        (gs.Exponential, "DenseFactor", 1e-8),
    ],
)
def test_each_route_of_a_tilted_model(kind, generator, tol):
    moving = rc.Advected(kind(2, 1, [4, 3], 0.1, temporal=True), [1.5])
    assert_exact(
        rc.SRF(moving, generator=generator), [np.arange(6.0), np.arange(4.0)], tol=tol
    )


def test_a_frozen_pattern_arrives_downwind_by_date_and_in_chunks():
    frozen = gs.Gaussian(spatial_dim=2, temporal=True, len_scale=[5, 5, 1e5])
    srf = rc.SRF(rc.Advected(frozen, [3, 1]), seed=1, time_unit="h")
    hours = pd.date_range("2024-05-01", periods=3, freq="h")
    clouds = srf.structured([range(30), range(20), hours], chunks={"time": 1}).values
    np.testing.assert_allclose(clouds[6:, 2:, 2], clouds[:-6, :-2, 0], atol=1e-3)


def test_gstools_own_kriging_and_fields_take_it():
    moving = rc.Advected(gs.Gaussian(**STILL), WIND)
    points, values = np.random.default_rng(0).uniform(0, 3, (3, 4)), [1, 0, -1, 2]
    theirs = gs.krige.Simple(moving, points, values).structured(AXES)[0]
    ours = rc.SRF(moving).condition(points, values).kriging_mean(AXES, "structured")
    np.testing.assert_allclose(ours, theirs, atol=1e-10)
    stock = gs.SRF(moving, generator=rc.RowColumn, seed=1).structured(AXES)
    plugin = rc.SRF(moving, generator="RowColumn", seed=1).structured(AXES)
    np.testing.assert_allclose(stock, plugin, atol=1e-9)


def test_two_winds_and_a_still_term():
    model = (
        rc.Advected(gs.Gaussian(**STILL), WIND)
        + rc.Advected(gs.Spherical(**STILL), [0, 2])
        + gs.Exponential(**STILL)
    )
    assert_exact(rc.SRF(model, generator="DenseFactor"), AXES)
    assert rc.SRF(model).structured(AXES).dims == ("x", "y", "time")


def test_it_follows_changes_and_describes_itself():
    srf = rc.SRF(rc.Advected(gs.Gaussian(**STILL), [0, 0]), seed=1)
    srf.structured(AXES)
    srf.model.velocity, srf.model.var = WIND, 4
    result = pickle.loads(pickle.dumps(srf)).structured(AXES)
    rebuilt = eval(result.model, {**vars(gs), **vars(rc)})
    assert rebuilt == rc.Advected(gs.Gaussian(var=4, **STILL), WIND)
    np.testing.assert_array_equal(srf(), rc.SRF(rebuilt, seed=1).structured(AXES))


def test_it_is_fitted_in_the_moving_frame():
    truth = rc.Advected(gs.Exponential(2, 1, [10, 20], 0.05, temporal=True), [4])
    points = np.random.default_rng(0).uniform(0, [200, 60], (400, 2)).T
    blank = rc.SRF(rc.Advected(gs.Exponential(2, temporal=True), [4]))
    fitted = blank.condition(points, rc.SRF(truth, seed=1)(points)).fit_model()
    table = fitted.fit.parameters.loc[["len_scale", "anis[0]"]]
    assert (abs(table.estimate - [10, 2]) < 3 * table.standard_error).all()
    assert (
        fitted.model.velocity == [4] and fitted.model.anis == table.estimate["anis[0]"]
    )
    curve = fitted.plot_variogram().axes[1].lines[0].get_xydata()
    assert np.interp(20, *curve.T) < 0.8 * fitted.model.sill


@pytest.mark.parametrize(
    ("model", "velocity", "message"),
    [
        (gs.Gaussian(3), WIND, "temporal=True"),
        (gs.Gaussian(**STILL), [1], "2 axes in space"),
        (gs.Gaussian(**STILL), [1, np.nan], "finite number"),
        (gs.Gaussian(latlon=True, temporal=True), WIND, "no latlon"),
        (rc.OrnsteinUhlenbeck(temporal=True), [1], "functions of distance"),
    ],
)
def test_misuse(model, velocity, message):
    with pytest.raises(ValueError, match=message):
        rc.Advected(model, velocity)


def test_a_stock_sum_never_drops_the_wind():
    still = gs.Gaussian(spatial_dim=2, temporal=True, len_scale=[8, 8, 1e5])
    summed, origin = still + rc.Advected(still, [3, 1]), [[0], [0], [0]]
    downwind = [[60], [20], [20]]
    ours = rc.SRF(summed).condition(origin, [1]).kriging_mean(downwind)
    assert ours.item() == pytest.approx(0.5)
    for stock in (
        lambda: summed.cov_spatial(downwind),
        lambda: gs.krige.Simple(summed, origin, [1]),
        lambda: gs.SRF(summed)(downwind),
        lambda: rc.SRF(summed, generator="RandMeth")(downwind),
    ):
        with pytest.raises(ValueError, match="drop the wind"):
            stock()


def test_facies_move_with_the_wind():
    still = gs.Gaussian(spatial_dim=2, temporal=True, len_scale=[8, 8, 30])
    moving, resting = (
        rc.SequentialIndicator(model, [0.2, 0.8], seed=1)
        for model in (rc.Advected(still, [3, 1]), still)
    )
    np.testing.assert_allclose(
        moving.indicator_covariance([[30], [10], [10]]),
        resting.indicator_covariance([[0], [0], [10]]),
    )
    points = np.random.default_rng(0).uniform(0, [[90], [90], [20]], (3, 600))
    labels, advected = moving(points).values, moving.model
    fitted, in_its_frame = (
        rc.SequentialIndicator(
            model, [0.2, 0.8], cond_pos=where, cond_val=labels
        ).fit_len_scales()[0]
        for model, where in [(advected, points), (still, advected.moving(points))]
    )
    assert fitted.len_scale == pytest.approx(in_its_frame.len_scale, rel=0.01)


def test_a_copy_is_its_own_and_the_model_cannot_be_replaced():
    model = rc.Advected(gs.Gaussian(**STILL), WIND)
    copy(model).var = 9
    assert model.var == 1
    with pytest.raises(ValueError, match="cannot be replaced"):
        model.model = gs.Exponential(**STILL)


def test_plots_show_the_wind_and_pykrige_is_refused():
    still = gs.Gaussian(spatial_dim=1, temporal=True, len_scale=[2, 50])
    model = rc.Advected(still, [1.0])
    pixels = []
    for each in model, still:
        axes = each.plot("cov_spatial", x_max=6)
        axes.figure.canvas.draw()
        pixels.append(np.array(axes.figure.canvas.buffer_rgba())[100:400, 100:450])
        plt.close(axes.figure)
    assert not np.array_equal(*pixels)
    with pytest.raises(ValueError, match="drop the wind"):
        _ = model.pykrige_kwargs
