"""Data that are bounds, beside rejection sampling and synthetic truths."""

import pickle

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense_kriging import between
from scipy.stats import truncnorm

import gstools_rowcol as rc
from gstools_rowcol.conditioning.solvers import bounds, choice

NAN = np.nan
POINTS = np.array([[0, 2, 3.5, 6, 7, 9.0]])
VALUES = np.array([0.5, NAN, NAN, -0.4, NAN, NAN])
LOWER, UPPER = [NAN, 0.3, NAN, NAN, -0.5, 0], [NAN, NAN, 0.2, NAN, 0.4, NAN]
NODES = np.array([[1, 2, 3.5, 5, 8, 12.0]])


def by_rejection(model, errors, values, level=0.0, exact=False):
    """`level` is the variance of an unknown mean."""
    both = np.c_[POINTS, NODES]
    joint = between(model, both, both) + level
    joint += np.diag(np.r_[np.broadcast_to(errors, 6), np.full(6, model.nugget)])
    if exact:
        joint += model.nugget * ((both == both.T) & ~np.eye(12, dtype=bool))
    known = np.flatnonzero(~np.isnan(values))
    weights = np.linalg.solve(joint[np.ix_(known, known)], joint[known])
    mean, left = values[known] @ weights, joint - joint[:, known] @ weights
    draws = np.random.default_rng(0).multivariate_normal(
        mean, left, 600_000, check_valid="ignore"
    )
    return draws[~((draws[:, :6] < LOWER) | (draws[:, :6] > UPPER)).any(axis=1), 6:]


def assert_alike(members, reference):
    for power in (1, 2):
        ours, theirs = (
            np.asarray(x)[:, :, None] * np.asarray(x)[:, None] ** (power - 1)
            for x in (members, reference)
        )
        error = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
        assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4.5 * error).all()


@pytest.mark.parametrize(
    ("nugget", "options"),
    [
        (0, {}),
        (0.2, {}),
        (0.2, {"exact": True}),
        (0, {"cond_err": 0.1}),
        (0, {"unbiased": True}),
    ],
)
def test_the_moments_are_those_of_rejection_sampling(nugget, options):
    model = gs.Exponential(dim=1, len_scale=4, nugget=nugget)
    field = rc.SRF(model, seed=1).condition(
        POINTS, VALUES, lower=LOWER, upper=UPPER, **options
    )
    members = field(NODES, realizations=4000)
    level = 1e5 if "unbiased" in options else 0
    reference = by_rejection(
        model, options.get("cond_err", nugget), VALUES, level, "exact" in options
    )
    assert_alike(members, reference)
    assert (members.bounded_data, members.chain_memory < 0.1, members.sweeps >= 8) == (
        4,
        True,
        True,
    )
    np.testing.assert_allclose(field.kriging_mean(), reference.mean(axis=0), atol=0.03)
    np.testing.assert_allclose(
        field.kriging_variance(), reference.var(axis=0), rtol=0.06
    )
    if "exact" in options or not (nugget or "cond_err" in options):
        assert members[:, 1].min() >= 0.3 > 0.2 >= members[:, 2].max()


def test_bounds_alone_can_determine_the_mean():
    field = rc.SRF(gs.Exponential(dim=1, len_scale=4), seed=1).condition(
        [[0, 4]], lower=[50, 51], upper=[50.5, NAN], unbiased=True
    )
    # Under a level prior, only the difference of the two has a law.
    rng = np.random.default_rng(0)
    first = rng.uniform(50, 50.5, 200_000)
    draws = np.c_[first, first + rng.normal(0, np.sqrt(2 - 2 / np.e), first.size)]
    assert_alike(field([[0, 4]], realizations=4000) - 50, draws[draws[:, 1] > 51] - 50)


