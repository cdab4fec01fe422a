"""The radial models, as formulas and as members of GSTools."""

import copy
import pickle

import gstools as gs
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import gstools_rowcol as rc

mpmath.mp.dps = 120
exp, mpf = mpmath.exp, mpmath.mpf

MODELS = {
    "uniform": (rc.RandomizedUniform, {}, lambda h: (1 - exp(-h * h)) / h**2),
    "uniform-lower": (
        rc.RandomizedUniform,
        {"lower": 0.25},
        lambda h: (exp(-h * h / 4) - exp(-h * h)) / (0.75 * h**2),
    ),
    "simpson": (
        rc.RandomizedSimpson,
        {},
        lambda h: 4 * (1 - 2 * exp(-h * h / 2) + exp(-h * h)) / h**4,
    ),
    "exponential": (rc.RandomizedExponential, {}, lambda h: 1 / (1 + h * h)),
    "cut": (
        rc.RandomizedExponential,
        {"upper": 2},
        lambda h: (1 - exp(-2 * (1 + h * h))) / ((1 + h * h) * (1 - exp(-2))),
    ),
    "gamma": (
        rc.RandomizedGaussian,
        {"distribution": stats.gamma(1.5)},
        lambda h: (1 + h * h) ** -1.5,
    ),
    "spherical": (rc.Spherical, {}, lambda h: 1 - 1.5 * h + h**3 / 2 if h < 1 else 0),
    "damped": (rc.DampedCosine, {"omega": 0.5}, lambda h: exp(-h) * mpmath.cos(h / 2)),
    "steps": (
        rc.StepSpectrum,
        {"wavenumbers": [2, 1], "weights": [1, 3]},
        lambda h: (mpmath.besselj(0, 2 * h) + 3 * mpmath.besselj(0, h)) / 4,
    ),
}
each_model = pytest.mark.parametrize("name", MODELS)


def build(name, **options):
    kind, arguments, _ = MODELS[name]
    return kind(**{**arguments, **options})


@each_model
def test_full_precision_at_tiny_and_huge_lags(name):
    model, formula = build(name), MODELS[name][2]
    lags = np.array([1e-12, 1e-6, 1e-3, 0.02, 0.3, 0.999999, 2, 30, 1e3, 1e7])
    exact = [formula(mpf(h)) for h in lags]
    oscillation = 1e-12 * (name == "steps")
    np.testing.assert_allclose(
        model.cor(lags), np.array(exact, float), 1e-12, oscillation
    )
    rise = np.array([1 - value for value in exact], float)
    np.testing.assert_allclose(model.variogram(lags), rise, 1e-11)
    assert model.cor(0) == pytest.approx(1, abs=1e-14)
    assert model.variogram(0) == 0
    assert abs(model.cor(np.inf)) < 1e-50


@pytest.mark.parametrize(
    ("law", "transform"),
    [
        (stats.levy(scale=0.5), lambda s: np.exp(-np.sqrt(s))),
        (stats.gamma(0.3, scale=1e-4), lambda s: (1 + 1e-4 * s) ** -0.3),
        (stats.gamma(1e4, scale=1e-4), lambda s: np.exp(-1e4 * np.log1p(1e-4 * s))),
        (stats.triang(0.5), lambda s: special.exprel(-s / 2) ** 2),
        (stats.arcsine(), lambda s: special.i0e(s / 2)),
        (stats.poisson(3), lambda s: np.exp(3 * np.expm1(-s))),
        (
            stats.rv_discrete(values=([0.5, 2.5], [0.25, 0.75])),
            lambda s: (np.exp(-0.5 * s) + 3 * np.exp(-2.5 * s)) / 4,
        ),
        (
            stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]), density=False),
            lambda s: special.exprel(-s) * (1 + np.exp(-2 * s)) / 2,
        ),
    ],
)
@pytest.mark.parametrize("count", [50, 6000])
def test_any_distribution(law, transform, count):
    lags = np.r_[0, np.geomspace(1e-9, 1e9, count)]
    cor = rc.RandomizedGaussian(distribution=law).cor(lags)
    np.testing.assert_allclose(cor, transform(lags**2), atol=1e-12, rtol=0)


@given(
    st.floats(0, 1),
    st.floats(0.01, 2),
    st.floats(0.2, 4),
    st.floats(0.05, 0.95),
    st.booleans(),
)
def test_published_parameters(a, width, shift, share, mirror):
    shift, b = -shift if mirror else shift, a + width
    angle = share * np.arctan(1 / shift)
    x, y = lags = np.random.default_rng(0).uniform(0.3, 2, (2, 20))
    d = (x - shift * y) ** 2 + (2 * shift / np.tan(2 * angle) - shift**2 + 1) * y**2
    ea, eb, rate = np.exp(-a * d), np.exp(-b * d), 1 / width
    geometry = {"shift": shift, "angle": angle}
    for model, expected in [
        (rc.RandomizedUniform.from_shear(a, b, **geometry), (ea - eb) / (width * d)),
        (
            rc.RandomizedSimpson.from_shear(a, b, **geometry),
            4 * (ea - 2 * np.sqrt(ea * eb) + eb) / (width * d) ** 2,
        ),
        (rc.RandomizedExponential.from_shear(rate, **geometry), rate / (rate + d)),
        (
            rc.RandomizedExponential.from_shear(rate, upper=b, **geometry),
            rate * np.expm1(-(rate + d) * b) / ((rate + d) * np.expm1(-rate * b)),
        ),
    ]:
        np.testing.assert_allclose(model.cor_spatial(lags), expected, atol=1e-7)
        assert model.angles[0] == pytest.approx(angle)


