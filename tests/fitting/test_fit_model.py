"""What a user can ask of a fit, and what it tells them."""

import pickle
from copy import deepcopy

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import multivariate_normal
from support import shared_data

import gstools_rowcol as rc

TRUTH = gs.Matern(dim=2, var=2, len_scale=[25, 10], angles=1.0, nugget=0.2, nu=1)
POINTS = np.random.default_rng(0).uniform(0, 200, (2, 150))
VALUES = rc.SRF(TRUTH, generator="DenseFactor", seed=1)(POINTS).values
ROUND = ["anis", "angles"]


def field(model=None, values=VALUES, points=POINTS, **options):
    model = gs.Exponential(dim=2) if model is None else model
    return rc.SRF(model, seed=1).condition(points, values, **options)


def test_the_original_is_left_alone_and_the_fit_pickles():
    first = field()
    before, sample = deepcopy(first.model), first(POINTS + 1).values
    fitted = first.fit_model()
    assert first.model == before and first.fit is None and fitted.model != before
    np.testing.assert_array_equal(first().values, sample)
    again = pickle.loads(pickle.dumps(fitted))
    assert repr(again.fit) == repr(fitted.fit)
    assert "Fit to 150 data, log-likelihood" in repr(again.fit)
    np.testing.assert_array_equal(again().values, field(fitted.model)(POINTS + 1))


@pytest.mark.parametrize(
    "fixed",
    [
        "nu",
        ["nu", "var"],
        ["nu", "len_scale", "nugget"],
        ["nu", "anis"],
        ["nu", "angles[0]"],
    ],
)
def test_fixed_parameters_stay_and_the_others_move(fixed):
    fitted = field(TRUTH).fit_model(fixed)
    for name in ("var", "len_scale", "nugget", "anis", "angles", "nu"):
        same = np.array_equal(getattr(fitted.model, name), getattr(TRUTH, name))
        assert same == any(x.split("[")[0] == name for x in np.atleast_1d(fixed))
        assert same != any(x.split("[")[0] == name for x in fitted.fit.parameters.index)


def test_one_term_is_fixed_alone_and_a_sum_keeps_one_geometry():
    terms = gs.Exponential(dim=2, len_scale=3), gs.Gaussian(dim=2, len_scale=30)

    model = field(terms[0] + terms[1]).fit_model(["len_scale_0", "nugget"]).model
    assert model[0].len_scale == 3 and model[1].len_scale != 30
    assert model.anis == model[0].anis == model[1].anis != 1


@pytest.mark.parametrize("fixed", [ROUND, [*ROUND, "nugget"]])
def test_a_sill_is_held(fixed):
    fitted = field(gs.Exponential(dim=2, nugget=0.1)).fit_model(fixed, sill=3)
    assert fitted.model.sill == pytest.approx(3, rel=1e-9)
    pair = rc.Coregionalization(["a", "b"], [gs.Exponential(dim=2)])
    table = [VALUES, 100 * (VALUES + np.sin(POINTS[0] / 9))]
    found = rc.MultiSRF(pair).condition(POINTS, table).fit_model(fixed, {"a": 3}).model
    assert found.sill[0, 0] == pytest.approx(3) and found.sill[1, 1] > 1e3


def test_bounds_on_the_model_hold():
    model = gs.Exponential(dim=2)
    model.set_arg_bounds(len_scale=[0.5, 8])
    assert 7.5 < field(model).fit_model(ROUND).model.len_scale <= 8


def test_units_and_origins_change_nothing():
    plain = field(unbiased=True).fit_model()
    points = POINTS * 1e3 + [[5e5], [5e6]]
    other = field(None, 1e-12 * (VALUES + 7), points, unbiased=True).fit_model()
    ratios = other.fit.parameters.estimate / plain.fit.parameters.estimate
    np.testing.assert_allclose(ratios, [1e-24, 1e-24, 1e3, 1, 1], rtol=0.02)


