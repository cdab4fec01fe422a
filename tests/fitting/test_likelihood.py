"""The likelihood, its maximum and its standard errors, against plain formulas."""

import gstools as gs
import numpy as np
import pytest
from dense_cokriging import covariances, of_table
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.stats import multivariate_normal, norm, truncnorm
from support import dense_covariance

import gstools_rowcol as rc
from gstools_rowcol.fitting import fit
from gstools_rowcol.fitting.censoring import truncated

ALL = ["var", "nugget", "len_scale", "anis", "angles"]
TILTED = gs.Exponential(dim=2, var=2, len_scale=[40, 12], angles=1.0, nugget=0.3)
PAIR = rc.Coregionalization(
    ["a", "b"],
    [(gs.Exponential(dim=2, len_scale=[30, 10], angles=-0.5), [[1, 140], [140, 4e4]])],
    [[0.2, 10], [10, 5e3]],
)


def survey(model, count, seed=0, sides=200):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, sides, (count, model.field_dim)).T
    matrix = dense_covariance(model, points, "unstructured")
    return points, np.linalg.cholesky(matrix) @ rng.normal(size=count)


def log_density(matrix, values, drift=None):
    """With a drift, it is that of the contrasts which the drift leaves alone."""
    if drift is not None:
        contrasts = null_space(drift.T)
        matrix, values = contrasts.T @ matrix @ contrasts, values @ contrasts
    return multivariate_normal(cov=matrix).logpdf(values)


@pytest.mark.parametrize("drift", [None, "linear"])
def test_the_log_likelihood_and_its_maximum(drift):
    points, values = survey(TILTED, 120)
    terms = drift and np.c_[np.ones(120), points.T]

    def cost(x):
        var, *lengths = np.exp(x[:3])
        # The best nugget may be 0, which has no logarithm.
        model = gs.Exponential(2, var, lengths, x[3] ** 2, angles=x[4])
        matrix = dense_covariance(model, points, "unstructured")
        return -log_density(matrix, values, terms)

    start = gs.Exponential(dim=2, var=1e-5, len_scale=1e5)
    fitted = rc.SRF(start).condition(points, values, drift=drift).fit_model()
    model = fitted.model
    found = np.r_[
        np.log([model.var, *model.len_scale_vec]), model.nugget**0.5, model.angles
    ]
    assert fitted.fit.log_likelihood == pytest.approx(-cost(found), abs=1e-6)
    assert cost(found) == pytest.approx(minimize(cost, found + 0.1).fun, abs=0.01)
    assert fitted.fit.restricted == bool(drift)


def test_the_log_likelihood_of_a_table_with_gaps_errors_and_means():
    rng = np.random.default_rng(1)
    points = rng.uniform(0, 80, (2, 40))
    table = rng.normal(size=(2, 40)) * [[1], [200]]
    table[0, ::3] = np.nan
    field = rc.MultiSRF(PAIR).condition(points[:, :30], table[:, :30])
    field = field.condition({"a": (points[:, 30:], table[0, 30:])}, cond_err=0.7)
    field = field.condition({"b": (points[:, 30:], table[1, 30:])}, support=(6, 0))
    data = of_table(points[:, :30], table[:, :30])
    for datum in of_table(points[:, 30:], table[:, 30:]):
        datum.sample, datum.error = None, 0.7 * (datum.variable == 0)
        if datum.variable:
            datum.points = datum.points + np.outer([6, 0], np.arange(-19.5, 20) / 40)
        data.append(datum)
    expected = log_density(covariances(PAIR, data), [datum.value for datum in data])
    assert field.fit_model(ALL).fit.log_likelihood == pytest.approx(expected, abs=0.15)


