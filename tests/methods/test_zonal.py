"""Fields on the globe."""

import pickle

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import implied_covariance

import gstools_rowcol as rc

KM = {"latlon": True, "geo_scale": gs.KM_SCALE}
GLOBE = [np.linspace(90, -90, 7), np.arange(-180, 181, 45)]


def chordal(model, points):
    """From the haversine formula, and not from GSTools' coordinates."""
    lat, lon = np.radians(points[:2])
    half = np.sin((lat[:, None] - lat) / 2) ** 2
    half += np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    squares = 4 * model.geo_scale**2 * half
    if model.temporal:
        squares += ((points[2, :, None] - points[2]) / model.anis[-1]) ** 2
    return model.covariance(np.sqrt(squares)) + model.nugget * (
        squares < 1e-20 * model.geo_scale**2
    )


def assert_exact_on(srf, axes, generator="ZonalExpansion"):
    field = srf.structured(axes)
    error = implied_covariance(srf, axes) - chordal(srf.model, gs.generate_grid(axes))
    assert field.generator == generator
    assert np.abs(error).max() <= field.covariance_error * srf.model.var + 1e-12
    assert field.covariance_error <= 1e-8


@pytest.mark.parametrize(
    "model",
    [
        gs.Exponential(len_scale=3000, var=2, nugget=0.3, **KM),
        gs.Gaussian(len_scale=2, latlon=True),
        gs.Spherical(len_scale=5000, **KM) + gs.JBessel(len_scale=900, **KM),
        rc.RandomizedUniform(len_scale=4000, **KM),
    ],
    ids=lambda model: model.name,
)
@pytest.mark.parametrize(
    "axes",
    [
        GLOBE,
        [[47, 90, 51.5, -3], np.arange(350, 375, 5) % 360],
        [[0], [0, 0.7, 1.4]],
        [[1, 2], [9]],
    ],
    ids=["globe", "region", "odd step", "meridian"],
)
def test_zonal_expansion_is_exact(model, axes):
    assert_exact_on(rc.SRF(model), axes)


@given(
    st.lists(st.integers(-90, 90), min_size=1, max_size=5),
    st.integers(1, 9),
    st.booleans(),
)
def test_any_latitudes(latitudes, count, mirrored):
    latitudes = np.r_[latitudes, [-x for x in latitudes] * mirrored]
    srf = rc.SRF(gs.Matern(latlon=True, len_scale=0.7))
    assert_exact_on(srf, [latitudes, 17 + 360 / count * np.arange(count)])


def test_with_time():
    model = gs.Exponential(
        temporal=True, len_scale=3000, anis=[1, 1, 0.001], nugget=0.1, **KM
    )
    assert_exact_on(rc.SRF(model), [[-60, 0, 60, 90], range(0, 360, 90), [0, 1, 4.5]])


@pytest.mark.parametrize("temporal", [False, True])
def test_other_meshes(temporal):
    model = gs.Exponential(temporal=temporal, len_scale=3000, nugget=0.1, **KM)
    axes = [[10, 30, 90], [0, np.pi, 40, 360], [0, 900]][: 2 + temporal]
    assert_exact_on(rc.SRF(model), axes, "DenseFactor")


@pytest.mark.parametrize("generator", ["auto", "RowColumn", "DenseFactor"])
def test_a_pole_and_the_seam_have_one_value(generator):
    srf = rc.SRF(
        gs.Exponential(len_scale=900, nugget=1, **KM), generator=generator, seed=1
    )
    field = srf.structured([x.astype(np.float32) for x in GLOBE], realizations=3).values
    assert np.ptp(field[:, [0, -1]], axis=2).max() == 0
    np.testing.assert_array_equal(field[..., 0], field[..., -1])
    assert np.ptp(field[:, 1, :-1]) > 1
    lazy = srf(realizations=3, chunks={"realization": 2})
    np.testing.assert_allclose(pickle.loads(pickle.dumps(lazy.data)), field, atol=1e-12)


