"""Spectral coefficients, polar grids and the truncated series."""

import pickle

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special
from support import (
    ROOT,
    assert_ensemble_covariance,
    assert_exact,
    dense_covariance,
    linear_map,
)

import gstools_rowcol as rc
from gstools_rowcol.methods.bessel import series

EIGHT = {
    "j0": rc.StepSpectrum(),
    "exponential": gs.Exponential(dim=2),
    "gaussian": gs.Gaussian(dim=2, rescale=1),
    "j1": gs.JBessel(dim=2, nu=1),
    "whittle": gs.Matern(dim=2, nu=1),
    "cauchy": gs.Rational(dim=2, alpha=0.5, len_scale=2**0.5),
    "spherical": rc.Spherical(),
    "damped_cosine": rc.DampedCosine(omega=0.8),
}


@pytest.mark.parametrize("name", EIGHT)
def test_reference_table(name):
    table = pd.read_csv(
        ROOT / "tests" / "methods" / "spectral_coefficients.csv", comment="#"
    )
    table.columns = ["name", "r", "order", "b"]
    expected = table[table.name == name].pivot(index="r", columns="order", values="b")
    b = rc.spectral_coefficients(EIGHT[name], expected.index, expected.columns)
    assert b.dims == ("r", "order")
    assert b.size > 5
    np.testing.assert_allclose(b, expected, atol=1e-12, rtol=0)


class ByQuadrature(gs.CovModel):
    """Hides a model's class, and with it the closed form."""

    formula = None

    def cor(self, h):
        return self.formula(h)


