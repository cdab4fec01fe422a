"""Predictions at points, beside dense formulas, closed forms and large ensembles."""

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from dense_kriging import between
from scipy import stats

import gstools_rowcol as rc

MODEL = gs.Exponential(dim=2, var=0.7, len_scale=8, nugget=0.3)
RNG = np.random.default_rng(0)
NODES = RNG.uniform(0, 30, (2, 40))
POINTS = np.c_[RNG.uniform(0, 30, (2, 22)), NODES[:, :3]]
NORMAL = RNG.normal(size=25)
SHARES = [0.05, 0.5, 0.9]
MEMBERS = 20_000


def slope(x, y):
    return 0.1 * x


def dense_law(*, nugget=True):
    """That of ordinary kriging, whose data have the nugget as their error."""
    matrix = between(MODEL, POINTS, POINTS) + MODEL.nugget * np.eye(25)
    system = np.block([[matrix, np.ones((25, 1))], [np.ones(25), 0]])
    right = np.vstack([between(MODEL, POINTS, NODES), np.ones(40)])
    weights = np.linalg.solve(system, right)
    variance = MODEL.var + MODEL.nugget * nugget - (weights * right).sum(axis=0)
    return NORMAL @ weights[:25], np.sqrt(variance)


def assert_has_the_law(maps, law, trend=0.0, rtol=1e-9):
    np.testing.assert_allclose(maps.estimate, trend + law.mean(), rtol)
    np.testing.assert_allclose(maps.deviation, law.std(), rtol)
    for share in maps["quantile"].values:
        found = maps.quantiles.sel(quantile=share)
        np.testing.assert_allclose(found, trend + law.ppf(share), 1e-9)
    for limit in maps.threshold.values:
        found = maps.exceedance.sel(threshold=limit)
        np.testing.assert_allclose(found, law.sf(limit - trend), atol=1e-9)


@pytest.mark.parametrize("nugget", [True, False])
def test_without_a_normalizer_the_law_is_that_of_dense_kriging(nugget):
    field = rc.SRF(MODEL, trend=slope).condition(
        POINTS, NORMAL + slope(*POINTS), unbiased=True
    )
    maps = field.predict(NODES, quantiles=SHARES, thresholds=[1, 2.5], nugget=nugget)
    assert_has_the_law(maps, stats.norm(*dense_law(nugget=nugget)), slope(*NODES))


def test_without_the_nugget_exact_data_are_smoothed():
    field = rc.SRF(MODEL).condition(POINTS, NORMAL, unbiased=True, exact=True)
    at_data = field.predict(NODES, thresholds=NORMAL[-1]).isel(point=slice(3))
    np.testing.assert_array_equal(at_data.estimate, NORMAL[-3:])
    np.testing.assert_array_equal(at_data.deviation, 0)
    np.testing.assert_array_equal(at_data.exceedance[0], NORMAL[-3:] > NORMAL[-1])
    maps = field.predict(NODES, quantiles=0.1, thresholds=0, nugget=False)
    assert_has_the_law(maps, stats.norm(*dense_law(nugget=False)))


class OwnLogarithm(gs.normalizer.LogNormal):
    """A user's class, which has no closed form here."""


class Falling(gs.normalizer.Normalizer):
    normalize_range = (0, np.inf)

    def _normalize(self, data):
        return -np.log(data)

    def _denormalize(self, data):
        return np.exp(-data)


@pytest.mark.parametrize(
    ("normalizer", "sign", "rtol"),
    [(gs.normalizer.LogNormal, 1, 1e-9), (OwnLogarithm, 1, 1e-4), (Falling, -1, 1e-4)],
)
def test_a_logarithm_gives_the_lognormal_law(normalizer, sign, rtol):
    values = np.exp(sign * NORMAL) + slope(*POINTS)
    srf = rc.SRF(MODEL, mean=3, normalizer=normalizer, trend=slope)
    field = srf.condition(POINTS, values, unbiased=True)
    maps = field.predict(NODES, quantiles=SHARES, thresholds=[0, 2.5])
    mean, deviation = dense_law()
    law = stats.lognorm(deviation, scale=np.exp(sign * mean))
    assert_has_the_law(maps, law, slope(*NODES), rtol)
    np.testing.assert_allclose(
        maps.quantiles.sel(quantile=0.5), field.kriging_mean(NODES)
    )


def assert_like_the_members(maps, members, states=np.inf):
    """Chains add the noise of so many independent `states`."""
    error = 5 * np.sqrt(1 / members.sizes["realization"] + 1 / states)
    mean, spread = members.mean("realization"), members.std("realization")
    fourth = ((members - mean) ** 4).mean("realization")
    assert (abs(maps.estimate - mean) <= error * spread + 1e-9).all()
    assert (abs(maps.deviation**2 - spread**2) <= error * fourth**0.5 + 1e-9).all()
    above = (members > maps.threshold + 1e-9).mean("realization")
    reach = error * np.sqrt(above * (1 - above) + 1e-4)
    assert (abs(maps.exceedance - above) <= reach).all()
    shares = maps["quantile"]
    reach = error * np.sqrt(shares * (1 - shares))
    assert (
        (members < maps.quantiles - 1e-9).mean("realization") < shares + reach
    ).all()
    assert (
        (members < maps.quantiles + 1e-9).mean("realization") > shares - reach
    ).all()


RAIN = np.maximum(NORMAL, 0).round(2) ** 2
SKEWED = {
    "scores": (rc.NormalScore(np.exp(NORMAL), bounds=(0, np.inf)), np.exp(NORMAL)),
    "Yeo-Johnson": (gs.normalizer.YeoJohnson(lmbda=0.3), 3 * NORMAL),
    "rain": (rc.NormalScore(RAIN, bounds=(0, 9)), RAIN),
}