def test_under_stock_gstools():
    model = gs.Exponential(len_scale=900, **KM)
    axes = [np.arange(-60, 61, 20), np.arange(0, 360, 15)]
    stock = gs.SRF(model, generator=rc.ZonalExpansion, seed=1).structured(axes)
    np.testing.assert_allclose(stock, rc.SRF(model, seed=1).structured(axes), atol=1e-9)


def stations(count, seed=0):
    return np.random.default_rng(seed).uniform([47, 6], [55, 15], (count, 2)).T


@pytest.mark.parametrize("on_nodes", [False, True])
def test_many_stations_leave_the_kriging_variance(on_nodes):
    axes = [np.arange(47, 55.01, 0.125), np.arange(6, 15.01, 0.125)]
    points = (
        np.unique(np.round(8 * stations(380)) / 8, axis=1)
        if on_nodes
        else stations(380)
    )
    krige = gs.krige.Ordinary(gs.Spherical(len_scale=570, **KM), points, points[0] / 9)
    field = rc.CondSRF(krige, seed=1)
    members = field.structured(axes, realizations=60)
    assert members.generator == (
        "ZonalExpansion" if on_nodes else "InterpolatedEmbedding"
    )
    mean, variance = krige.structured(axes)
    ratios = ((members - mean) ** 2).mean(["lat", "lon"]) / variance.mean()
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 60**0.5


def test_many_stations_in_time_have_the_variogram():
    model = gs.Exponential(temporal=True, len_scale=300, anis=[1, 1, 0.01], **KM)
    points = np.vstack([np.tile(stations(400), 10), np.repeat(np.arange(10), 400)])
    members = rc.SRF(model, seed=1)(points, realizations=30)
    assert (members.generator, members.covariance_error < 1e-3) == ("RowColumn", True)
    halves = (
        np.mean(np.diff(members.values.reshape(30, 10, 400), axis=1) ** 2, axis=(1, 2))
        / 2
    )
    assert abs(halves.mean() - (1 - np.exp(-1 / 3))) < 4 * halves.std() / 30**0.5


def test_facies_hold_across_the_seam_and_the_poles():
    axes = [np.linspace(-90, 90, 19), np.arange(0, 361, 10)]
    facies = rc.SequentialIndicator(
        gs.Exponential(len_scale=3000, **KM),
        [0.25, 0.5, 0.25],
        forbidden=[(0, 2)],
        cond_pos=[[89, 0, 10], [123, 359, -20]],
        cond_val=[0, 2, 0],
        seed=1,
    )
    members = facies.structured(axes, realizations=40)
    codes = members.values
    assert members.repaired_cells > 100
    assert (codes[:, -1] == 0).all() and np.ptp(codes[:, 0], axis=1).max() == 0
    assert (codes[:, 9, 0] == 2).all() and (codes[..., 0] == codes[..., -1]).all()
    assert max(np.abs(np.diff(codes, axis=k)).max() for k in (1, 2)) == 1
    xr.testing.assert_equal(
        facies(realizations=40, chunks={"realization": 25}), members
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda model: rc.SRF(model)([[135], [35]]),
        lambda model: rc.SRF(model).structured([[0, 135], [35]]),
        lambda model: rc.SRF(model).condition([[135], [35]], [1]),
        lambda model: rc.CondSRF(gs.krige.Simple(model, [[135], [35]], [1]))(
            [[0], [0]]
        ),
        lambda model: rc.SequentialIndicator(
            model, cond_pos=[[135], [35]], cond_val=[1]
        ),
    ],
)
def test_swapped_coordinates_are_refused(call):
    with pytest.raises(ValueError, match=r"135.*\(lat, lon\)"):
        call(gs.Gaussian(latlon=True))


def test_refusals():
    with pytest.raises(ValueError, match="latlon=True"):
        rc.ZonalExpansion(gs.Gaussian(dim=3))
    with pytest.raises(ValueError, match=r"even longitudes\. Use RowColumn"):
        rc.SRF(gs.Gaussian(latlon=True), generator="ZonalExpansion")(stations(5))