def test_bounds_are_in_the_units_of_the_data():
    model = gs.Exponential(dim=1, len_scale=4)
    srf = rc.SRF(
        model, mean=0.5, normalizer=gs.normalizer.LogNormal, trend=lambda x: x, seed=1
    )
    members = srf.condition([[3]], lower=0, upper=4)([[3]], realizations=4000)
    law = truncnorm(-np.inf, -0.5, 0.5)
    assert 3 < members.min() < members.max() <= 4
    assert np.log(members - 3).mean() == pytest.approx(
        law.mean(), abs=4 * law.std() / 4000**0.5
    )


def test_many_values_beside_a_few_bounds(monkeypatch):
    model, rng = gs.Exponential(dim=1, len_scale=4), np.random.default_rng(0)
    points = [np.r_[2, 3, rng.uniform(5, 400, 300)]]
    values = np.r_[NAN, NAN, rc.SRF(model, seed=2)(points)[2:]]
    means = []
    for most in (choice.MANY_DATA, 0):
        monkeypatch.setattr(choice, "MANY_DATA", most)
        field = rc.SRF(model).condition(points, values, lower=1, drift="linear")
        means.append(field.kriging_mean([range(6)]))
    np.testing.assert_allclose(*means, atol=0.02)


def test_dry_gauges_keep_the_wet_share_and_the_mean():
    model, axes = gs.Exponential(dim=2, len_scale=25), [np.arange(0, 160, 4)] * 2
    rng, misses = np.random.default_rng(0), []
    scores = rc.NormalScore(np.maximum(rng.normal(size=100_000) - 0.8416, 0))
    truths = rc.SRF(model, normalizer=scores, seed=0).structured(axes, realizations=24)
    for seed, truth in enumerate(truths.values, 1):
        nodes = rng.choice(truth.size, 200, replace=False)
        gauges = gs.generate_grid(axes)[:, nodes], truth.ravel()[nodes]
        field = rc.SRF(model, normalizer=scores, seed=seed).condition(*gauges)
        members = field.structured(axes, realizations=6).values
        np.testing.assert_allclose(members[0].ravel()[nodes], gauges[1], atol=1e-6)
        misses.append(
            [np.mean(members > 0) - np.mean(truth > 0), members.mean() - truth.mean()]
        )
    errors = np.std(misses, axis=0, ddof=1) / np.sqrt(len(misses))
    assert (np.abs(np.mean(misses, axis=0)) < 3.5 * errors).all()
    assert errors[0] < 0.005  # One score for all dry gauges misses by 0.06.


def test_only_a_wide_spike_is_bounds_and_stock_kriging_has_it_too():
    model, points = gs.Exponential(dim=1, len_scale=4), [np.arange(200.0)]
    values = np.random.default_rng(0).normal(size=200)
    values[:3] = 0.1
    for count in (None, 30):
        values[100 : 100 + (count or 0)] = -5
        krige = gs.krige.Ordinary(
            model, points, values, normalizer=rc.NormalScore(values)
        )
        assert rc.CondSRF(krige)(points).attrs.get("bounded_data") == count


def test_a_spike_among_too_many_data_warns(monkeypatch):
    monkeypatch.setattr(bounds, "_MOST_BOUNDED", 1)
    srf = rc.SRF(gs.Exponential(dim=1), normalizer=rc.NormalScore([0, 0, 1, 2]))
    with pytest.warns(rc.AccuracyWarning, match="wrong share"):
        srf.condition([range(4)], [0, 0, 1, 2])([range(4)])


def test_the_error_for_a_detection_limit_shows_a_line_that_works():
    srf, points = rc.SRF(gs.Exponential(dim=1), seed=1), [[0, 1, 2]]
    column = pd.Series(["0.9", "<0.5", "1.4"])
    with pytest.raises(TypeError, match=r"'<0.5'") as caught:
        srf.condition(points, column)
    line = str(caught.value).partition("write ")[2].partition(", or lower")[0]
    field = eval(
        f"srf.{line}", {"pd": pd, "srf": srf, "points": points, "column": column}
    )
    members = field(points, realizations=20)
    assert (members[:, 1] <= 0.5).all()
    np.testing.assert_allclose(members[:, 2], 1.4)