@pytest.mark.parametrize("name", SKEWED)
@pytest.mark.parametrize("exact", [False, True])
def test_other_normalizers_give_the_law_of_the_members(name, exact):
    normalizer, values = SKEWED[name]
    srf = rc.SRF(MODEL, normalizer=normalizer, seed=1)
    field = srf.condition(POINTS, values, exact=exact)
    nodes = np.c_[NODES, POINTS[:, :6], POINTS[:, :6] + 0.05]
    maps = field.predict(nodes, quantiles=SHARES, thresholds=[0, 1.3, values[2]])
    members = field(nodes, realizations=MEMBERS)
    assert_like_the_members(maps, members, 10_000 if name == "rain" else np.inf)
    if name == "rain" and exact:
        wet = maps.exceedance.sel(threshold=0)[40:46]
        np.testing.assert_allclose(wet, values[:6] > 0, atol=1e-12)


@pytest.mark.parametrize("count", [25, 2])
def test_bounds_give_the_law_of_the_members_for_each_variable(count):
    shape = gs.Spherical(dim=2, len_scale=20)
    model = rc.Coregionalization(["a", "b"], [(shape, [[4, 1.2], [1.2, 0.5]])])
    low = (NORMAL < 0) & (np.arange(25) < 4 * count)
    table = {"a": np.where(low, np.nan, 2 * NORMAL), "b": np.exp(NORMAL / 2)}
    table["b"][5:] = np.nan
    field = rc.MultiSRF(model, normalizer={"b": gs.normalizer.LogNormal}, seed=1)
    field = field.condition(POINTS, table, upper={"a": 0}, unbiased={"a": True})
    nodes = np.c_[NODES, POINTS[:, low] + 0.01]
    maps = field.predict(nodes, quantiles=SHARES, thresholds=[-1, 0, 1.5])
    assert maps.quantiles.dims == ("variable", "quantile", "point")
    members = field(nodes, realizations=MEMBERS // 2).to_dataarray()
    assert_like_the_members(maps, members, 10_000)
    plain = maps.sel(variable="a", drop=True)
    xr.testing.assert_allclose(plain.estimate, field.kriging_mean(nodes).a)
    xr.testing.assert_allclose(plain.deviation**2, field.kriging_variance(nodes).a)


def test_the_limits_cover_their_share_of_data_from_the_model():
    model = gs.Exponential(dim=2, var=0.5, len_scale=1.5, nugget=0.1)
    srf = rc.SRF(model, mean=2, normalizer=gs.normalizer.LogNormal, seed=3)
    axes = [np.arange(0, 600, 10.0)] * 2  # So far apart that they err independently.
    nodes = np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1))
    points = nodes + np.random.default_rng(1).normal(0, 0.5, nodes.shape)
    truth, values = np.split(srf(np.c_[nodes, points]).values, 2)
    maps = srf.condition(points, values).predict(nodes, quantiles=[0.05, 0.95])
    low, high = maps.quantiles.values
    assert abs(np.mean((low < truth) & (truth < high)) - 0.9) < 4 * 0.3 / 60
    errors = ((truth - maps.estimate) / maps.deviation).values
    assert abs(errors.mean()) < 4 / 60


def test_a_normalizer_with_a_pole_has_quantiles_and_no_mean():
    srf = rc.SRF(MODEL, normalizer=gs.normalizer.BoxCox(lmbda=-0.4))
    field = srf.condition(POINTS, np.exp(NORMAL / 3))
    with pytest.warns(UserWarning, match="estimate and the deviation are NaN"):
        maps = field.predict(NODES, quantiles=0.5)
    assert maps.estimate.isnull().all()
    np.testing.assert_allclose(maps.quantiles[0], field.kriging_mean(NODES))


def test_a_kriging_class_of_the_user_gives_its_own_mean():
    class Shifted(gs.krige.Ordinary):
        def __call__(self, *args, **kwargs):
            mean, variance = super().__call__(*args, **kwargs)
            return mean + 1, variance

    field = rc.CondSRF(Shifted(MODEL, POINTS, NORMAL))
    mean, deviation = dense_law()
    maps = field.predict(NODES, quantiles=0.2, thresholds=1)
    assert_has_the_law(maps, stats.norm(mean + 1, deviation), rtol=1e-7)
    with pytest.raises(ValueError, match="kriges in its own way"):
        field.predict(NODES, support=(1, 1))


@pytest.mark.parametrize(
    "normalizer",
    [gs.normalizer.Manly(lmbda=-0.1), gs.normalizer.YeoJohnson(lmbda=2.1)],
    ids=repr,
)
def test_normalizers_whose_range_gstools_misstates_are_undone(normalizer):
    srf = rc.SRF(MODEL, normalizer=normalizer, seed=1)
    field = srf.condition(POINTS, NORMAL, exact=True)
    maps = field.predict(NODES, quantiles=SHARES, thresholds=0.5)
    np.testing.assert_allclose(maps.estimate[:3], NORMAL[-3:])
    assert_like_the_members(maps, field(NODES, realizations=MEMBERS))


@pytest.mark.parametrize(
    "normalizer",
    [gs.normalizer.YeoJohnson(lmbda=2.5), gs.normalizer.Modulus(lmbda=-0.5)],
    ids=repr,
)
def test_an_undeclared_pole_gives_no_finite_nonsense(normalizer):
    field = rc.SRF(MODEL, normalizer=normalizer).condition(POINTS, NORMAL / 3)
    with pytest.warns(UserWarning, match="estimate and the deviation are NaN"):
        assert field.predict(NODES).estimate.isnull().all()
