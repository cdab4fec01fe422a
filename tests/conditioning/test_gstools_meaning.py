"""Units, drifts and subclasses mean what they do in GSTools."""

import pickle

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from gstools.krige.tools import get_drift_functions
from hypothesis import given
from hypothesis import strategies as st
from support import implied_covariance, linear_map

import gstools_rowcol as rc

AXES = [np.arange(7.0), np.arange(6.0)]
DATA = np.array([[0.3, 3, 5.5, 2], [1, 4, 0.2, 2.5]]), np.array([0.5, 1.2, 0.1, 0.9])


def test_a_sum_of_tiny_variances():
    model = gs.Gaussian(dim=1, var=0.99e-10, len_scale=20) + gs.Gaussian(
        dim=1, var=0.01e-10, len_scale=0.5
    )
    field = rc.SRF(model).condition([0], [0])
    expected = 1 - (0.99 * np.exp(-np.pi / 4 * (3 / 20) ** 2)) ** 2
    factor = linear_map(lambda n: field([3], realizations=n))
    assert (factor**2).sum() / 1e-10 == pytest.approx(expected, rel=1e-6)
    assert field.kriging_variance().item() / 1e-10 == pytest.approx(expected)


CALLS = [
    lambda field, unit: field.structured([unit * x for x in AXES]),
    lambda field, unit: field.structured([unit * np.arange(40.0)] * 2),
    lambda field, unit: field(unit * DATA[0][::-1]),
    lambda field, unit: field.polar(unit * np.arange(4), 8),
]


@given(
    st.sampled_from([gs.Gaussian, gs.Exponential, gs.Spherical]),
    st.sampled_from(CALLS),
    st.integers(-20, 20),
    st.integers(-40, 20),
)
def test_units_change_nothing(kind, call, of_length, of_value):
    def results(length, value):
        model = gs.Gaussian(dim=2, var=0.9 * value**2, len_scale=9 * length) + kind(
            dim=2, var=0.1 * value**2, len_scale=2 * length
        )
        srf = rc.SRF(
            model, seed=1, generator="auto" if kind is gs.Gaussian else "DenseFactor"
        )
        field = srf.condition(length * DATA[0], value * DATA[1])
        sampled = call(srf, length) / value, call(field, length) / value
        moments = field.kriging_mean() / value, field.kriging_variance() / value**2
        facies = rc.SequentialIndicator(model, [0.3, 0.7])
        implied = facies.indicator_covariance([length, 3 * length])
        return np.concatenate([x.values.ravel() for x in (*sampled, *moments, implied)])

    # Powers of two keep the rounding, so that even the values of a seed must agree.
    scaled = results(2.0**of_length, 2.0**of_value)
    np.testing.assert_allclose(scaled, results(1, 1), atol=1e-7)


@pytest.mark.parametrize("picked", [[1], [2], [1, 0], [0, 2]])
def test_some_of_gstools_drift_functions(picked):
    functions = [get_drift_functions(1, 3)[k] for k in picked]
    x = np.array([1.0, 2, 4, 5])
    krige = gs.krige.Universal(gs.Gaussian(dim=1), x, x ** (max(picked) + 1), functions)
    field = rc.CondSRF(krige)
    for each in (field, pickle.loads(pickle.dumps(field))):
        assert each.kriging_mean([10]).item() == pytest.approx(10 ** (max(picked) + 1))


class Biased(gs.krige.Ordinary):
    spread = 1

    def __call__(self, *args, **kwargs):
        mean, variance = super().__call__(*args, **kwargs)
        return mean + 10, self.spread**2 * variance


def test_a_kriging_class_of_ones_own():
    model = gs.Gaussian(dim=2, len_scale=4)
    plain = rc.CondSRF(gs.krige.Ordinary(model, *DATA), seed=1)
    field, expected = rc.CondSRF(Biased(model, *DATA), seed=1), plain.structured(AXES)
    xr.testing.assert_allclose(field.structured(AXES), expected + 10)
    xr.testing.assert_allclose(field.structured(AXES, chunks=4), expected + 10)
    mean = plain.kriging_mean()
    np.testing.assert_allclose(field.krige.field, mean + 10)
    field.krige.spread = 2
    with pytest.warns(rc.AccuracyWarning, match="overrides __call__.*correlations"):
        xr.testing.assert_allclose(
            field(), mean + 10 + 2 * (expected - mean), atol=1e-5
        )


def folded(kind):
    class Folded(kind):
        def isometrize(self, pos):
            x, y = np.reshape(pos, (2, -1))
            return super().isometrize([x, y - 2 * np.sin(x)])

    return Folded(dim=2, len_scale=[4, 2], angles=0.3)


@pytest.mark.parametrize("kind", [gs.Gaussian, gs.Exponential])
def test_a_model_with_its_own_isometrize(kind):
    model = folded(kind)
    places = model.isometrize(gs.generate_grid(AXES))
    exact = model.covariance(
        np.linalg.norm(places[:, :, None] - places[:, None], axis=0)
    )
    np.testing.assert_allclose(
        implied_covariance(rc.SRF(model), AXES), exact, atol=1e-8
    )

    field = rc.CondSRF(krige := gs.krige.Ordinary(model, *DATA), seed=1)
    mean, variance = krige.structured(AXES, store=False)
    np.testing.assert_allclose(field.kriging_mean(), mean, atol=1e-9)
    implied = implied_covariance(field, AXES).diagonal()
    np.testing.assert_allclose(implied, variance.ravel(), atol=1e-7)
    chunks = 4 if kind is gs.Gaussian else {}
    xr.testing.assert_allclose(
        field.structured(AXES, chunks=chunks), field(), atol=1e-9
    )

    for generator in ("RandMeth", rc.DenseFactor):
        ours, stock = (f(model, generator=generator, seed=1) for f in (rc.SRF, gs.SRF))
        np.testing.assert_allclose(ours(DATA[0]), stock(DATA[0]), atol=1e-9)