def test_bounds_on_the_means_of_cells():
    coarse = xr.DataArray([[1.0, NAN], [NAN, -1]], {"x": [1.0, 4], "y": [1.0, 4]})
    field = rc.SRF(gs.Exponential(dim=2, len_scale=3), seed=1).condition(
        coarse, lower=1.5, support="cell"
    )
    means = field.structured([range(6)] * 2, realizations=20).coarsen(x=3, y=3).mean()
    assert means.where(coarse.isnull()).min() >= 1.5 - 1e-9
    assert abs(means - coarse).max() < 1e-9


def test_members_do_not_depend_on_chunks_threads_or_a_pickle():
    srf = rc.SRF(gs.Exponential(dim=1, len_scale=4), generator="RowColumn", seed=1)
    field = srf.condition(POINTS, VALUES, lower=LOWER, upper=UPPER)
    axes = [np.arange(12)]
    members = field.structured(axes, realizations=5, workers=2)
    again = pickle.loads(pickle.dumps(field))
    np.testing.assert_allclose(
        again(realizations=range(3, 5), workers=1), members[3:], atol=1e-9
    )
    np.testing.assert_allclose(
        field(realizations=5, chunks={"realization": 2, "x": 5}), members, atol=1e-9
    )


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (
            [0, NAN, NAN],
            {"lower": [0, 2, 0], "upper": 1},
            "Row 1 has lower=2 and upper=1",
        ),
        (
            [0, 3, NAN],
            {"upper": 1},
            r"row 2 at \(5\) contradict.* row 1 at \(5\) with 3",
        ),
        (
            [0, NAN, NAN],
            {"lower": [0, 2, NAN], "upper": [0, NAN, 1]},
            r"row 1 at \(5\) and row 2",
        ),
        ([NAN] * 3, {"upper": 1, "unbiased": True}, "on one side only"),
        (
            [0, NAN, NAN],
            {"upper": 1, "drift": lambda x: 1.0 * (x > 1)},
            "one side only",
        ),
        ([0, NAN, NAN], {"upper": [1, 2]}, "upper has 2 entries"),
    ],
)
def test_bounds_that_cannot_be_met(values, options, message):
    with pytest.raises(ValueError, match=message):
        rc.SRF(gs.Exponential(dim=1)).condition([[0, 5, 5]], values, **options)([[1]])


def test_bounds_that_the_values_already_meet_add_nothing():
    srf = rc.SRF(gs.Exponential(dim=1), seed=1)
    field = srf.condition(
        [[0, 5, 5, 7]], [0, 0.5, NAN, NAN], lower=[0, 0, 0, 2], upper=[0, 0, 1, 2]
    )
    plain = srf.condition([[0, 5, 7]], [0, 0.5, 2])
    np.testing.assert_allclose(
        field.kriging_mean([range(9)]), plain.kriging_mean([range(9)])
    )


def test_one_open_term_of_the_drift_is_refused_among_bounds_on_both_sides():
    sides = {
        "lower": [NAN, 0, NAN],
        "upper": [NAN, NAN, 0],
        "drift": lambda x: 1.0 * (x > 9),
    }
    with pytest.raises(ValueError, match="one side only"):
        rc.SRF(gs.Exponential(dim=1)).condition([[0, 3, 12]], [1, NAN, NAN], **sides)(
            [[1]]
        )


def test_a_wide_interval_under_an_unknown_mean_is_level():
    field = rc.SRF(gs.Exponential(dim=1), seed=1).condition(
        [[0]], lower=0, upper=100, unbiased=True
    )
    level = np.random.default_rng(0).uniform(0, 100, (100_000, 1))
    assert_alike(field([[0]], realizations=2000), level)


