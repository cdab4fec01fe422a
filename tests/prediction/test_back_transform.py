"""The moments of a back-transform, beside plain quadrature."""

import gstools as gs
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import gstools_rowcol as rc
from gstools_rowcol.prediction.back_transform import BackTransform
from gstools_rowcol.prediction.mixture import NormalMixture

VALUES = np.random.default_rng(0).gamma(0.7, 3, 60).round()
NORMALIZERS = [
    rc.NormalScore(VALUES),
    rc.NormalScore(VALUES, bounds=(-np.inf, np.inf)),
    rc.NormalScore(VALUES + np.arange(60) / 60, bounds=(0, 50)),
    gs.normalizer.BoxCox(lmbda=0.5),
    gs.normalizer.Modulus(lmbda=0.4),
]
GRID = np.linspace(-9, 9, 200_001)
WEIGHTS = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()


@given(st.sampled_from(NORMALIZERS), st.floats(-2.5, 2.5), st.floats(0.003, 1.5))
def test_the_moments_are_those_of_fine_quadrature(normalizer, mean, deviation):
    back = BackTransform(normalizer, 1.0)
    values = back.values(mean + deviation * GRID)
    expected = WEIGHTS @ values
    spread = np.sqrt(WEIGHTS @ (values - expected) ** 2)
    found, variance = back.moments(np.array([mean, 40.0]), np.array([deviation**2, 1]))
    assert abs(found[0] - expected) <= 3e-3 * spread + 1e-6
    assert abs(variance[0] ** 0.5 - spread) <= 5e-3 * spread + 1e-5


@given(st.sampled_from(NORMALIZERS), st.integers(-4, 120))
def test_a_limit_parts_the_values_above_a_threshold_from_the_rest(normalizer, halves):
    back = BackTransform(normalizer, 1.0)
    normal = GRID[np.abs(GRID) < 5.5]
    differs = (back.values(normal) > halves / 2 + 1e-12) != (
        normal > back.limits(np.array([halves / 2]))
    )
    assert differs.sum() <= 2


@given(st.floats(1e-6, 10), st.floats(0.01, 0.99))
def test_merged_states_keep_the_law_of_all(variance, share):
    means = -np.abs(np.random.default_rng(0).normal(size=(4000, 1)))
    ((_, law),) = NormalMixture.of_states(means, np.array([variance]))
    limit = law.quantile(share)
    assert abs(ndtr((limit - means) / variance**0.5).mean() - share) < 5e-3
    assert abs(law.exceedance(limit)[0] - (1 - share)) < 1e-3


def test_a_distant_pole_does_not_swamp_the_moments():
    back = BackTransform(gs.normalizer.BoxCox(lmbda=-0.1), 1.0)
    deviations = np.linspace(0.4, 1.2, 200)
    inner = np.abs(GRID) < 5.5
    values = back.values(np.outer(deviations, GRID[inner][::50]))
    weights = WEIGHTS[inner][::50] / WEIGHTS[inner][::50].sum()
    found, variance = back.moments(np.zeros(200), deviations**2)
    np.testing.assert_allclose(found, values @ weights, rtol=1e-3)
    expected = np.square(values - found[:, None]) @ weights
    np.testing.assert_allclose(variance[:100], expected[:100], rtol=1e-2)
    np.testing.assert_allclose(variance, expected, rtol=0.5)