def test_blocks_of_neighbours_give_nearly_the_exact_fit(monkeypatch):
    field = rc.SRF(TILTED).condition(*survey(TILTED, 900), unbiased=True)
    exact = field.fit_model().fit
    monkeypatch.setattr(fit, "EXACT_POINTS", 0)
    near = field.fit_model().fit
    assert 1e-6 < abs(near.log_likelihood - exact.log_likelihood) < 900 * 0.004
    misses = (near.parameters - exact.parameters).abs()
    assert (misses.max(axis=1) < 0.2 * exact.parameters.standard_error).all()


def scores(fitted, truth):
    table = fitted.fit.parameters.loc[list(truth)]
    return ((table.estimate - list(truth.values())) / table.standard_error).values


def test_the_standard_errors_are_those_of_the_estimates():
    start, found = rc.SRF(gs.Exponential(dim=2), workers=1), []
    for seed in range(12):
        table = start.condition(*survey(TILTED, 220, seed)).fit_model().fit.parameters
        estimates, errors = table.drop("nugget").values.T
        # In logs, since the error of a scale grows with its estimate.
        found.append(np.log(estimates / [2, 40, 0.3, 1]) * estimates / errors)
    assert abs(np.sqrt(np.mean(np.square(found))) - 1) < 4 / np.sqrt(2 * 48)
    assert np.abs(np.mean(found, axis=0)).max() < 4 / np.sqrt(12)


def holes(model):
    rng = np.random.default_rng(2)
    depths = np.tile(np.arange(12) * 4.0, 40)
    points = np.vstack([rng.uniform(0, 250, (2, 40)).repeat(12, 1), depths])
    return points, rc.SRF(model, seed=1, generator="DenseFactor")(points).values


def scattered(*sides, count=400):
    def sample(model):
        points = np.random.default_rng(3).uniform(0, sides, (count, len(sides))).T
        return points, rc.SRF(model, seed=1, generator="DenseFactor")(points).values

    return sample


_GLOBE = {"latlon": True, "temporal": True, "geo_scale": gs.KM_SCALE}
TRUTHS = {
    "3-D": (
        gs.Exponential(3, 1, [90, 40, 9], 0.1, angles=[0.6, 0.1, -0.15]),
        gs.Exponential(dim=3),
        holes,
    ),
    "finite range": (
        gs.Spherical(2, 1, [80, 30], 0.1, angles=-0.5),
        gs.Spherical(dim=2),
        scattered(300, 300),
    ),
    "shape": (
        gs.Stable(dim=1, len_scale=30, alpha=1.3, nugget=0.05),
        gs.Stable(dim=1, alpha=2),
        scattered(2000),
    ),
    "space and time": (
        gs.Exponential(3, 1, [4e4, 1.5e4, 3], 0.1, angles=0.4, temporal=True),
        gs.Exponential(dim=3, temporal=True),
        scattered(1e5, 1e5, 20),
    ),
    "globe in time": (
        gs.Exponential(len_scale=800, anis=[1, 1, 0.005], nugget=0.1, **_GLOBE),
        gs.Exponential(**_GLOBE),
        scattered(50, 60, 20),
    ),
    "sum": (
        gs.Gaussian(dim=1, len_scale=3) + gs.Exponential(1, 1, 40, 0.05),
        gs.Gaussian(1) + gs.Exponential(1),
        scattered(800),
    ),
    "nested, in the wrong order": (
        rc.Nested(
            gs.Gaussian(2, 1, [70, 30], angles=-1),
            gs.Spherical(2, 0.5, [25, 10], 0.05, angles=0.3),
        ),
        rc.Nested(gs.Gaussian(dim=2), gs.Spherical(dim=2, len_scale=9)),
        scattered(200, 200, count=700),
    ),
    "separable": (
        rc.OrnsteinUhlenbeck(len_scale=[40, 10], nugget=0.1),
        rc.OrnsteinUhlenbeck(),
        scattered(200, 200, count=250),
    ),
}


def value_of(model, name):
    name, _, index = name.rstrip("]").partition("[")
    if name[-2] == "_":
        model, name = model[int(name[-1])], name[:-2]
    return getattr(model, name)[int(index)] if index else getattr(model, name)


