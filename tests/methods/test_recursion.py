"""The separable models and their recursion."""

import pickle

import gstools as gs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg
from support import (
    assert_ensemble_covariance,
    assert_exact,
    dense_covariance,
    linear_map,
)

import gstools_rowcol as rc
from gstools_rowcol.core.noise import Noise
from gstools_rowcol.methods.recursion import sampler as recursion

KINDS = [rc.OrnsteinUhlenbeck, rc.DampedOscillator]
UNEVEN = np.cumsum(np.random.default_rng(0).exponential(1, 150))


def oscillator_covariance(beta, omega, lags):
    """From the matrix exponential of the differential equation."""
    system = np.array([[0, 1], [-(omega**2), -2 * beta]])
    return linalg.expm(np.abs(lags)[..., None, None] * system)[..., 0, 0] / (
        4 * beta * omega**2
    )


@pytest.mark.parametrize("beta", [0.05, 0.7 - 1e-9, 0.7, 0.7 + 1e-13, 3, 50])
def test_oscillator_formula_in_every_regime(beta):
    model = rc.DampedOscillator.from_rates([beta, 0.3], [0.7, 1], 0.25)
    x, y = lags = np.random.default_rng(0).normal(0, 5, (2, 40))
    expected = (
        oscillator_covariance(beta, 0.7, x) * oscillator_covariance(0.3, 1, y) / 16
    )
    np.testing.assert_allclose(model.cov_spatial(lags), expected, atol=1e-12)
    np.testing.assert_allclose(
        model.vario_spatial(lags), model.var - expected, atol=1e-12
    )
    assert model.var == pytest.approx(0.25**2 / (16 * beta * 0.49 * 0.3))
    along_y = model.cov_spatial([0 * y, y])
    np.testing.assert_allclose(model.cov_axis(y, 1), along_y, atol=1e-14)
    area = integrate.quad(model.cor_axis, 0, 200, args=(1,), limit=200)[0]
    assert model.integral_scale_vec[1] == pytest.approx(area)
    assert model.cor_axis(model.percentile_scale(0.9)) == pytest.approx(0.1)


def test_first_order_formula():
    model = rc.OrnsteinUhlenbeck.from_rates([0.3, 0.5], 0.25, rescale=2)
    assert model.cov_spatial([1, -2]) == pytest.approx(0.25**2 / 0.6 * np.exp(-1.3))
    assert rc.OrnsteinUhlenbeck.from_rates([1, 2, 4], 8).var == pytest.approx(1)
    assert rc.OrnsteinUhlenbeck.from_rates([1]).dim == 1
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize("rate", [1e-4, 1e-2, 1, np.pi, 50])
@pytest.mark.parametrize("damping", [None, 1e-3, 0.3, 1, 1 + 1e-9, 5, 1e3])
@pytest.mark.parametrize("even", [True, False])
def test_exact_at_every_pair(rate, damping, even):
    options = {"var": 2, "len_scale": [1 / rate, 3]}
    kind, more = (
        (KINDS[0], {}) if damping is None else (KINDS[1], {"damping": [damping, 0.5]})
    )
    srf = rc.SRF(kind(**options, **more))
    assert_exact(
        srf, [np.arange(100.0) if even else UNEVEN[:100], [0, 1, 3]], tol=1e-10
    )
    assert isinstance(srf.generator, rc.OURecursion)


@given(
    st.sampled_from(KINDS),
    st.lists(
        st.lists(st.integers(-20, 20), min_size=1, max_size=5), min_size=1, max_size=3
    ),
    st.integers(0, 3),
)
def test_exact_on_any_axes_and_at_right_angles(kind, axes, quarters):
    model = kind(
        len(axes), len_scale=[9, 4, 2], angles=quarters * np.pi / 2, nugget=0.1
    )
    if kind is rc.DampedOscillator:
        model.damping = [0.4, 1, 3][: len(axes)]
    assert_exact(rc.SRF(model, generator=rc.OURecursion), axes, tol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(150,), (150, 3), (3, 150), (2, 70, 3)])
