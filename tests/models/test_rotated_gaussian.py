import pickle

import gstools as gs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import implied_covariance

import gstools_rowcol as rc

X, Y = LAGS = np.random.default_rng(0).normal(size=(2, 50))
rates = st.floats(1e-3, 10)


@pytest.mark.parametrize(("shift", "degrees"), [(1, 31.7), (2, 22.5), (-1, -31.7)])
def test_published_angles(shift, degrees):
    model = rc.RotatedGaussian.from_shear(0.005, 0.005, shift)
    assert np.degrees(model.angles[0]) == pytest.approx(degrees, abs=0.05)
    assert model.anis[0] < 1


@given(rates, rates, st.floats(-20, 20), st.sampled_from([None, 1.0, 3.0]))
def test_shear_formula_and_the_way_back(alpha1, alpha2, shift, rescale):
    model = rc.RotatedGaussian.from_shear(alpha1, alpha2, shift, var=2, rescale=rescale)
    expected = 2 * np.exp(-alpha1 * (X - shift * Y) ** 2 - alpha2 * Y**2)
    np.testing.assert_allclose(model.cov_spatial(LAGS), expected, atol=1e-12)
    np.testing.assert_allclose(model.to_shear(), (alpha1, alpha2, shift), 1e-9, 1e-11)


@given(st.floats(0.1, 10), st.floats(0.1, 10), st.floats(-7, 7))
def test_quadratic_formula_and_the_way_back(first, second, angle):
    model = rc.RotatedGaussian(len_scale=[first, second], angles=angle)
    a, b, c = model.to_quadratic()
    expected = np.exp(-(a * X**2 + b * X * Y + c * Y**2))
    for each in (model, rc.RotatedGaussian.from_quadratic(a, b, c)):
        np.testing.assert_allclose(each.cov_spatial(LAGS), expected, atol=1e-11)


def published_algorithm(noise, alpha1, alpha2, shift, columns, rows):
    """Correlate a wide grid along its rows, then along the sheared columns."""

    def factor(alpha, count):
        lag = np.subtract.outer(np.arange(count), np.arange(count))
        return np.linalg.cholesky(np.exp(-alpha * lag**2))

    along_rows = factor(alpha1, len(noise)) @ noise
    sheared = along_rows @ factor(alpha2, rows).T
    field = np.empty((columns, rows))
    for row in range(rows):
        first = shift * (rows - 1 - row)
        field[:, row] = sheared[first : first + columns, row]
    return field


@pytest.mark.parametrize("shift", [0, 1, 2])
def test_same_covariance_as_the_published_algorithm(shift):
    columns, rows, alpha1, alpha2 = 9, 7, 0.15, 0.2
    wide = columns + shift * (rows - 1)
    units = np.eye(wide * rows).reshape(-1, wide, rows)
    factor = np.array(
        [
            published_algorithm(u, alpha1, alpha2, shift, columns, rows).ravel()
            for u in units
        ]
    )
    srf = rc.SRF(rc.RotatedGaussian.from_shear(alpha1, alpha2, shift))
    ours = implied_covariance(srf, [range(columns), range(rows)])
    np.testing.assert_allclose(ours, factor.T @ factor, atol=1e-8, rtol=0)


def test_is_a_gstools_gaussian():
    model = rc.RotatedGaussian(len_scale=[4, 2], angles=1)
    assert isinstance(model, gs.Gaussian)
    assert (model.dim, rc.RotatedGaussian(3).dim) == (2, 3)
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda m: m.from_shear(0, 1, 1), ValueError, "alpha1=0"),
        (lambda m: m.from_shear(1, 1, np.nan), ValueError, "shift=nan"),
        (lambda m: m.from_quadratic(1, 2, 1), ValueError, "4 a c"),
        (lambda m: m.from_quadratic(-1, 0, -1), ValueError, "a > 0"),
        (lambda m: m.from_shear(1, 1, 1, len_scale=3), TypeError, "len_scale"),
        (lambda m: m(dim=3).to_shear(), ValueError, "dim=3"),
        (lambda m: m(angle=0.5), TypeError, "'angle'.*angles"),
    ],
)
def test_bad_parameters(build, error, message):
    with pytest.raises(error, match=message):
        build(rc.RotatedGaussian)
