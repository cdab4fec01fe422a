"""Block kriging, beside dense kriging of fine rules, and beside members."""

from contextlib import ExitStack
from types import SimpleNamespace
from unittest import mock

import geopandas
import gstools as gs
import numpy as np
import pytest
import shapely
import xarray as xr
from dense_cokriging import Datum, conditional, of_table
from dense_kriging import between
from routes import as_for_many_targets
from scipy import stats

import gstools_rowcol as rc
from gstools_rowcol.conditioning.variance import equal_boxes
from gstools_rowcol.prediction import members

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(0, 30, (2, 30))
VALUES = np.sin(POINTS[0] / 5) + 0.3 * RNG.normal(size=30)
MODEL = gs.Spherical(dim=2, len_scale=[20, 12], angles=0.4, nugget=0.2)
MODEL_SHAPE = gs.Spherical(dim=2, len_scale=[20, 12], angles=0.4)
CENTRES = np.c_[RNG.uniform(0, 30, (2, 2)), POINTS[:, 0]]


def in_a_box(centre, sides, count):
    rules = [np.polynomial.legendre.leggauss(count if s else 1) for s in sides]
    axes = [c + s * x / 2 for c, s, (x, _) in zip(centre, sides, rules, strict=True)]
    weights = np.prod(np.meshgrid(*(w for _, w in rules), indexing="ij"), axis=0)
    points = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
    return points, weights.ravel() / weights.sum()


def as_several(model):
    return SimpleNamespace(
        models=[model], sills=np.ones((1, 1, 1)), nugget=np.array([[model.nugget]])
    )


def box(centre, sides, variable=0):
    points, weights = in_a_box(centre, sides, 24 if all(sides) else 200)
    return Datum(variable, points, weights=weights, sample=None if any(sides) else "f")


def assert_kriged(maps, model, data, targets, drifts=(), added=0.0):
    mean, covariance = conditional(model, data, targets, drifts)
    sill = np.max(sum(model.sills) + model.nugget)
    variance = maps.deviation.values.ravel() ** 2
    assert maps.variance_error <= 1e-4
    np.testing.assert_allclose(variance, covariance.diagonal(), atol=1e-4 * sill)
    np.testing.assert_allclose(
        maps.estimate.values.ravel(), mean + added, atol=1e-3 * sill**0.5
    )


def wave(x, y):
    return np.sin(y / 2)


@pytest.mark.parametrize(
    "sides", [(5, 3), (0, 4), ([5, 0, 2], [3, 0, 6]), np.float32([2, 2])], ids=str
)
def test_boxes_have_the_dense_law_with_a_drift_and_a_trend(sides):
    srf = rc.SRF(MODEL, trend=lambda x, y: x**2)
    field = srf.condition(POINTS, VALUES + POINTS[0] ** 2, drift=wave)
    maps = field.predict(CENTRES, support=sides)
    each = np.transpose([np.broadcast_to(side, 3) for side in sides])
    targets = [*map(box, CENTRES.T, each)]
    trend = [x.shares @ x.points[0] ** 2 for x in targets]
    drifts = [(0, lambda x, y: 1.0), (0, wave)]
    data = of_table(POINTS, [VALUES])
    assert_kriged(maps, as_several(MODEL), data, targets, drifts, trend)


def test_lines_polygons_and_points_of_several_variables():
    shapes = [shapely.box(3, 4, 9, 8), shapely.LineString([(20, 5), (20, 14)])]
    shapes += [shapely.Point(7, 20), None]
    parcels = geopandas.GeoSeries(shapes, crs=28992)
    models = [gs.Exponential(dim=2, len_scale=15), gs.Spherical(dim=2, len_scale=9)]
    sills = np.array([[[1, 0.5], [0.5, 0.6]], [[0.3, -0.2], [-0.2, 0.7]]])
    nugget = np.array([[0.2, 0.1], [0.1, 0.2]])
    model = rc.Coregionalization(["a", "b"], [*zip(models, sills, strict=True)], nugget)
    columns = [VALUES, np.where(POINTS[0] < 15, VALUES[::-1], np.nan)]
    table = dict(zip("ab", columns, strict=True))
    maps = rc.MultiSRF(model).condition(POINTS, table).predict(parcels)
    assert (
        maps.estimate[:, 3].isnull().all() and "Amersfoort" in maps.spatial_ref.crs_wkt
    )
    boxes = [((6, 6), (6, 4)), ((20, 9.5), (0, 9)), ((7, 20), (0, 0))]
    targets = [box(*each, i) for i in range(2) for each in boxes]
    plain = SimpleNamespace(models=models, sills=sills, nugget=nugget)
    assert_kriged(maps.isel(point=slice(3)), plain, of_table(POINTS, columns), targets)


