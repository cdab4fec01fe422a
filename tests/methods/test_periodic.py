"""Fields that wrap round."""

import itertools
import pickle

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from support import implied_covariance

import gstools_rowcol as rc

pytestmark = pytest.mark.filterwarnings("ignore:With period=")


def wrapped(model, axes, periods, images=40):
    points = gs.generate_grid(axes)
    lags = (points[:, :, None] - points[:, None]).reshape(len(points), -1)
    shifts = itertools.product(
        *(p * np.arange(-images, images + 1) if p else [0] for p in periods)
    )
    moved = (lags + np.array(shift)[:, None] for shift in shifts)
    total = sum(
        model.cov_spatial(h) + model.nugget * (np.abs(h).max(0) < 1e-9) for h in moved
    )
    return total.reshape(points.shape[1], -1)


@pytest.mark.parametrize(
    "model",
    [
        gs.Exponential(dim=2, var=2, len_scale=[2, 1], angles=0.5, nugget=0.2),
        gs.Gaussian(dim=2, len_scale=[4, 1], angles=1),
        gs.Spherical(dim=2, len_scale=7),
        rc.OrnsteinUhlenbeck(len_scale=[1.5, 1]),
    ],
    ids=lambda model: model.name,
)
@pytest.mark.parametrize(
    "periods", [(6, None), (None, 2.5), (6, 2.5), (5, 2), (9, None)]
)
def test_the_wrapped_covariance_is_exact(model, periods):
    axes = [np.arange(6.0), 100 - 0.5 * np.arange(5)]
    srf = rc.SRF(model, period=periods)
    field = srf.structured(axes)
    error = implied_covariance(srf, axes) - wrapped(model, axes, periods, 15)
    assert np.abs(error).max() <= field.covariance_error * model.var + 1e-12
    assert field.covariance_error <= 1e-8


def test_a_slow_tail_has_a_true_bound():
    srf, axes = rc.SRF(gs.Rational(dim=1, len_scale=2), period=40), [np.arange(40.0)]
    h = np.subtract.outer(axes[0], axes[0]) * 2 * np.pi / 40
    a = 2 * np.pi * 2 / 40
    exact = a / 2 * np.sinh(a) / (np.cosh(a) - np.cos(h))  # By Poisson's formula.
    error = np.abs(implied_covariance(srf, axes) - exact).max()
    assert error <= srf.structured(axes).covariance_error < 1e-3


@pytest.mark.filterwarnings("error:With period=")
def test_the_distance_from_the_model_is_recorded():
    axes = [np.arange(101.0), np.arange(30.0)]
    srf = rc.SRF(gs.Exponential(dim=2, len_scale=10), period=(100, None), seed=1)
    field = srf.structured(axes, realizations=2)
    assert field.period == "[100.0, null]"
    assert field.period_error == pytest.approx(np.exp(-5), rel=1e-3)
    np.testing.assert_array_equal(field[:, 0], field[:, -1])
    xr.testing.assert_identical(pickle.loads(pickle.dumps(srf))(realizations=2), field)
    xr.testing.assert_allclose(srf(realizations=2, chunks={"realization": 1}), field)
    stock = gs.SRF(
        srf.model, generator=rc.CirculantEmbedding, period=(100, None), seed=1
    )
    np.testing.assert_allclose(stock.structured(axes), field[0], atol=1e-9)
    srf.model.len_scale = 12
    with pytest.warns(rc.AccuracyWarning, match="lies 0.016 from"):
        srf()


def test_facies_and_one_node_axes():
    model = gs.Gaussian(dim=2, len_scale=3)
    codes = rc.SequentialIndicator(model, [0.5, 0.5], period=20).structured(
        [range(41), [3]]
    )
    np.testing.assert_array_equal(codes[:21], codes[20:])


MODEL = gs.Exponential(dim=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rc.SRF(MODEL, period=(1, 2, 3)), "dim=2"),
        (lambda: rc.SRF(MODEL, period=-1), "length > 0"),
        (lambda: rc.SRF(MODEL, period=9.5).structured([range(10)] * 2), "period of 10"),
        (lambda: rc.SRF(MODEL, period=9)([[0, 1], [2, 3]]), "even steps"),
        (
            lambda: rc.SRF(MODEL, period=9).condition([[0], [0]], [1]),
            "Leave period out",
        ),
        (lambda: rc.SRF(gs.Gaussian(latlon=True), period=360), "without latlon"),
        (lambda: rc.SRF(MODEL, period=9, generator="RowColumn"), "'period'"),
        (
            lambda: rc.SequentialIndicator(
                MODEL, [0.3, 0.4, 0.3], rule=[0, 1, 2], period=9
            ),
            "apart",
        ),
    ],
)
def test_bad_periods(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
