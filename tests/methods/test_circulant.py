"""Circulant embedding, and the automatic choice."""

import warnings
from unittest import mock

import gstools as gs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_ensemble_covariance, assert_exact, dense_covariance

import gstools_rowcol as rc
from gstools_rowcol.planning import circulant

AXES = [np.arange(7.0), -0.8 * np.arange(5.0)]
GSTOOLS = """Gaussian Exponential Matern Integral Stable Rational Cubic Circular
    Spherical HyperSpherical SuperSpherical JBessel TPLGaussian TPLExponential TPLStable
    TPLSimple"""
OURS = """RandomizedUniform RandomizedSimpson RandomizedExponential Spherical
    DampedCosine StepSpectrum"""
KINDS = [getattr(gs, n) for n in GSTOOLS.split()] + [
    getattr(rc, n) for n in OURS.split()
]


def embedded(model, **options):
    return rc.SRF(model, generator=rc.CirculantEmbedding, seed=1, **options)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("generator", ["auto", "CirculantEmbedding"])
def test_every_model_is_exact(kind, generator):
    model = kind(dim=2, var=2, len_scale=[2.5, 1.2], angles=0.6, nugget=0.1)
    if kind is rc.RandomizedSimpson:  # Its long tail makes the identity huge.
        model.len_scale = 1.2
    assert_exact(rc.SRF(model, generator=generator), AXES)


@given(
    st.sampled_from([gs.Spherical, gs.Exponential, gs.Cubic]),
    st.lists(st.integers(1, 5), min_size=1, max_size=3),
    st.floats(0.2, 1.5),
    st.floats(-3, 3),
)
def test_exact_for_any_shape_and_tilt(kind, shape, length, angle):
    length *= 1 if kind is gs.Exponential else 6
    model = kind(
        dim=len(shape), len_scale=length, anis=[0.4, 0.6], angles=[angle, 1, 2]
    )
    assert_exact(embedded(model), [np.arange(n) for n in shape])


@pytest.mark.parametrize(
    "model",
    [
        gs.Linear(dim=1, len_scale=30),
        rc.DampedCosine(dim=1, len_scale=9, omega=6),
        rc.StepSpectrum(dim=1, wavenumbers=[0, 0.3, 2]),
        gs.JBessel(dim=1, nu=0.2),
        rc.StepSpectrum(dim=3, len_scale=[2, 1, 3], angles=[1, 2, 3]),
        gs.JBessel(dim=3, nu=2, len_scale=2),
        rc.StepSpectrum(len_scale=0.1) + rc.Spherical(len_scale=4),
        gs.Exponential(dim=2, len_scale=[900, 40], angles=1)
        + rc.Spherical(len_scale=[9, 0.4], angles=1),
        gs.Matern(dim=2, len_scale=1e4, nu=1.5),
        gs.Nugget(dim=2, nugget=2),
    ],
    ids=repr,
)
def test_hard_models_are_exact(model):
    axes = {1: [np.arange(60.0)], 2: AXES, 3: [range(4), range(3), range(5)]}[model.dim]
    assert_exact(embedded(model), axes)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (gs.Exponential(dim=2, len_scale=[1000, 8], angles=-np.pi / 100), (1024, 128)),
        (rc.Spherical(len_scale=80), (100, 100)),
        (rc.RandomizedExponential(len_scale=128), (256, 256)),
        (
            gs.Gaussian(dim=2, len_scale=2)
            + gs.Gaussian(dim=2, len_scale=20, nugget=1),
            (200, 200),
        ),
        (gs.Nugget(dim=2, nugget=1), (50, 50)),
        (gs.Exponential(len_scale=[300, 200, 5]), (60, 60, 30)),
    ],
    ids=repr,
)
@pytest.mark.parametrize("generator", ["auto", "CirculantEmbedding"])
def test_troublesome_cases_reach_tol(model, shape, generator):
    field = rc.SRF(model, generator=generator, seed=1).structured(
        [range(n) for n in shape]
    )
    assert field.attrs["covariance_error"] <= 1e-8
    assert np.isfinite(field).all()


def test_large_field_has_the_variogram():
    model = rc.Spherical(len_scale=[12, 5], angles=0.5)
    field = embedded(model).structured([range(1500), range(1300)]).values
    for i, j in [(1, 0), (0, 1), (3, 2), (3, -2)]:
        steps = (np.roll(field, (i, j), (0, 1)) - field)[5:-5:16, 5:-5:16]
        ratio = np.mean(steps**2) / (2 * model.vario_spatial([i, j]))
        assert abs(ratio - 1) < 4 * (2 / steps.size) ** 0.5


def test_ensemble_and_batches():
    model = gs.Exponential(dim=2, len_scale=[2, 1], angles=0.6)
    srf = embedded(model)
    members = srf.structured(AXES, realizations=10_000)
    assert_ensemble_covariance(members, dense_covariance(model, AXES))
    np.testing.assert_allclose(
        srf(realizations=range(777, 778), workers=1)[0], members[777]
    )