@pytest.mark.usefixtures("kernels")
def test_exact_across_tasks_and_segments(kind, shape, monkeypatch):
    monkeypatch.setattr(recursion, "_SEGMENT", 64)
    monkeypatch.setattr(recursion, "_TASK_NODES", 140)
    srf = rc.SRF(kind(len(shape), len_scale=30), workers=1)
    assert_exact(srf, [UNEVEN[:n] for n in shape], tol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("var", [1e-220, 1e220])
@pytest.mark.usefixtures("kernels")
def test_the_variance_only_scales_the_field(kind, var):
    unit, scaled = (
        rc.SRF(kind(var=v, len_scale=5), seed=1).structured([range(100)] * 2)
        for v in (1, var)
    )
    np.testing.assert_allclose(scaled / var**0.5, unit, rtol=0, atol=1e-12)


def test_equals_the_four_point_recursion():
    srf = rc.SRF(rc.OrnsteinUhlenbeck(len_scale=[7, 3]), seed=5)
    field = srf.structured([0.5 * np.arange(80), np.arange(70)])
    u = Noise.from_seed(5, range(1)).child(0).normal(np.arange(5600)).reshape(80, 70)
    p, q = np.exp(-0.5 / 7), np.exp(-1 / 3)
    a = u.copy()
    for j in range(1, 80):
        a[j, 0] = p * a[j - 1, 0] + np.sqrt(1 - p * p) * u[j, 0]
    for k in range(1, 70):
        a[0, k] = q * a[0, k - 1] + np.sqrt(1 - q * q) * u[0, k]
    for j in range(1, 80):
        for k in range(1, 70):
            a[j, k] = p * a[j - 1, k] + q * a[j, k - 1] - p * q * a[j - 1, k - 1]
            a[j, k] += np.sqrt((1 - p * p) * (1 - q * q)) * u[j, k]
    np.testing.assert_allclose(field, a, atol=1e-12)


@pytest.mark.parametrize("step", [0.01, 1, 30])
def test_variance_whatever_the_step(step):
    srf = rc.SRF(rc.DampedOscillator.from_rates([0.3, 1.5], [0.3, 1], 0.25))
    factor = linear_map(
        lambda n: srf.structured([step * np.arange(9)] * 2, realizations=n)
    )
    np.testing.assert_allclose(
        (factor**2).sum(axis=0), 0.25**2 / (16 * 0.3 * 0.09 * 1.5)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_ensemble_float32_and_stock(kind):
    model, axes = kind(len_scale=[3, 2]), [np.arange(5.0), UNEVEN[:4]]
    srf = rc.SRF(model, seed=1)
    members = srf.structured(axes, realizations=10_000)
    assert_ensemble_covariance(members, dense_covariance(model, axes))
    stock = gs.SRF(model, generator=rc.OURecursion, seed=1).structured(axes)
    np.testing.assert_allclose(stock, members[0], atol=1e-12)
    large = [range(700), range(600)]
    np.testing.assert_allclose(srf.structured(large, dtype="f4"), srf(), atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_rotated_and_scattered(kind):
    srf = rc.SRF(kind(len_scale=[1.5, 0.7], angles=0.5))
    assert_exact(srf, [range(6), range(5)])
    assert srf.structured([range(60)] * 2).attrs["generator"] == "CirculantEmbedding"
    points = np.random.default_rng(0).uniform(0, 4, (2, 10_000))
    assert_exact(srf, points[:, :20], "unstructured")
    assert_exact(
        rc.SRF(kind(), generator=rc.OURecursion), points[:, :20], "unstructured"
    )
    with pytest.raises(ValueError, match=r"rotated\..*generator=.auto"):
        rc.SRF(srf.model, generator=rc.OURecursion)
    assert srf(100 * points).generator == "InterpolatedEmbedding"


def test_radial_exponential_is_never_taken_for_separable():
    with pytest.raises(ValueError, match="OURecursion cannot sample Exponential"):
        rc.SRF(gs.Exponential(dim=2), generator=rc.OURecursion)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "route",
    [
        lambda m: gs.krige.Simple(m, [[0], [0]], [1]),
        lambda m: gs.SRF(m),
        lambda m: gs.SRF(m, generator="VectorField"),
        lambda m: gs.SRF(m, generator="Fourier", period=9),
        lambda m: m + gs.Gaussian(dim=2),
        lambda m: (gs.Gaussian(dim=2) + m).cov_spatial([1, 1]),
        lambda m: rc.SRF(gs.Gaussian(dim=2) + m),
        lambda m: m.fit_variogram([1, 2, 3], [1, 2, 2]),
        lambda m: m.pykrige_vario(r=1),
        lambda m: m.cov_nugget([1]),
    ],
)
def test_radial_routes_raise(kind, route):
    with pytest.raises(ValueError, match=r"product over its axes.*rc\.SRF"):
        route(kind(len_scale=5))


@pytest.mark.parametrize("damping", [None, 0.2, 1, 4])
def test_ordinary_model_in_1d(damping):
    model = (
        KINDS[0](1, len_scale=3)
        if damping is None
        else KINDS[1](1, len_scale=3, damping=damping)
    )
    k = model.spectral_rad_ppf((np.arange(4000) + 0.5) / 4000)
    assert np.cos(2 * k).mean() == pytest.approx(model.correlation(2), abs=3e-3)
    mass = integrate.fixed_quad(model.spectral_rad_pdf, 0, 0.7, n=200)[0]
    assert mass == pytest.approx(model.spectral_rad_cdf(0.7))
    assert gs.krige.Simple(model, [0], [1])([2])[0] == pytest.approx(model.cor_axis(2))
    assert_exact(rc.SRF(model + gs.Gaussian(dim=1)), [range(20)])


def test_directional_fit_and_plots():
    truth = rc.DampedOscillator(var=2, len_scale=[5, 2], damping=[1.5, 0.4], nugget=0.1)
    lags, model = np.linspace(0.3, 30, 60), rc.DampedOscillator()
    model.fit_variogram(lags, [truth.vario_axis(lags, axis) for axis in (0, 1)])
    np.testing.assert_allclose(
        np.hstack(model.arg_list), np.hstack(truth.arg_list), atol=1e-3
    )
    for axis, line in enumerate(truth.plot().lines):
        np.testing.assert_allclose(
            line.get_ydata(), truth.vario_axis(line.get_xdata(), axis)
        )
    assert axis == 1
    assert truth.plot("cor_spatial").collections


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rc.OrnsteinUhlenbeck.from_rates([0.3, 0]), r"nu=\[0.3, 0.0\]"),
        (lambda: rc.OrnsteinUhlenbeck.from_rates(1, var=2), "var cannot"),
        (lambda: rc.DampedOscillator.from_rates([1, 1], [1, 1, 1]), "3 axes"),
        (lambda: rc.DampedOscillator(damping=-1), "damping=-1"),
        (lambda: rc.DampedOscillator(dim=4), "dim=4"),
        (lambda: rc.OrnsteinUhlenbeck(latlon=True), "latlon"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