@pytest.mark.parametrize("angle", [0, 0.8, -0.2, 0.3 - np.pi / 2, 30])
def test_angle_out_of_reach(angle):
    with pytest.raises(ValueError, match=r"between 0 and 0\.785398 radians"):
        rc.RandomizedUniform.from_shear(0, 1, shift=1, angle=angle)


@each_model
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_spectrum_gives_back_the_correlation(name, dim):
    model = build(name, dim=dim, len_scale=3)
    shares = (np.arange(2000) + 0.5) / 2000
    k = model.spectral_rad_ppf(shares)
    for lag in (0.6, 2, 5):
        waves = special.hyp0f1(dim / 2, -((k * lag) ** 2) / 4)
        assert waves.mean() == pytest.approx(model.correlation(lag), abs=4e-3)
    if name != "steps":
        np.testing.assert_allclose(model.spectral_rad_cdf(k), shares, atol=1e-9)
        for low, high in [(0.1, 0.5), (2, 5), (330, 336)]:
            mass = integrate.fixed_quad(model.spectral_rad_pdf, low, high, n=40)[0]
            assert mass == pytest.approx(
                np.diff(model.spectral_rad_cdf([low, high]))[0], abs=1e-11
            )


@each_model
def test_stock_randmeth_has_the_covariance(name):
    model, modes = build(name, len_scale=5), 2000
    generator = gs.SRF(model, seed=1, mode_no=modes).generator
    for lag in (1, 4):
        waves = np.cos(generator._cov_sample[0] * lag)
        assert abs(waves.mean() - model.correlation(lag)) < 4 * waves.std() / modes**0.5


@each_model
def test_integral_scale(name):
    model = build(name, len_scale=3)
    if name == "steps":
        expected = 3 * (0.25 / 2 + 0.75)
    else:
        pieces = [(0, 3), (3, np.inf)]
        expected = sum(integrate.quad(model.correlation, *piece)[0] for piece in pieces)
    assert model.integral_scale == pytest.approx(expected, rel=1e-7)
    assert build(name, integral_scale=2).integral_scale == pytest.approx(2)


def test_integral_scale_may_be_infinite():
    assert rc.RandomizedGaussian(distribution=stats.gamma(0.5)).integral_scale == np.inf


@each_model
def test_fit_recovers_the_parameters(name):
    truth, lags = build(name, var=2, len_scale=7, nugget=0.3), np.linspace(0.3, 30, 80)
    model = build(name)
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    model.fit_variogram(
        lags, truth.variogram(lags), init_guess={"len_scale": 6}, curve_fit_kwargs=tight
    )
    np.testing.assert_allclose(model.iso_arg_list, truth.iso_arg_list, atol=5e-3)


@each_model
def test_member_of_gstools(name):
    model = build(name, len_scale=[4, 2], angles=0.4)
    assert model.dim == 2
    assert model == pickle.loads(pickle.dumps(model)) == copy.deepcopy(model)
    assert model != build(name, len_scale=3)
    assert model.plot().lines
    wells, place = np.array([[0.0, 3], [0, 1]]), np.array([[1.0], [1]])
    for each in (model, model + gs.Gaussian(dim=2, anis=0.5, angles=0.4)):
        matrix = each.cov_spatial(wells[:, :, None] - wells[:, None]).reshape(2, 2)
        expected = each.cov_spatial(wells - place) @ np.linalg.solve(matrix, [1, 2])
        assert gs.krige.Simple(each, wells, [1, 2])(place)[0] == pytest.approx(expected)


def test_equality_sees_every_argument():
    assert build("gamma") != build("gamma", distribution=stats.gamma(2))
    assert build("steps") != build("steps", weights=[1, 1])
    assert build("steps") + gs.Gaussian(dim=2) != build(
        "steps", weights=[1, 1]
    ) + gs.Gaussian(dim=2)
    assert build("cut") != build("exponential")
    assert "gamma(1.5)" in repr(build("gamma"))


def test_omega_is_bounded_by_the_dimension():
    assert rc.DampedCosine(dim=1, omega=50).omega == 50
    assert rc.DampedCosine(dim=3, omega=3**-0.5).omega == 3**-0.5
    model = rc.DampedCosine(omega=1)
    for name, value in [("omega", 1.2), ("dim", 3)]:
        with pytest.raises(ValueError, match="no covariance"):
            setattr(model, name, value)
        assert model == rc.DampedCosine(omega=1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rc.RandomizedGaussian(distribution=stats.norm()), "z must be >= 0"),
        (lambda: rc.RandomizedGaussian(distribution=stats.gamma), "frozen"),
        (lambda: rc.RandomizedGaussian(distribution=stats.gamma(-1)), "nan"),
        (lambda: rc.RandomizedUniform.from_shear(2, 1), "0 <= a <= b"),
        (lambda: rc.RandomizedExponential.from_shear(-1), "rate=-1"),
        (lambda: rc.RandomizedExponential(upper=0), "upper"),
        (lambda: rc.StepSpectrum(wavenumbers=[1, 2], weights=[1]), "one length"),
        (lambda: rc.StepSpectrum(weights=[-1]), ">= 0"),
        (lambda: rc.DampedCosine(omgea=1), "omgea"),
        (lambda: gs.SRF(rc.StepSpectrum() + rc.Spherical()), "no spectral density"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
