"""Normalizers and kriging classes of GSTools' own making, and slips that warn."""

import warnings

import gstools as gs
import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.stats import norm

import gstools_rowcol as rc

ZINC = np.random.default_rng(0).lognormal(6, 0.7, 60)
POINTS = np.random.default_rng(1).uniform(0, 50, (2, 60))
AXES = [np.arange(0, 50, 5)] * 2
MODEL = gs.Exponential(dim=2, len_scale=9)


class Shifted(gs.Krige):
    def __call__(self, *args, secondary_data=0, **kwargs):
        mean, variance = super().__call__(*args, **kwargs)
        return mean + secondary_data, variance


@pytest.mark.parametrize("module", ["gstools_extras", "gstools.cokriging.base"])
def test_a_kriging_class_keeps_its_overrides_in_any_module(module, monkeypatch):
    monkeypatch.setattr(Shifted, "__module__", module)
    own, plain = (
        rc.CondSRF(kind(MODEL, POINTS, ZINC), seed=1) for kind in (Shifted, gs.Krige)
    )
    np.testing.assert_allclose(
        own.structured(AXES, secondary_data=5), plain.structured(AXES) + 5
    )
    np.testing.assert_allclose(
        own.kriging_mean(secondary_data=2), plain.kriging_mean() + 2
    )
    with pytest.raises(TypeError, match="secondary_data"):
        plain.structured(AXES, secondary_data=5)


class Centred(gs.normalizer.Normalizer):
    def _denormalize(self, data):
        return data - data.mean()


class Cubed(gs.normalizer.Normalizer):
    def _denormalize(self, data):
        return data**3


def test_a_normalizer_sees_each_field_whole():
    model, axes = gs.Gaussian(dim=2, len_scale=300), [range(700)] * 2
    raw = rc.SRF(model, seed=1).structured(axes, realizations=2)
    srf = rc.SRF(model, normalizer=Centred, seed=1)
    for chunks in (None, {"realization": 1}):
        centred = srf.structured(axes, realizations=2, chunks=chunks)
        np.testing.assert_allclose(centred, raw - raw.mean(["x", "y"]), atol=1e-12)
    with pytest.raises(ValueError, match="depends on the others"):
        srf.structured(axes, chunks=400)
    srf.normalizer = Cubed
    np.testing.assert_allclose(
        srf.structured(axes, chunks=400), raw[0] ** 3, atol=1e-11
    )


def test_normal_score_is_a_normalizer_of_gstools():
    assert rc.NormalScore(data=ZINC) == rc.NormalScore(ZINC)
    scores = rc.NormalScore(ZINC, bounds=(0, np.inf))
    between = np.linspace(1, 2 * ZINC.max(), 200_001)
    density = scores.derivative(between) * norm.pdf(scores.normalize(between))
    assert trapezoid(density, between) == pytest.approx(1, abs=2e-3)
    # A table fits its own samples at least as well as the law that made them.
    assert (
        0
        < scores.loglikelihood(ZINC) - gs.normalizer.LogNormal().loglikelihood(ZINC)
        < 60
    )


def test_a_fit_by_kriging_keeps_each_weight_with_its_sample():
    values, weights = np.r_[np.nan, ZINC[1:]], np.linspace(1, 9, 60)
    scores = rc.NormalScore(values, weights)
    gs.krige.Simple(MODEL, POINTS, values, normalizer=scores, fit_normalizer=True)
    assert scores == rc.NormalScore(values, weights)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (ZINC, {"var": ZINC.var()}, "var=1"),
        (ZINC / 1e4, {"var": ZINC.var() / 1e8}, "var=1"),
        (ZINC, {"mean": ZINC.mean()}, "Leave mean out"),
    ],
)
def test_moments_of_the_samples_in_place_of_the_scores(values, options, message):
    model = gs.Exponential(dim=2, len_scale=9, var=options.get("var", 1))
    srf = rc.SRF(model, options.get("mean", 0), rc.NormalScore(values))
    for field in (srf, srf.condition(POINTS, values)):
        with pytest.warns(UserWarning, match=message):
            field.structured(AXES)


def test_a_linear_variogram_of_scores_is_no_slip():
    srf = rc.SRF(
        gs.Exponential(dim=2, var=100, len_scale=5000), normalizer=rc.NormalScore(ZINC)
    )
    with warnings.catch_warnings(action="error"):
        srf.condition(POINTS, ZINC).structured(AXES)


def test_the_logarithm_of_a_zero():
    with pytest.warns(UserWarning, match=r"-inf in 1 place"):
        field = rc.SRF(MODEL).condition(POINTS, np.r_[-np.inf, np.log(ZINC[1:])])
    assert field.structured(AXES).data_count == 59


def test_the_plot_of_a_nested_model_names_the_coordinate_axes():
    model = rc.Nested(gs.Spherical(dim=2, anis=0.3, angles=1))
    for ax, count in ((model.plot(), 2), (model.plot("vario_axis", axis=1), 1)):
        labels = [text.get_text() for text in ax.get_legend().get_texts()]
        assert len(labels) == count
        assert "along coordinate axis 1" in labels[-1]


WELLS, NODES = [[0, 4, 9, 15], [3, 8, 1, 7]], [[2, 30], [5, 30]]
HEADS = np.array([109.2, 110.5, 111.1, 109.9])
UNIT = gs.Exponential(dim=2, len_scale=5)
TWO = rc.Coregionalization(["a", "b"], [(UNIT, [[1, 20], [20, 900]])])


@pytest.mark.parametrize(
    "job",
    [
        lambda: rc.SRF(UNIT).condition(WELLS, HEADS)(NODES),
        lambda: rc.SRF(UNIT).condition(WELLS, HEADS).cross_validate(),
        lambda: rc.CondSRF(gs.krige.Simple(UNIT, WELLS, HEADS)).kriging_mean(NODES),
        lambda: rc.MultiSRF(TWO).condition(WELLS, {"a": HEADS, "b": HEADS})(NODES),
    ],
)
def test_data_far_from_a_known_mean_warn(job):
    with pytest.warns(UserWarning, match=r"average 110.2.* mean 0 .*unbiased") as seen:
        job()
    assert len(seen) == 1


@pytest.mark.filterwarnings("error")
def test_a_mean_that_is_near_or_unknown_does_not_warn():
    assert rc.SRF(UNIT, 108).condition(WELLS, HEADS).kriging_mean(NODES)[1] < 109
    assert rc.SRF(UNIT).condition(WELLS, HEADS, unbiased=True)(NODES).min() > 100
    wide = rc.Nonstationary(UNIT, var=lambda x, y: 1e4 + x)
    assert rc.SRF(wide).condition(WELLS, HEADS).kriging_mean(NODES)[0] > 50
    assert rc.SRF(UNIT).condition(WELLS, upper=HEADS)(NODES).max() < 100


def test_errors_in_the_units_of_the_data_warn_with_a_remedy_that_works():
    srf = rc.SRF(UNIT, 4.7, gs.normalizer.LogNormal)
    with pytest.warns(UserWarning, match=r"cond_err is about 2500.*derivative"):
        srf.condition(WELLS, HEADS, 2500)(NODES)
    with warnings.catch_warnings(action="error"):
        errors = 2500 * srf.normalizer.derivative(HEADS) ** 2
        np.testing.assert_allclose(errors, 2500 / HEADS**2)
        srf.condition(WELLS, HEADS, errors)(NODES)
