"""`drift=`, and `condition` on a conditioned field, beside GSTools' kriging."""

import itertools
import pickle
import warnings

import gstools as gs
import numpy as np
import pytest
import xarray as xr

import gstools_rowcol as rc

MODEL, AXES = gs.Exponential(dim=2, len_scale=6), [np.arange(14.0), np.arange(10.0)]
POINTS = np.random.default_rng(0).uniform(0, 9, (2, 20))
VALUES = np.random.default_rng(1).normal(size=20)
HEIGHT = xr.DataArray(np.sin(AXES[0][:, None]) * AXES[1], {"x": AXES[0], "y": AXES[1]})


def wave(x, y):
    return np.cos(x + y)


def test_polynomials_functions_and_rasters():
    field = rc.SRF(MODEL).condition(
        POINTS, VALUES, drift=["linear", wave, HEIGHT.T[::-1]]
    )
    at_data = HEIGHT.interp(x=("p", POINTS[0]), y=("p", POINTS[1])).values
    functions = [lambda x, y: x, lambda x, y: y, wave]
    krige = gs.Krige(MODEL, POINTS, VALUES, functions, ext_drift=at_data)
    mean, variance = krige.structured(AXES, ext_drift=HEIGHT.values.ravel())
    field = pickle.loads(pickle.dumps(field))
    np.testing.assert_allclose(field.kriging_mean(AXES, "structured"), mean, atol=1e-9)
    np.testing.assert_allclose(
        field.kriging_variance(AXES, "structured"), variance, atol=1e-9
    )


def test_a_quadratic_drift_far_from_the_origin_under_a_nested_model():
    srf = rc.SRF(rc.Nested(MODEL, gs.Spherical(dim=2, len_scale=[9, 2])))
    means = [
        srf.condition(POINTS + shift, VALUES, drift="quadratic").kriging_mean(
            [x + shift for x in AXES], "structured"
        )
        for shift in (0, 5e6)
    ]
    np.testing.assert_allclose(*means, atol=1e-6)


def test_a_drift_in_chunks():
    field = rc.SRF(MODEL, generator="RowColumn", seed=1).condition(
        POINTS, VALUES, drift=HEIGHT
    )
    np.testing.assert_allclose(
        field.structured(AXES, chunks={"x": 5}), field.structured(AXES), atol=1e-9
    )


@pytest.mark.parametrize("stock", [False, True])
def test_data_in_two_calls_are_those_of_one(stock):
    srf, first = rc.SRF(MODEL, seed=1), (POINTS[:, :12], VALUES[:12])
    field = srf.condition(*first, drift="linear")
    if stock:
        field = rc.CondSRF(gs.krige.Universal(MODEL, *first, "linear"), seed=1)
    both = field.condition(POINTS[:, 12:], VALUES[12:], 0.1)
    one = srf.condition(POINTS, VALUES, np.repeat([0, 0.1], [12, 8]), drift="linear")
    np.testing.assert_allclose(both.structured(AXES), one.structured(AXES), atol=1e-9)
    assert field.structured(AXES).data_count == 12
    with pytest.raises(ValueError, match="several calls"):
        both.krige.set_condition(cond_val=VALUES)


@pytest.mark.parametrize("drift", ["cubic", VALUES, 2])
def test_a_drift_without_a_value_on_the_mesh(drift):
    with pytest.raises(ValueError, match="drift holds"):
        rc.SRF(MODEL).condition(POINTS, VALUES, drift=drift)


def test_a_datum_beyond_the_raster():
    field = rc.SRF(MODEL).condition(
        np.c_[POINTS, [40, 3]], np.r_[VALUES, 1], drift=HEIGHT
    )
    with pytest.raises(ValueError, match=r"\(40, 3\).*drift must be finite"):
        field.structured(AXES)


def test_a_bound_that_every_value_meets_leaves_a_drift_as_it_is():
    logs = gs.normalizer.LogNormal
    points, values = np.c_[POINTS, [40, 40]], np.exp(np.r_[VALUES, np.nan])
    krige = gs.krige.Universal(MODEL, POINTS, values[:-1], "linear", normalizer=logs)
    expected = krige.structured(AXES)[0]
    options = {"lower": 0, "drift": "linear"}
    alone = rc.SRF(MODEL, normalizer=logs).condition(points, values, **options)
    np.testing.assert_allclose(alone.kriging_mean(AXES, "structured"), expected)
    pair = rc.Coregionalization(["a", "b"], [(MODEL, [[1, 0.5], [0.5, 1]])])
    both = rc.MultiSRF(pair, normalizer=logs()).condition(
        points, {"a": values}, **options
    )
    np.testing.assert_allclose(both.kriging_mean(AXES, "structured").a, expected)