def test_boxes_on_the_globe_are_weighted_by_area():
    model = gs.Exponential(latlon=True, len_scale=0.4)
    points = POINTS + np.c_[[55, 0]]
    maps = (
        rc.SRF(model).condition(points, VALUES).predict([[72], [10]], support=(20, 15))
    )
    target = box((72, 10), (20, 15))
    target.weights = target.weights * np.cos(np.radians(target.points[0]))
    assert_kriged(maps, as_several(model), of_table(points, [VALUES]), [target])


@pytest.mark.parametrize(
    ("model", "sides"),
    [
        (MODEL, (1, 1.5)),
        (gs.Exponential(dim=2, len_scale=6), (4, 3)),
        (gs.Spherical(dim=3, len_scale=[20, 12, 6], nugget=0.1), (2, 2, 1.5)),
    ],
)
def test_many_equal_boxes_keep_their_tol_with_a_coarse_rule(model, sides):
    rng = np.random.default_rng(1)
    points = rng.uniform(0, 30, (model.dim, 300))
    values = rc.SRF(model, seed=1)(points).values
    axes = [np.arange(0, 30, side / 2 if model.dim == 2 else side) for side in sides]
    with ExitStack() as stack:
        stack.enter_context(as_for_many_targets())
        stack.enter_context(mock.patch.object(equal_boxes, "_CHEAP_PAIRS", 0))
        field = rc.SRF(model).condition(points, values)
        maps = field.predict(axes, "structured", support=sides)
    some = maps.stack(node=list(maps.dims)).isel(node=slice(None, None, 47))
    offsets, weights = in_a_box(
        np.zeros(model.dim), sides, 40 if model.dim == 2 else 11
    )
    centres = np.array([some[dim] for dim in maps.dims]).T[:25]
    with_data = np.array(
        [between(model, points, x[:, None] + offsets) @ weights for x in centres]
    )
    matrix = between(model, points, points) + model.nugget * np.eye(300)
    solved = np.linalg.solve(matrix, with_data.T).T
    prior = weights @ between(model, offsets, offsets) @ weights
    error = abs(some.deviation[:25] ** 2 - prior + (solved * with_data).sum(axis=1))
    assert error.max() / model.sill <= maps.variance_error <= 1e-4
    np.testing.assert_allclose(some.estimate[:25], solved @ values, atol=2e-3)


def lognormal_blocks(centres, sides, *, nugget):
    """Return the mean and the deviation of each block, in closed form."""
    matrix = between(MODEL, POINTS, POINTS) + MODEL.nugget * np.eye(30)
    for centre in centres.T:
        points, weights = in_a_box(centre, sides, 16)
        with_data = between(MODEL, POINTS, points)
        solved = np.linalg.solve(matrix, with_data)
        covariance = between(MODEL, points, points) - with_data.T @ solved
        variances = covariance.diagonal() + MODEL.nugget * nugget
        means = weights * np.exp(VALUES @ solved + variances / 2)
        yield means.sum(), np.sqrt(means @ np.expm1(covariance) @ means)


@pytest.mark.parametrize("nugget", [True, False])
@pytest.mark.parametrize("several", [False, True])
def test_under_a_normalizer_the_spread_comes_from_members(several, nugget):
    logarithm = gs.normalizer.LogNormal
    field = rc.SRF(MODEL, normalizer=logarithm, seed=1).condition(
        POINTS, np.exp(VALUES)
    )
    if several:
        model = rc.Coregionalization(
            ["a", "b"], [(MODEL_SHAPE, np.eye(2))], 0.2 * np.eye(2)
        )
        field = rc.MultiSRF(model, normalizer={"b": logarithm}, seed=1)
        field = field.condition(POINTS, {"a": VALUES, "b": np.exp(VALUES)})
    options = {"support": (4, 3), "nugget": nugget, "realizations": 5000}
    maps = field.predict(CENTRES, quantiles=0.8, thresholds=1, **options)
    assert (maps.spread_from, maps.realizations) == ("realizations", 5000)
    if several:
        plain = rc.SRF(MODEL).condition(POINTS, VALUES).predict(CENTRES, **options)
        found = maps.deviation.sel(variable="a", drop=True)
        xr.testing.assert_allclose(found, plain.deviation)
        maps = maps.sel(variable="b")
    mean, deviation = np.transpose([*lognormal_blocks(CENTRES, (4, 3), nugget=nugget)])
    np.testing.assert_allclose(maps.estimate, mean, rtol=2e-3)
    # The mean over so small a block is close to lognormal.
    spread = np.sqrt(np.log1p((deviation / mean) ** 2))
    error = np.sqrt((2 + stats.lognorm(spread).stats("k")) / 4 / 5000)
    np.testing.assert_array_less(abs(maps.deviation / deviation - 1), 4 * error)
    expected = mean * np.exp(0.8416 * spread - spread**2 / 2)
    np.testing.assert_allclose(maps.quantiles[0], expected, rtol=0.05)