@pytest.mark.parametrize("case", TRUTHS)
@pytest.mark.filterwarnings("error")
def test_a_truth_is_found_from_a_blank_start(case):
    truth, start, sample = TRUTHS[case]
    fitted = rc.SRF(start).condition(*sample(truth)).fit_model()
    names = fitted.fit.parameters.index
    assert type(fitted.model) is type(start)
    assert np.abs(scores(fitted, {x: value_of(truth, x) for x in names})).max() < 4
    found = [value_of(fitted.model, name) for name in names]
    np.testing.assert_allclose(fitted.fit.parameters.estimate, found)


def test_a_coregionalization_is_found():
    points = np.random.default_rng(0).uniform(0, 200, (2, 300))
    table = rc.MultiSRF(PAIR, generator="DenseFactor", seed=1)(points).to_dataframe()
    table.loc[::2, "a"] = np.nan
    blank = rc.Coregionalization(["a", "b"], [gs.Exponential(dim=2)])
    fitted = rc.MultiSRF(blank).condition(points, table, unbiased=True).fit_model()
    truth = {"len_scale_0": 30, "anis_0[0]": 1 / 3, "angles_0[0]": -0.5}
    truth |= {"var_0[a, b]": 140, "var_0[b, b]": 4e4, "nugget[a, b]": 10}
    truth["correlation[a, b]"] = PAIR.correlation[0, 1]
    assert np.abs(scores(fitted, truth)).max() < 4
    assert fitted.fit.parameters.standard_error["correlation[a, b]"] < 0.08
    np.testing.assert_array_equal(blank.sill, np.eye(2))


def test_bounds_enter_with_their_probability():
    points, values = survey(TILTED, 30, sides=60)
    low = np.argsort(values)[:5]
    limit, others = values[low].max() + 0.1, np.setdiff1d(np.arange(30), low)
    matrix = dense_covariance(TILTED, points, "unstructured")
    among = matrix[np.ix_(others, others)]
    weights = np.linalg.solve(among, matrix[np.ix_(others, low)])
    left = matrix[np.ix_(low, low)] - matrix[np.ix_(low, others)] @ weights
    chance = multivariate_normal(values[others] @ weights, left, seed=0).cdf(
        [limit] * 5
    )
    values[low] = np.nan
    found = rc.SRF(TILTED).condition(points, values, upper=limit).fit_model(ALL).fit
    expected = log_density(among, values[others]) + np.log(chance)
    assert found.log_likelihood == pytest.approx(expected, abs=0.01)


def test_a_detection_limit_does_not_bias_the_fit():
    points, values = survey(TILTED, 700, sides=400)
    blank = rc.SRF(gs.Exponential(dim=2))
    bounded = blank.condition(points, np.where(values > 0, values, np.nan), upper=0)
    truth = {"var": 2, "len_scale": 40, "anis[0]": 0.3, "angles[0]": 1}
    assert np.abs(scores(bounded.fit_model(), truth)).max() < 4
    clipped = blank.condition(points, values.clip(0), unbiased=True).fit_model()
    assert scores(clipped, truth)[0] < -4


@given(st.floats(-20, 20), st.floats(0.01, 30) | st.just(np.inf), st.booleans())
@settings(max_examples=60, deadline=None, derandomize=True)
def test_the_moments_of_a_truncated_normal(low, width, mirrored):
    ends = sorted(np.array([low, low + width]) * (-1 if mirrored else 1))
    mass, mean, variance = (x[0] for x in truncated(*np.array(ends)[:, None]))
    law = truncnorm(*ends)
    assert mass == pytest.approx(
        norm.logpdf(law.mean()) - law.logpdf(law.mean()), abs=1e-6
    )
    assert (mean, variance) == pytest.approx((law.mean(), law.var()), abs=1e-6)
