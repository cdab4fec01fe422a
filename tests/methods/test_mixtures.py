"""Layered and randomized rows and columns."""

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import assert_exact, dense_covariance

import gstools_rowcol as rc
from gstools_rowcol.models.covariance import layers_of, read_model

SHAPE = {"dim": 2, "len_scale": [9, 4], "angles": 0.5}
MIXTURES = [
    rc.RandomizedUniform(**SHAPE, var=2, nugget=0.3),
    rc.RandomizedUniform(**SHAPE, lower=1),
    rc.RandomizedSimpson(**SHAPE, lower=0.2),
    rc.RandomizedExponential(**SHAPE),
    rc.RandomizedExponential(**SHAPE, upper=2),
    rc.RandomizedGaussian(**SHAPE, distribution=stats.lognorm(1)),
    rc.RandomizedGaussian(**SHAPE, distribution=stats.poisson(2)),
    gs.Rational(**SHAPE, alpha=0.5),
    gs.Gaussian(dim=2, len_scale=2) + gs.Gaussian(dim=2, len_scale=20, nugget=0.1),
]
ROUGH = [gs.Exponential(), gs.Matern(nu=0.2), gs.Matern(nu=25), gs.Integral(nu=1.5)]


@pytest.mark.parametrize("model", MIXTURES[:-1] + ROUGH, ids=repr)
@pytest.mark.parametrize("tol", [1e-3, 1e-8, 1e-11])
def test_layers_follow_the_model_at_every_lag(model, tol):
    layers = layers_of([read_model(model)], tol)
    lags = np.r_[0, np.geomspace(1e-7, 1e12, 3001)]
    error = np.abs(layers(lags**2) - model.covariance(lags)).max()
    assert error <= layers.error + 1e-13 <= 1.01 * tol * model.var


@pytest.mark.parametrize("model", MIXTURES, ids=repr)
def test_layered_is_exact(model):
    srf = rc.SRF(model, generator=rc.RowColumn)
    assert_exact(srf, [[0, 1, 2.5, 11], [9, 3, 2]])


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_layers_summed_on_coarse_grids_are_exact(tol):
    srf = rc.SRF(rc.RandomizedExponential(dim=1, len_scale=60), tol=tol)
    assert_exact(srf, [np.arange(1200.0)], tol=tol)


@pytest.mark.parametrize("shape", [(700, 600), (5, 3000), (120, 110, 20)])
def test_layered_is_one_field_of_position(shape):
    model = rc.RandomizedUniform(len(shape), len_scale=[40, 25, 30], angles=[0.5, 1, 2])
    srf = rc.SRF(model, seed=1)
    full = srf.structured([5e6 - np.arange(n) for n in shape], realizations=2)
    index = tuple(np.random.default_rng(0).integers(0, shape, (40, len(shape))).T)
    points = srf.unstructured(5e6 - np.array(index), realizations=2)
    np.testing.assert_allclose(points, full.values[:, *index], atol=1e-8, rtol=0)


def test_randomized_member_is_a_gaussian_field_of_its_drawn_scale():
    model = rc.RandomizedUniform.from_shear(0.1, 0.3, shift=1, angle=0.5, var=2)
    srf = rc.SRF(model, mixture="randomized", seed=1)
    axes = [np.arange(300.0), np.arange(300.0)]
    members = srf.structured(axes, realizations=4)
    assert members.attrs["mixture"] == "randomized"
    xr.testing.assert_allclose(
        srf.structured(axes), members[0].drop_vars("realization")
    )
    for member in members:
        plain = gs.Gaussian(2, 2, float(member.len_scale), 0, model.anis, model.angles)
        assert plain.cor_spatial([1, 0]) == pytest.approx(np.exp(-float(member.alpha1)))
        # Differences ten nodes apart are independent.
        steps = member.diff("x").values[::10, ::10]
        ratio = np.mean(steps**2) / (2 * plain.vario_spatial([1, 0]))
        assert abs(ratio - 1) < 4 * (2 / steps.size) ** 0.5


def test_randomized_ensemble_has_the_covariance():
    model = rc.RandomizedExponential.from_shear(5, shift=1, angle=0.5)
    axes = [[0, 2, 6], [0, 3]]
    members = rc.SRF(model, mixture="randomized", seed=1).structured(
        axes, realizations=2500
    )
    assert stats.kstest(members.alpha1, stats.expon(scale=0.2).cdf).pvalue > 1e-3
    assert stats.kstest(members[:, 0, 0], "norm").pvalue > 1e-3
    flat = members.values.reshape(2500, -1)
    products = flat[:, :, None] * flat[:, None]
    error = products.mean(axis=0) - dense_covariance(model, axes)
    assert (np.abs(error) < 4 * products.std(axis=0) / 50).all()


@pytest.mark.parametrize(
    ("model", "mixture", "message"),
    [
        (MIXTURES[0], "random", "mixture='random'"),
        (MIXTURES[-1], "randomized", "SumModel is no single"),
        (rc.Spherical(), "randomized", "Use mixture='layered'"),
    ],
)
def test_bad_mixture(model, mixture, message):
    with pytest.raises(ValueError, match=message):
        rc.SRF(model, mixture=mixture)