class OwnLogarithm(gs.normalizer.LogNormal):
    """A user's class, which has no closed form here."""


@pytest.mark.parametrize("at_once", [10_000, 100])
def test_blocks_that_fill_a_grid_are_drawn_on_a_finer_one(at_once):
    x, y = np.arange(8.0, 20, 4), np.arange(18.0, 8, -3)
    kept = np.add.outer(x, y) < 32
    srf = rc.SRF(MODEL, normalizer=OwnLogarithm, trend=lambda x, y: x + y, seed=1)
    field = srf.condition(POINTS, np.exp(VALUES) + POINTS.sum(axis=0))
    options = {"support": (4, 3), "realizations": 3000, "mask": kept}
    with mock.patch.object(members, "_POINTS_AT_ONCE", at_once):
        maps = field.predict([x, y], "structured", **options)
    np.testing.assert_array_equal(maps.estimate.notnull(), kept)
    centres = np.array(np.meshgrid(x, y, indexing="ij"))[:, kept]
    mean, deviation = np.transpose([*lognormal_blocks(centres, (4, 3), nugget=True)])
    found = maps.estimate.values[kept] - centres.sum(axis=0)
    np.testing.assert_allclose(found, mean, rtol=3e-3)
    kurtosis = stats.lognorm(np.sqrt(np.log1p((deviation / mean) ** 2))).stats("k")
    error = np.sqrt((2 + kurtosis) / 4 / 3000)
    assert (abs(maps.deviation.values[kept] / deviation - 1) < 4 * error).all()


def test_blocks_of_rain_have_the_mean_of_their_points():
    rain = np.maximum(VALUES, 0)
    model = gs.Exponential(dim=2, len_scale=10)
    srf = rc.SRF(model, normalizer=rc.NormalScore(rain), seed=1)
    field = srf.condition(POINTS, rain)
    maps = field.predict(CENTRES[:, :1], support=(6, 6), realizations=2000)
    points, weights = in_a_box(CENTRES[:, 0], (6, 6), 12)
    means = field(points, realizations=2000, seed=2).values @ weights
    assert abs(maps.estimate - means.mean()) < 5 * means.std() / 2000**0.5
    assert abs(maps.deviation / means.std() - 1) < 5 * np.sqrt(3 / 2000)


STRIPES = xr.DataArray(
    np.repeat(np.arange(-10, 41) % 7 < 2, 51).reshape(51, 51) * 3.0,
    {"x": np.arange(-10, 41), "y": np.arange(-10, 41)},
)


@pytest.mark.parametrize("normalizer", [None, gs.normalizer.LogNormal])
@pytest.mark.parametrize("role", ["trend", "mean", "drift"])
@pytest.mark.parametrize("as_polygon", [False, True])
def test_a_fine_raster_is_averaged_however_smooth_the_model(
    role, normalizer, as_polygon
):
    model = gs.Gaussian(dim=2, len_scale=300, var=0.1, nugget=0.1)
    stripes = np.interp(POINTS[0], STRIPES.x, STRIPES[:, 0])
    values = np.exp(VALUES / 3) + stripes if role == "trend" else VALUES / 3 + stripes
    values = np.exp(values) if normalizer and role != "trend" else values
    known = {} if role == "drift" else {role: STRIPES}
    field = rc.SRF(model, normalizer=normalizer, seed=1, **known).condition(
        POINTS, values, drift=STRIPES if role == "drift" else None
    )
    where = {"pos": [[12], [12]], "support": (10, 10)}
    if as_polygon:
        where = {"pos": geopandas.GeoSeries([shapely.box(7, 7, 17, 17)])}
    maps = field.predict(**where, quantiles=0.5)
    points = field.predict([np.arange(7.01, 17, 0.02), [9.1, 14.9]], "structured")
    np.testing.assert_allclose(maps.estimate, points.estimate.mean(), rtol=4e-3)
    assert abs(maps.quantiles - maps.estimate) < 0.6 * maps.deviation


def test_the_estimate_of_a_block_does_not_depend_on_the_members():
    model = gs.Exponential(dim=2, len_scale=8, var=3)
    srf = rc.SRF(model, normalizer=gs.normalizer.LogNormal, seed=1)
    field = srf.condition(POINTS, np.exp(2 * VALUES))
    points = field.predict([np.arange(0.05, 20, 0.1)] * 2, "structured").estimate
    expected = points.coarsen(x=50, y=50).mean()
    maps = field.predict(expected, support=(5, 5), realizations=2)
    np.testing.assert_allclose(maps.estimate, expected, rtol=3e-3)