def test_it_takes_a_kriging_object_with_its_drift_normalizer_and_trend():
    values, trend = np.exp(VALUES) + POINTS[0], lambda x, y: x
    prior = {"normalizer": gs.normalizer.LogNormal, "trend": trend}
    krige = gs.krige.Universal(gs.Exponential(dim=2), POINTS, values, "linear", **prior)
    fitted = rc.CondSRF(krige).fit_model()
    ours = field(drift="linear").fit_model()
    assert fitted.fit.log_likelihood == pytest.approx(ours.fit.log_likelihood, abs=1e-3)
    assert krige.model.len_scale == 1 and type(fitted.krige) is gs.krige.Universal
    own = fitted.krige(POINTS + 1, return_var=False)
    np.testing.assert_allclose(fitted.kriging_mean(POINTS + 1), own, rtol=1e-6)


def test_a_cond_err_takes_the_place_of_the_nugget():
    fitted = field(gs.Exponential(dim=2, nugget=0.4), cond_err=0.2).fit_model()
    assert fitted.model.nugget == 0.4 and "nugget" not in fitted.fit.parameters.index


def test_cell_means_are_fitted_as_means():
    truth, axes = gs.Exponential(dim=2, len_scale=4), [np.arange(48.0)] * 2
    coarse = rc.SRF(truth, seed=3).structured(axes).coarsen(x=3, y=3).mean()
    means = rc.SRF(gs.Exponential(dim=2)).condition(coarse, support="cell")
    with pytest.raises(ValueError, match="no mesh yet"):
        means.fit_model()
    means.set_pos(axes, "structured")
    table = means.fit_model([*ROUND, "nugget"]).fit.parameters
    assert (abs(table.estimate - [1, 4]) < 3 * table.standard_error).all()
    assert coarse.var() < 1 - 1.5 * table.standard_error["var"]


@pytest.mark.parametrize(
    ("points", "values", "fixed", "named"),
    [
        (POINTS * [[1], [0]], VALUES, [], r"anis\[0\]"),
        (POINTS, POINTS[0] + VALUES, ROUND, "len_scale"),
        (POINTS, np.random.default_rng(5).normal(size=150), ROUND, "len_scale"),
    ],
    ids=["on a line", "a trend", "white noise"],
)
def test_what_the_data_do_not_show_is_named(points, values, fixed, named):
    with pytest.warns(UserWarning, match=f"do not show.* {named}"):
        field(None, values, points, unbiased=True).fit_model(fixed)


@pytest.mark.filterwarnings("error")
def test_variables_that_never_meet_show_a_correlation_and_no_common_nugget():
    pair = rc.MultiSRF(rc.Coregionalization(["a", "b"], [gs.Exponential(dim=2)]))
    halves = {"a": (POINTS[:, :75], VALUES[:75]), "b": (POINTS[:, 75:], VALUES[75:])}
    table = pair.condition(halves).fit_model(ROUND).fit.parameters
    estimate, error = table.loc["correlation[a, b]"]
    assert "nugget[a, b]" not in table.index
    assert error < 0.2 and abs(estimate - TRUTH.var / TRUTH.sill) < 3 * error


def test_parts_of_a_whole_are_named():
    names, other = ["sand", "pH", "silt", "clay"], np.roll(VALUES, 1)
    soil = rc.MultiSRF(rc.Coregionalization(names, [gs.Exponential(dim=2)]))
    table = [VALUES, np.roll(VALUES, 2), other, 100 - VALUES - other]
    with pytest.raises(ValueError, match=r"\['sand', 'silt', 'clay'\] determine"):
        soil.condition(POINTS, table, unbiased=True).fit_model()


def test_signs_alone_show_a_range():
    sides = {
        "lower": np.where(VALUES > 0, 0, np.nan),
        "upper": np.where(VALUES > 0, np.nan, 0),
    }
    start = gs.Matern(2, 2, [3, 1.2], 0.2, angles=1, nu=1)
    table = field(start, None, **sides).fit_model(["var", "nugget", "nu", *ROUND]).fit
    estimate, error = table.parameters.loc["len_scale"]
    assert abs(estimate - 25) < 3 * error < 25