def test_short_range_pads_by_the_range_and_keeps_its_spectrum():
    srf = embedded(rc.Spherical(len_scale=10))
    with mock.patch.object(
        circulant, "CirculantSampler", wraps=circulant.CirculantSampler
    ) as spy:
        srf.structured([range(500), range(240)])
        srf.structured([range(500), range(240)], seed=2)
        assert [call.args[0].padding.period for call in spy.call_args_list] == [
            (512, 250)
        ]
        srf.model.len_scale = 10.00001
        srf()
        assert spy.call_count == 2


def test_unreachable_tol_warns_with_a_true_bound(monkeypatch):
    monkeypatch.setattr(circulant, "_most_cells", lambda grid: 2000)
    srf = embedded(gs.Stable(dim=2, len_scale=[40, 20], angles=0.5))
    with pytest.warns(rc.AccuracyWarning, match="reached a covariance error of 0"):
        assert_exact(srf, AXES, tol=0.5)


class Quartic(gs.CovModel):
    def cor(self, h):
        return np.exp(-(h**4))


class Boxed(gs.CovModel):
    def cor(self, h):
        return np.exp(-h)

    def cov_spatial(self, pos):
        return self.var * np.exp(
            -np.abs(self.isometrize(pos)).sum(axis=0) / self.len_scale
        )


class OwnVariogram(gs.CovModel):
    def variogram(self, r):
        return self.nugget - self.var * np.expm1(-((r / self.len_scale) ** 1.2))


@pytest.mark.parametrize("kind", [Boxed, OwnVariogram])
def test_users_own_model(kind):
    assert_exact(embedded(kind(dim=2, len_scale=[2, 1], angles=0.4)), AXES)


@pytest.mark.parametrize("len_scale", [0.3, 5, 1000])
@pytest.mark.parametrize(
    "pos",
    [
        [range(80)] * 2,
        [np.geomspace(1, 9, n) for n in (3, 4)],
        [np.geomspace(1, 9, 80)] * 2,
    ],
)
def test_no_covariance_raises(len_scale, pos):
    with pytest.raises(ValueError, match="no covariance"):
        rc.SRF(Quartic(dim=2, len_scale=len_scale)).structured(pos)


def test_model_beyond_its_dimension_raises():
    with warnings.catch_warnings(action="ignore"):
        model = gs.Linear(dim=2, len_scale=5)
    with pytest.raises(ValueError, match="no covariance in 2-D"):
        rc.SRF(model).structured(AXES)


def test_refusals():
    with pytest.raises(ValueError, match=r"latlon.*Use RowColumn"):
        embedded(gs.Exponential(latlon=True))
    with pytest.raises(ValueError, match=r"even steps.*Use RowColumn"):
        embedded(rc.RotatedGaussian()).structured([[0, 1, np.pi], [0, 1]])


def test_under_stock_gstools():
    model = gs.Exponential(dim=2, len_scale=[9, 4], angles=0.5)
    axes = [5e5 + 0.1 * np.arange(40), np.arange(30.0)[::-1]]
    stock = gs.SRF(model, generator=rc.CirculantEmbedding, seed=1).structured(axes)
    np.testing.assert_allclose(stock, embedded(model).structured(axes), atol=1e-6)


def test_points_on_a_grid_are_embedded():
    points = gs.generate_grid([0.1 * np.arange(6), 7 + 0.3 * np.arange(5)])[
        :, [29, 0, 3, 4, 5, 5, 17]
    ]
    srf = embedded(rc.Spherical(len_scale=0.9))
    assert_exact(srf, points, "unstructured")
    assert_exact(srf, [[0, 1, 5, 2], [0.5, 0]])


@pytest.mark.parametrize(
    "model", [gs.Exponential(dim=2, nugget=0.2), gs.Matern(dim=2, nu=9, len_scale=9)]
)
def test_few_scattered_points_are_exact(model):
    points = np.random.default_rng(0).uniform(0, 5, (2, 60))
    points[:, 0] = points[:, 1]
    assert_exact(rc.SRF(model), points, "unstructured")


@pytest.mark.parametrize(
    ("model", "pos", "expected"),
    [
        (rc.RotatedGaussian(len_scale=4), [range(300)] * 2, "RowColumn"),
        (
            rc.RotatedGaussian(len_scale=[1, 0.001], angles=1),
            [range(300)] * 2,
            "CirculantEmbedding",
        ),
        (rc.RotatedGaussian(len_scale=1), [np.geomspace(1, 99, 99)] * 2, "RowColumn"),
        (gs.Rational(dim=2, len_scale=20), [range(300)] * 2, "RowColumn"),
        (gs.Exponential(dim=2), [range(30)] * 2, "CirculantEmbedding"),
        (gs.Stable(dim=2, len_scale=1e4), [range(20)] * 2, "DenseFactor"),
    ],
)
def test_automatic_choice(model, pos, expected):
    assert rc.SRF(model).structured(pos).attrs["generator"] == expected