@pytest.mark.parametrize("name", ["j0", "gaussian", "j1"])
def test_quadrature_at_far_radii_and_high_orders(name):
    hidden = ByQuadrature(dim=2)
    hidden.formula = EIGHT[name].cor
    radii, orders = [0, 1e-6, 30, 1000], [0, 1, 7, 990, 1010, 5000]
    b, closed = (
        rc.spectral_coefficients(m, radii, orders) for m in (hidden, EIGHT[name])
    )
    np.testing.assert_allclose(b, closed, atol=1e-13, rtol=0)
    assert b.sel(r=0).values.tolist() == [2, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("r", [0.3, 0.5001, 1000])
@pytest.mark.parametrize("name", ["spherical", "exponential"])
def test_rough_models_at_high_orders(r, name):
    model, orders = EIGHT[name], [0, 3, 4000]
    end = np.arcsin(min(1, (1 if name == "spherical" else 40) / (2 * r)))

    def reference(k):
        options = {"weight": "cos", "wvar": 2 * k, "epsabs": 1e-15, "limit": 200}
        return integrate.quad(
            lambda t: model.cor(2 * r * np.sin(t)), 0, end, **options
        )[0]

    expected = 4 / np.pi * np.array([reference(k) for k in orders])
    np.testing.assert_allclose(
        rc.spectral_coefficients(model, r, orders)[0], expected, atol=1e-13
    )


def test_coefficients_of_a_sum_add_up_to_the_variance():
    model = gs.Gaussian(dim=2, var=2) + gs.Rational(dim=2, len_scale=3, nugget=5)
    b = rc.spectral_coefficients(model, [0.5, 4], 200)
    np.testing.assert_allclose(b.sum("order") - b[:, 0] / 2, 3)


def assert_polar_exact(srf, *grid, tol=1e-8):
    field = srf.polar(*grid)
    factor = linear_map(lambda n: srf.polar(*grid, realizations=n))
    points = [field.x.values.ravel(), field.y.values.ravel()]
    error = factor.T @ factor - dense_covariance(srf.model, points, "unstructured")
    assert np.abs(error).max() <= field.covariance_error * srf.model.var + 1e-13
    assert field.covariance_error <= tol
    return field


@pytest.mark.parametrize(
    "model", [*EIGHT.values(), gs.Matern(dim=2, nu=2.5, var=3, nugget=0.5)]
)
@pytest.mark.parametrize("count", [16, 15])
def test_exact_between_all_nodes(model, count):
    field = assert_polar_exact(
        rc.SRF(model), [0, 0.01, 0.1, 0.4, 0.45, 1, 3], count, (5, -2)
    )
    assert field.generator == "BesselExpansion"
    assert np.ptp(field[0].values) == 0


@given(
    st.lists(st.floats(0, 5).map(lambda r: round(r, 3)), min_size=1, max_size=5),
    st.lists(st.integers(-40, 40), min_size=1, max_size=6),
    st.floats(-3, 3),
)
def test_exact_on_any_part_of_an_even_circle(radii, steps, start):
    srf = rc.SRF(rc.Spherical(len_scale=3, nugget=0.1), generator=rc.BesselExpansion)
    assert_polar_exact(srf, radii, start + np.pi / 12 * np.array(steps))


@pytest.mark.parametrize("name", ["spherical", "exponential", "gaussian", "j0"])
def test_sector_whose_step_does_not_divide_the_circle(name):
    srf = rc.SRF(EIGHT[name], generator=rc.BesselExpansion)
    assert_polar_exact(srf, np.linspace(0, 2, 8), np.linspace(1.3, 0.2, 20))


def test_uneven_angles():
    grid = [0, 0.5, 2], np.random.default_rng(0).uniform(0, 7, 9)
    assert_polar_exact(rc.SRF(EIGHT["spherical"]), *grid)
    assert_polar_exact(rc.SRF(EIGHT["cauchy"], generator=rc.BesselExpansion), *grid)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_no_seam(dtype):
    srf = rc.SRF(rc.Spherical(nugget=0.2), seed=1)
    closed = srf.polar([1, 2], np.linspace(0, 2 * np.pi, 25, dtype=dtype))
    np.testing.assert_array_equal(closed[:, 0], closed[:, -1])
    np.testing.assert_allclose(closed[:, :-1], srf.polar([1, 2], 24))


def test_polar_behaves_like_other_meshes():
    model, grid = rc.Spherical(), ([0.2, 0.7], 5, (10, 20))
    raw = rc.SRF(model, seed=1).polar(*grid, realizations=10_000)
    assert raw.dims == ("realization", "r", "phi")
    np.testing.assert_allclose(
        raw.x + 1j * raw.y, 10 + 20j + raw.r * np.exp(1j * raw.phi)
    )
    points = [raw.x.values.ravel(), raw.y.values.ravel()]
    assert_ensemble_covariance(raw, dense_covariance(model, points, "unstructured"))
    srf = rc.SRF(model, 1, gs.normalizer.LogNormal, np.subtract, seed=1)
    field = srf.polar(*grid, realizations=range(70, 71))
    xr.testing.assert_allclose(field, np.exp(raw[70:71] + 1) + raw.x - raw.y)
    assert pickle.loads(pickle.dumps(srf))().dims == ("r", "phi")


def test_anisotropic_models_on_polar_grids():
    model = rc.RotatedGaussian(len_scale=[2, 1], angles=0.5)
    assert assert_polar_exact(rc.SRF(model), [0, 1, 2], 6).generator == "RowColumn"
    assert_polar_exact(rc.SRF(model, generator=rc.BesselExpansion), [0, 1, 2], 6)
    assert_polar_exact(rc.SRF(rc.Spherical(len_scale=[2, 1])), [0, 1, 2], 6)


@pytest.mark.parametrize("name", ["gaussian", "cauchy", "j0", "j1"])
@pytest.mark.parametrize("rings", [320, 10])
def test_series_meets_tol(name, rings, monkeypatch):
    if rings == 10:  # Forces interpolation between rings.
        monkeypatch.setattr(series, "_MOST_OWN_RINGS", rings)
    points = np.random.default_rng(0).uniform(-1, 1, (2, 40)) + 7
    assert_exact(
        rc.SRF(EIGHT[name], generator=rc.BesselExpansion), points, "unstructured"
    )


@pytest.mark.parametrize("rings", [320, 2])
def test_series_of_a_rough_model_has_a_true_bound(rings, monkeypatch):
    monkeypatch.setattr(series, "_MOST_OWN_RINGS", rings)
    monkeypatch.setattr(series, "_MOST_RINGS", 64)
    srf = rc.SRF(EIGHT["spherical"], generator=rc.BesselExpansion, order=12)
    assert_exact(srf, [np.linspace(0, 1, 7), np.linspace(0, 1, 6)], tol=0.15)


def test_order_and_errors_are_recorded():
    axes, model = [np.linspace(-3, 3, 5), np.linspace(-4, 4, 5)], EIGHT["gaussian"]
    tails = 1 + special.ive(0, 50) - 2 * np.cumsum(special.ive(np.arange(99), 50))
    field = rc.SRF(model, generator=rc.BesselExpansion, order=10, seed=1).structured(
        axes
    )
    assert (field.order, field.radius) == (10, 5)
    assert field.truncation_error == pytest.approx(tails[10])
    assert field.covariance_error == pytest.approx(tails[10])
    assert field.published_bound == pytest.approx(
        (2.5 * np.pi**0.5 + 100) / (10 * np.pi), rel=1e-4
    )
    stock = gs.SRF(model, generator=rc.BesselExpansion, order=10, seed=1).structured(
        axes
    )
    np.testing.assert_allclose(stock, field, atol=1e-6)
    by_tol = rc.SRF(model, generator=rc.BesselExpansion, tol=1e-4).structured(axes)
    assert tails[by_tol.order] <= 1e-4 < tails[by_tol.order - 2]


@pytest.mark.parametrize("name", ["exponential", "whittle"])
def test_rough_series_warns(name):
    srf = rc.SRF(EIGHT[name], generator=rc.BesselExpansion, order=20, tol=1e-8)
    with pytest.warns(rc.AccuracyWarning, match="reached"):
        assert srf.structured([range(4)] * 2).published_bound == 2


def test_rough_series_ends_in_bounded_time():
    with pytest.warns(rc.AccuracyWarning, match="reached"):
        field = rc.SRF(rc.Spherical(), generator="BesselExpansion").structured(
            [np.linspace(0, 2, 99)] * 2
        )
    assert field.truncation_error < field.covariance_error < 0.03


def test_auto_leaves_the_series_to_a_quicker_route():
    points = np.random.default_rng(0).uniform(0, 20, (2, 4000))
    field = rc.SRF(rc.StepSpectrum())(points)
    assert (field.generator, field.covariance_error <= 1e-8) == ("RowColumn", True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rc.SRF(rc.Spherical()).polar([-1, 1], 8), "-1.*negative"),
        (lambda: rc.SRF(rc.Spherical()).polar([1], 0), "angles=0"),
        (lambda: rc.SRF(rc.Spherical()).polar([1], 0.5), "angles=0.5"),
        (lambda: rc.SRF(rc.Spherical()).polar([1], 8, (1, 2, 3)), "center"),
        (lambda: rc.SRF(gs.Spherical()).polar([1], 8), "dim=3"),
        (lambda: rc.SRF(gs.Spherical(latlon=True)).polar([1], 8), "lat, lon"),
        (lambda: rc.SRF(gs.Spherical(), generator=rc.BesselExpansion), "dim=3"),
        (
            lambda: rc.SRF(rc.OrnsteinUhlenbeck(), generator=rc.BesselExpansion),
            "OURecursion",
        ),
        (lambda: rc.SRF(rc.Spherical(), order=-1), "order=-1"),
        (lambda: rc.spectral_coefficients(rc.Spherical(), -2, 3), "negative"),
        (lambda: rc.spectral_coefficients(rc.Spherical(), 1, [0.5]), "whole"),
        (lambda: rc.spectral_coefficients(rc.Spherical(anis=0.5), 1, 3), "anis"),
        (lambda: rc.spectral_coefficients(gs.Spherical(), 1, 3), "dim=3"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_huge_polar_grid_is_refused():
    with pytest.raises(MemoryError, match="fewer radii"):
        rc.SRF(rc.Spherical(), generator="BesselExpansion").polar(np.arange(1e5), 64)