def test_a_fit_is_that_of_its_model():
    fitted = field().fit_model(ROUND)
    fitted.model.var *= 2
    assert fitted.fit is None


def test_twins_that_differ_need_a_nugget():
    twins = field(None, VALUES, POINTS.round(-1))
    for call in (twins.cross_validate, lambda: twins.fit_model("nugget")):
        with pytest.raises(ValueError, match="Average them"):
            call()


def test_a_forgotten_mean_is_noticed():
    with pytest.warns(UserWarning) as caught:
        field(None, VALUES + 50).fit_model(ROUND)
    assert "unbiased=True" in str(caught[0].message)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: field().fit_model(["range"]),
            "'range', which is no parameter.*len_scale",
        ),
        (lambda: field().fit_model(sill=-1), "sill=-1"),
        (lambda: field().fit_model(sill=[1, 1]), "is no number"),
        (lambda: field(TRUTH).fit_model("var", sill=1), "cannot be met"),
        (
            lambda: field(None, VALUES[:3], POINTS[:, :3]).fit_model(),
            "There are 3 data",
        ),
        (lambda: field(None, 0 * VALUES + 2, unbiased=True).fit_model(), "do not vary"),
        (lambda: field(None, VALUES, 0 * POINTS).fit_model(), "at one place"),
        (lambda: field(gs.Nugget(dim=2, nugget=1)).fit_model(), "nugget alone"),
        (
            lambda: field(None, VALUES, POINTS.round(-1), exact=True).fit_model(),
            "differ",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_nickel_and_zinc_improve_cadmium_in_the_jura():
    table = pd.read_csv(shared_data("jura_pred.csv"))
    points, known = np.array([table.Xloc, table.Yloc]), table[["Cd", "Ni", "Zn"]].copy()
    known.loc[::3, "Cd"] = np.nan

    def members(names):
        model = rc.Coregionalization(names, [gs.Exponential(dim=2)] * 2)
        metals = rc.MultiSRF(model, normalizer=gs.normalizer.LogNormal, seed=1)
        metals = metals.condition(points, known[names], unbiased=True, exact=True)
        return metals.fit_model(ROUND)(points[:, ::3], realizations=400).Cd

    with pytest.warns(UserWarning, match="do not show len_scale_0"):
        alone = members(["Cd"])
    together = members(["Cd", "Ni", "Zn"])
    truth = xr.DataArray(table.Cd[::3].values, dims="point")
    errors = [abs(x.median("realization") - truth).mean() for x in (alone, together)]
    assert errors[1] < 0.8 * errors[0]
    low, high = together.quantile([0.05, 0.95], "realization")
    covered = ((low <= truth) & (truth <= high)).mean()
    assert abs(covered - 0.9) < 3 * np.sqrt(0.9 * 0.1 / truth.size)


@pytest.mark.parametrize("error", [0.0, 0.1])
def test_errors_that_equal_the_nugget_by_chance_stay_errors(error):
    model = gs.Exponential(dim=2, len_scale=20, nugget=error)
    stock = rc.CondSRF(gs.krige.Simple(model, POINTS, VALUES, cond_err=error))
    ours = rc.SRF(model).condition(POINTS, VALUES, cond_err=error)
    fitted = stock.fit_model(fixed=ROUND)
    assert fitted.model == ours.fit_model(fixed=ROUND).model
    lags = (POINTS[:, :, None] - POINTS[:, None]).reshape(2, -1)
    matrix = fitted.model.cov_spatial(lags).reshape(150, 150) + error * np.eye(150)
    expected = multivariate_normal(cov=matrix).logpdf(VALUES)
    assert fitted.fit.log_likelihood == pytest.approx(expected, abs=1e-3)