@pytest.mark.parametrize("order", ["linear", "quadratic"])
def test_more_data_for_universal_kriging_far_from_the_origin(order):
    shift, targets = np.array([[5e5], [5.5e6]]), np.array(gs.generate_grid(AXES))
    first = gs.krige.Universal(MODEL, (POINTS + shift)[:, 1:], VALUES[1:], order)
    field = rc.CondSRF(first).condition((POINTS + shift)[:, :1], VALUES[:1])
    found = pickle.loads(pickle.dumps(field)).kriging_mean(targets + shift)
    expected = gs.krige.Universal(MODEL, POINTS, VALUES, order)(targets)[0]
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("drift", "unbiased", "message"),
    [(3, True, "polynomial of 9 terms"), ([wave], False, "unbiased=False")],
)
def test_more_data_for_a_drift_that_condition_lacks(drift, unbiased, message):
    field = rc.CondSRF(gs.Krige(MODEL, POINTS, VALUES, drift, unbiased=unbiased))
    with pytest.raises(ValueError, match=message):
        field.condition([[12.0], [3.0]], [1.0])


def test_edited_data_survive_more_data_and_a_pickle():
    gap = np.r_[np.nan, VALUES[1:10]]
    field = rc.SRF(MODEL).condition(POINTS[:, :10], gap)
    field = field.condition(POINTS[:, 10:], VALUES[10:])
    field.krige.cond_val = -VALUES[1:]
    field.krige.cond_pos += 0.25
    for each in pickle.loads(pickle.dumps(field)), field.condition([[30], [3]], [0]):
        found = each.kriging_mean(POINTS[:, 1:] + 0.25)
        np.testing.assert_allclose(found, -VALUES[1:], atol=1e-9)


GLOBE = gs.Exponential(latlon=True, len_scale=0.1)
STATIONS = np.random.default_rng(0).uniform(-8, 8, (2, 12)) + np.c_[[50, 0]]
READINGS = np.sin(STATIONS[0]) + 0.3 * STATIONS[1]


@pytest.mark.parametrize("drift", ["linear", "quadratic"])
@pytest.mark.parametrize("middle", [0, 180, 100])
def test_a_polynomial_on_the_globe_knows_no_turn(drift, middle):
    nodes = np.array([[50, 45, 58.0], [-5, 9, 0]])
    stock = gs.krige.Universal(GLOBE, STATIONS, READINGS, drift)
    expected = stock(nodes, return_var=False)
    turns = (lambda x: x, lambda x: x % 360, lambda x: (x + 180) % 360 - 540)
    for of_data in turns:
        data = [STATIONS[0], of_data(STATIONS[1] + middle)]
        ours = rc.SRF(GLOBE).condition(data, READINGS, drift=drift)
        theirs = rc.CondSRF(gs.krige.Universal(GLOBE, data, READINGS, drift))
        for of_mesh, field in itertools.product(turns, (ours, theirs)):
            mean = field.kriging_mean([nodes[0], of_mesh(nodes[1] + middle)])
            np.testing.assert_allclose(mean, expected, atol=1e-6)


def test_a_polynomial_has_one_value_at_a_pole():
    field = rc.SRF(GLOBE).condition(STATIONS, READINGS, drift="linear")
    assert np.ptp(field.kriging_mean([[90], [0, 90, 200]], "structured").values) < 1e-9


@pytest.mark.parametrize("name", ["mean", "trend", "drift"])
def test_a_function_that_tells_turns_apart_warns(name):
    def kriged(function, longitudes):
        prior = {} if name == "drift" else {name: function}
        drift = function if name == "drift" else None
        field = rc.SRF(GLOBE, **prior).condition(STATIONS, READINGS, drift=drift)
        return field.kriging_mean([[50], longitudes], "structured")

    with pytest.warns(UserWarning, match=f"function of the {name} gives one place"):
        kriged(lambda lat, lon: 0.3 * lon, [355])
    with warnings.catch_warnings(action="error"):
        kriged(lambda lat, lon: 0.3 * lon, np.arange(-180, 181, 10))
        kriged(lambda lat, lon: np.sin(np.radians(lon)), [355])