def test_a_dry_day_under_ordinary_kriging_warns_and_runs():
    scores = rc.NormalScore([0, 0, 1, 2])
    krige = gs.krige.Ordinary(gs.Exponential(dim=1), [0, 4], [0, 0], normalizer=scores)
    with pytest.warns(rc.AccuracyWarning, match="simple kriging"):
        assert not rc.CondSRF(krige)([[0, 4]]).any()


def test_idle_bounds_are_dropped_and_narrow_ones_are_values():
    srf = rc.SRF(gs.Exponential(dim=1), normalizer=gs.normalizer.LogNormal, seed=1)
    for options, middle in (
        ({"lower": 0}, NAN),
        ({"lower": 0.3, "upper": 0.1 + 0.2}, 0.3),
    ):
        field = srf.condition([[0, 2, 4]], [1, NAN, 2], **options)
        plain = srf.condition([[0, 2, 4]], [1, middle, 2])
        np.testing.assert_allclose(field([range(6)]), plain([range(6)]))


@pytest.mark.parametrize("seed", range(12))
def test_a_few_bounds_decide_whether_all_hold_the_drift(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-1, 1, (2, 200))
    rare_class = np.isin(np.arange(200), [3, 7])
    drift = np.c_[np.ones(200), x, y, rare_class][:, : 3 + seed % 2]
    # A line parts the two kinds, but for a few strays.
    is_upper = (x + y > 0.3) ^ (rng.random(200) < 0.01 * (seed % 3))
    is_upper[[3, 7]] = True, seed % 4 == 3
    ends = np.where(is_upper, [[-np.inf], [0]], [[0], [np.inf]])
    by_all = bounds.holds_the_drift(drift, np.ones(200, bool), ends)
    monkeypatch.setattr(bounds, "_BOUNDS_IN_A_PROGRAM", 4)
    assert bounds.holds_the_drift(drift, np.ones(200, bool), ends) == by_all


@pytest.mark.parametrize("count", [1, 400])
def test_the_share_of_bounds_in_the_kriging_variance_has_a_closed_form(count):
    """The bounds are out of each other's range, so each is a truncated normal."""
    model, x = gs.Spherical(dim=1, var=4, len_scale=2), 10.0 * np.arange(count)
    field = rc.SRF(model).condition([x], upper=1)
    at_bounds, beside = (
        field.kriging_variance([x + lag]).values.mean() for lag in (0, 0.5)
    )
    law, rho = truncnorm(-np.inf, 0.5, scale=2), model.correlation(0.5)
    # The chains keep 40,000 states of one datum, and 2,500 of each of 400.
    error = law.var() * np.sqrt((law.stats("k") + 2) / min(40_000 * count, 1e6))
    assert at_bounds == pytest.approx(law.var(), abs=4.5 * error)
    assert beside == pytest.approx(4 * (1 - rho**2) + rho**2 * at_bounds, abs=1e-9)


def test_that_share_is_the_unbiased_variance_of_the_states(monkeypatch):
    states = np.array([[-2.0], [-0.5], [0.2]])
    monkeypatch.setattr(bounds.Chains, "settled_states", lambda *_: states)
    field = rc.SRF(gs.Spherical(dim=1, var=4)).condition([[0]], upper=1)
    assert field.kriging_variance([0]).item() == pytest.approx(4 * states.var(ddof=1))


def test_the_chains_are_long_enough_for_the_slowest_datum():
    """Far apart, the data are independent. One is bounded far out in its tail."""
    points = 100.0 * np.arange(8)[None]
    lower = np.r_[2.2, np.full(7, -2.0)]
    srf = rc.SRF(gs.Spherical(dim=1, len_scale=5), seed=1)
    drawn = srf.condition(points, lower=lower)(points, realizations=20_000)[:, 0]
    law = truncnorm(2.2, np.inf)
    assert abs(drawn.mean() - law.mean()) < 4 * law.std() / 20_000**0.5
