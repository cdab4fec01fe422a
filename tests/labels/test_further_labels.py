"""Labels that locate nothing, scalar coordinates, and arrays of classes."""

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gstools_rowcol as rc

pytestmark = pytest.mark.filterwarnings("error")

X, Y, Z = np.arange(6.0), np.arange(5.0), np.arange(4.0)
MAP = xr.DataArray(np.add.outer(3 * X, Y**2), {"x": X, "y": Y})
CURVED = xr.DataArray(
    MAP.values,
    {
        "x": (("row", "col"), np.add.outer(X, 0.1 * Y)),
        "y": (("row", "col"), np.add.outer(0.02 * X**2, Y)),
    },
    ("row", "col"),
)
STATIONS = MAP.stack(station=("x", "y")).reset_index("station")
BLOCK = gs.Exponential(dim=3, var=0)
IN_TIME = gs.Exponential(spatial_dim=2, temporal=True, var=0)


def as_mean_and_mask(model, array):
    axes = [X[:-1] + 0.3, Y[:-1] + 0.2, Z][: model.dim]
    return rc.SRF(model, mean=array, seed=1).structured(axes, mask=array > 10)


@pytest.mark.parametrize(
    ("model", "array", "labels"),
    [
        (BLOCK, MAP, ["elevation"]),
        (BLOCK, MAP, ["z"]),
        (BLOCK, MAP, ["depth", "height"]),
        (BLOCK, MAP.isel(y=0, drop=True), ["lat", "water_depth"]),
        (BLOCK, xr.DataArray(5 * Z, {"z": Z}), ["easting"]),
        (BLOCK, CURVED, ["elevation"]),
        (BLOCK, CURVED, ["depth", "height"]),
        (IN_TIME, MAP, ["date"]),
        (IN_TIME, CURVED, ["scan_time"]),
        (gs.Exponential(dim=2, var=0), MAP.isel(y=0, drop=True), ["lat"]),
    ],
)
def test_a_label_that_locates_nothing_changes_nothing(model, array, labels):
    expected = as_mean_and_mask(model, array)
    assert 0 < expected.count() < expected.size
    labelled = array.assign_coords(dict.fromkeys(labels, 100 + 3 * array))
    xr.testing.assert_identical(as_mean_and_mask(model, labelled), expected)


def test_heights_still_locate_sections_and_drill_holes():
    depth = np.add.outer(0.1 * X, Y)
    for drift in (0, 0.05):
        east = np.add.outer(X, drift * np.sin(3 * Y))
        dims = ("hole", "sample")
        north = X[:, None] % 2 + drift * np.outer(np.cos(2 * X), Y)
        coords = {"x": (dims, east), "y": (dims, north), "depth": (dims, depth)}
        holes = xr.DataArray(MAP.values, coords, dims)
        below_the_collars = [np.repeat(x[:, 0], 5) for x in (east, north)]
        found = rc.SRF(BLOCK, mean=holes)([*below_the_collars, depth.ravel()])
        np.testing.assert_array_equal(found, MAP.values.ravel())


def test_the_track_of_a_ship_is_located_by_place_too():
    track = xr.DataArray(
        X, {"time": X, "x": ("time", 10 * X), "y": ("time", 0 * X)}, "time"
    )
    assert rc.SRF(IN_TIME, mean=track)([[40], [0], [1]]) == 4


def test_stations_with_a_height_of_another_name_warn():
    stations = STATIONS.assign_coords(elevation=100 + 3 * STATIONS)
    with pytest.warns(UserWarning, match=r"'elevation'.*drop_vars.*rename it to 'z'"):
        as_mean_and_mask(BLOCK, stations)
    as_mean_and_mask(BLOCK, stations.rename(elevation="z"))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_boolean_raster_gives_its_nearest_entry(lazy):
    raster = MAP.x + 0 * MAP.y > 2.5
    raster = raster.chunk() if lazy else raster
    points, values = [[0, 1, 2.4, 2.6, 4], [0, 3, 1, 2, 4]], [1, 1, 1, 7, 7]
    axes = [[2.2, 2.45, 2.55, 2.9], [0.5]]
    model = gs.Exponential(dim=2, len_scale=2)
    field = rc.SRF(model).condition(points, values, drift=raster)
    stock = gs.krige.ExtDrift(model, points, values, [0, 0, 0, 1, 1])
    for mean in (
        field.kriging_mean(axes, "structured"),
        rc.CondSRF(stock).kriging_mean(axes, "structured", ext_drift=raster),
    ):
        np.testing.assert_allclose(mean[:, 0], [1, 1, 7, 7])


@pytest.mark.parametrize("image", [MAP.T, CURVED, STATIONS])
def test_a_slice_in_time_gives_its_date_to_the_data(image):
    days = pd.date_range("2024-05-01", periods=3)
    series = image.expand_dims(time=days) / 30
    srf = rc.SRF(gs.Exponential(spatial_dim=2, temporal=True), time_unit="D")
    errors = 0.1 + image.values / 100
    sliced = srf.condition(series.isel(time=1), cond_err=errors)
    kept = srf.condition(series.isel(time=[1]), cond_err=errors[None])
    xr.testing.assert_identical(
        *(x.kriging_mean([X, Y, days], "structured") for x in (sliced, kept))
    )


def test_a_mask_for_each_member_is_refused_with_the_remedy():
    srf = rc.SRF(gs.Exponential(dim=2), seed=1)
    members = srf.structured([X, Y], realizations=3)
    with pytest.raises(ValueError, match=r"mask has a dim 'realization'.*where\(mask"):
        srf(realizations=3, mask=members > 0)
    assert srf(mask=members[:1] > 0).count() == (members[0] > 0).sum()


def test_a_slice_in_depth_lies_at_its_own_level_beside_a_label():
    layers = (MAP / 30).expand_dims(z=Z).assign_coords(elevation=100 + MAP)
    field = rc.SRF(gs.Exponential(dim=3)).condition(layers.isel(z=2))
    np.testing.assert_allclose(field.kriging_mean(layers)[2], MAP / 30, atol=1e-12)


def test_a_forecast_lies_at_its_valid_time():
    days = pd.date_range("2024-05-01", periods=3)
    start = (), days[0], {"standard_name": "forecast_reference_time"}
    valid = "step", days, {"standard_name": "time"}
    forecast = (
        (MAP / 30).expand_dims(step=3).assign_coords(time=start, valid_time=valid)
    )
    srf = rc.SRF(gs.Exponential(spatial_dim=2, temporal=True), time_unit="D")
    for image in (forecast, forecast.isel(step=[2]), forecast.isel(step=2)):
        mean = srf.condition(image).kriging_mean([X, Y, days[2:]], "structured")
        np.testing.assert_allclose(mean[..., 0], MAP / 30, atol=1e-9)


def test_samples_keep_their_depths_beside_a_scalar_level():
    samples = (STATIONS / 30).assign_coords(depth=STATIONS / 9, z=120)
    field = rc.SRF(gs.Exponential(dim=3)).condition(samples)
    mean = field.kriging_mean([samples.x, samples.y, samples.depth])
    np.testing.assert_allclose(mean, samples, atol=1e-9)


def test_a_label_changes_nothing_in_a_map_that_goes_by_position():
    for dims, mesh in ((("x", "y"), MAP), (("row", "col"), CURVED)):
        bare = xr.DataArray(MAP.values, dims=dims)
        labelled = bare.assign_coords(elevation=100 + 3 * bare)
        mean = rc.SRF(BLOCK, mean=labelled).structured(mesh.expand_dims(z=Z))
        np.testing.assert_array_equal(mean[1], MAP)
