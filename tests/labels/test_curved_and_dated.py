"""Templates with coordinates of several dims, and coordinates that are dates."""

import datetime
import pickle

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import shared_data

import gstools_rowcol as rc

SPHERE = gs.Gaussian(latlon=True, len_scale=300, geo_scale=gs.KM_SCALE)
J, I = np.mgrid[:7, :9]  # noqa: E741
LAT, LON = 40 + J + 0.3 * I, -5 + I - 0.2 * J
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
DIMS = ("j", "i")


def curved(lat="lat", lon="lon", marks=({}, {}), **more):
    coords = {lat: (DIMS, LAT, marks[0]), lon: (DIMS, LON, marks[1]), **more}
    return xr.DataArray(np.zeros(LAT.shape), coords, DIMS)


ROTATED = {
    "j": ("j", np.arange(7.0), {"standard_name": "grid_latitude", "units": "degrees"}),
    "i": ("i", np.arange(9.0), {"standard_name": "grid_longitude", "units": "degrees"}),
}


@pytest.mark.parametrize(
    ("template", "axes"),
    [
        (curved(), None),
        (curved().T, None),
        (curved("XLAT", "XLONG"), None),
        (curved("lat_rho", "lon_rho").to_dataset(name="h"), None),
        (curved("a", "b", (NORTH, EAST), **ROTATED), None),
        (curved().rename(j="y", i="x").assign_coords(y=range(7), x=range(9)), None),
        (curved("a", "b"), ("a", "b")),
        (curved("a", "b").to_dataset(name="h").reset_coords(), ("a", "b")),
    ],
)
def test_curvilinear_grids(template, axes):
    srf = rc.SRF(SPHERE, seed=1)
    expected = srf([LAT, LON]).values.reshape(LAT.shape)
    field = srf.structured(template, axes=axes)
    assert field.dims == tuple(template.dims)
    np.testing.assert_allclose(field.T if field.shape != LAT.shape else field, expected)
    xr.testing.assert_allclose(srf.structured(template, axes=axes, chunks=4), field)
    xr.testing.assert_allclose(pickle.loads(pickle.dumps(srf))(chunks=False), field)


def test_the_brightness_file_gives_its_degrees():
    data = xr.load_dataset(shared_data("toa_brightness_stereographic.nc"))
    field = rc.SRF(SPHERE, seed=1).structured(data)
    assert field.dims == ("y", "x")
    assert np.corrcoef(field[1:].values.ravel(), field[:-1].values.ravel())[0, 1] > 0.98
    for template, axes in ((data.drop_vars(["lat", "lon"]), None), (data, ("y", "x"))):
        with pytest.raises(ValueError, match=r"'y' is a length.*degrees"):
            rc.SRF(SPHERE).structured(template, axes=axes)


def test_unmarked_axes_are_degrees():
    template = xr.Dataset(coords={"y": [40, 41], "x": [0, 1, 2]})
    srf = rc.SRF(SPHERE, seed=1)
    np.testing.assert_array_equal(
        srf.structured(template), srf.structured([[40, 41], range(3)])
    )


def test_terrain_following_heights_and_stations():
    height = xr.DataArray(
        np.sin(J) + np.arange(3)[:, None, None], dims=("layer", "y", "x")
    )
    template = xr.Dataset(coords={"x": range(9), "y": range(7), "z": height})
    srf = rc.SRF(gs.Gaussian(len_scale=[4, 4, 1]), seed=1)
    field = srf.structured(template)
    points = [c.transpose(*field.dims) for c in xr.broadcast(field.x, field.y, field.z)]
    np.testing.assert_allclose(field.values.ravel(), srf(points))

    names = {
        "station": ["b", "a"],
        "face_x": ("station", [1, 5]),
        "face_y": ("station", [2, 3]),
    }
    srf = rc.SRF(gs.Gaussian(dim=2), upscaling="coarse_graining", seed=1)
    volumes = xr.DataArray([0, 12], {"station": ["a", "b"]})
    field = srf.structured(xr.Dataset(coords=names), point_volumes=volumes)
    assert field.dims == ("station",)
    np.testing.assert_allclose(field, srf([[1, 5], [2, 3]]).values * [0.5, 1])


def test_data_and_facies_on_a_curved_grid():
    template, wells = curved(), [[LAT[2, 3] + 0.2, LAT[5, 7]], [LON[2, 3], LON[5, 7]]]
    assert rc.SRF(SPHERE).condition(wells, [1, 2]).structured(template)[5, 7] == 2
    facies = rc.SequentialIndicator(
        gs.Exponential(latlon=True, len_scale=600, geo_scale=gs.KM_SCALE),
        [0.25, 0.5, 0.25],
        forbidden=[(0, 2)],
        cond_pos=wells,
        cond_val=[0, 2],
        mask=template.lat < 48,
        seed=1,
    )
    members = facies.structured(template, realizations=30)
    assert (members[:, 2, 3] == 0).all() and (members[:, 5, 7] == 2).all()
    assert ((members < 0) == (template.lat >= 48)).all()
    inside = members.where(members >= 0)
    assert members.repaired_cells and max(abs(inside.diff(d)).max() for d in DIMS) == 1
    assert facies.plot_map(members).collections


IN_TIME = gs.Gaussian(temporal=True, spatial_dim=1, len_scale=[3, 2])
DATES = pd.date_range("2024-02-27", periods=5, freq="36h")
DAYS = 19780 + 1.5 * np.arange(5)


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        DATES.values.astype("M8[m]"),
        pd.Series(DATES.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        list(DATES.to_pydatetime()),
        xr.date_range("2024-02-27", periods=5, freq="36h", use_cftime=True).values,
        pd.to_timedelta(DAYS, "D"),
    ],
    ids=["pandas", "numpy", "zoned", "python", "cftime", "durations"],
)
@pytest.mark.parametrize("unit", ["D", "24h", datetime.timedelta(1)])
def test_dates_count_as_numbers(times, unit):
    def results(t, **options):
        srf = rc.SRF(IN_TIME, seed=1, **options)
        field = srf.condition([[0.5, 2], t[1:3]], [1, 2])
        return (
            srf.structured([range(4), t]),
            srf([range(5), t]),
            field.structured([range(4), t]),
        )

    for dated, plain in zip(results(times, time_unit=unit), results(DAYS), strict=True):
        np.testing.assert_allclose(dated, plain, atol=1e-9)
        assert dated.time.dtype.kind in "mMO"
    with pytest.raises(TypeError, match="time_unit='D'"):
        results(times)


def test_dated_templates_maps_and_drifts():
    template = xr.Dataset(coords={"time": DATES, "x": range(4)})
    srf = rc.SRF(IN_TIME, upscaling="coarse_graining", time_unit="D", seed=1)
    field = srf.structured(template)
    xr.testing.assert_identical(field.time, template.time)
    assert field.time_unit == "D"
    xr.testing.assert_identical(pickle.loads(pickle.dumps(srf))(), field)
    xr.testing.assert_allclose(srf.post_field(field[::-1]), field)
    wet = xr.DataArray([0, 1], {"time": DATES[[0, -1]]})
    codes = rc.SequentialIndicator(IN_TIME, [1 - wet, wet], time_unit="D").structured(
        template
    )
    assert (codes[0] == 0).all() and (codes[-1] == 1).all()
    series = rc.SRF(gs.Exponential(dim=1), time_unit="h")
    assert (
        series.structured(DATES).size
        == series.structured(template, axes="time").size
        == 5
    )


def test_calendars_do_not_mix():
    noleap = xr.date_range("2024-02-27", periods=3, calendar="noleap").values
    field = rc.SRF(IN_TIME, time_unit="D").condition([[0], noleap[2:]], [7])
    assert field.structured([[0], noleap])[0, 2] == 7
    assert np.diff(field.pos[1]).tolist() == [1, 1]
    with pytest.raises(ValueError, match=r"'standard'.*'noleap'"):
        field.structured([[0], DATES])


@pytest.mark.parametrize("unit", ["M", "Y", "fortnight", 1, "0h"])
def test_bad_time_units(unit):
    with pytest.raises(ValueError, match="no fixed span"):
        rc.SRF(IN_TIME, time_unit=unit)


def test_latitudes_and_longitudes_are_found_among_the_data_variables():
    lat, lon = np.meshgrid(np.arange(30.0, 36), np.arange(-99.0, -92), indexing="ij")
    places = {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}
    numbers = {"y": 4 * np.arange(6), "x": 4 * np.arange(7)}
    bounds = {"lat_bnds": (("y", "x", "side"), np.stack([lat, lat], -1))}
    srf = rc.SRF(gs.Gaussian(latlon=True, len_scale=0.05), seed=1)
    held = srf.structured(xr.Dataset(places, numbers))
    labelled = srf.structured(xr.Dataset(coords={**places, **numbers, **bounds}))
    np.testing.assert_array_equal(held, labelled)


def test_radians_and_the_start_of_a_month_are_refused():
    coords = {
        f"c{name[:3]}": ("cell", [0.1, 0.2], {"standard_name": name, "units": "radian"})
        for name in ("latitude", "longitude")
    }
    with pytest.raises(ValueError, match="radians"):
        rc.SRF(gs.Gaussian(latlon=True)).structured(xr.Dataset(coords=coords))
    with pytest.raises(ValueError, match="no fixed span"):
        rc.SRF(gs.Gaussian(dim=1), time_unit="MS")


def test_stations_in_layers_are_no_neighbours_for_facies():
    wells = xr.Dataset(
        coords={
            "x": ("well", [0.0, 1000, 2000]),
            "y": ("well", [0.0, 0, 0]),
            "z": np.arange(5.0),
        }
    )
    facies = rc.SequentialIndicator(
        gs.Exponential(dim=3, len_scale=20),
        {"a": 0.35, "b": 0.65},
        cond_pos=[[400], [0], [2]],
        cond_val=["a"],
        seed=1,
    )
    share = (facies.structured(wells, realizations=400).isel(well=0, z=2) == 0).mean()
    assert abs(share - 0.35) < 4 * np.sqrt(0.35 * 0.65 / 400)


def test_facies_are_the_same_along_a_dim_that_moves_no_node():
    lat, lon = np.meshgrid(
        np.linspace(30, 40, 20), np.linspace(-100, -90, 25), indexing="ij"
    )
    dims = "Time", "south_north", "west_east"
    wrf = xr.Dataset(coords={"XLAT": (dims, [lat] * 3), "XLONG": (dims, [lon] * 3)})
    codes = rc.SequentialIndicator(
        gs.Exponential(latlon=True, len_scale=0.05),
        {"a": 0.35, "b": 0.3, "c": 0.35},
        forbidden=[("a", "c")],
        cond_pos=[[35, 35.1], [-95, -93]],
        cond_val=["a", "c"],
        seed=1,
    ).structured(wrf, realizations=30)
    assert (codes == codes.isel(Time=0)).all()
    assert (codes.isel(south_north=9, west_east=12) == 0).all()


@pytest.mark.parametrize(("unit", "seconds"), [("ms", 1e-3), ("s", 1), ("min", 60)])
def test_parts_of_a_second_count_in_the_unit_of_the_model(unit, seconds):
    milliseconds = np.array([0, 250, 1500, 2750])
    model = gs.Gaussian(spatial_dim=1, temporal=True, len_scale=[3, 2 / seconds])
    srf = rc.SRF(model, seed=1, time_unit=unit)
    dated = srf.structured([range(4), milliseconds.astype("M8[ms]")])
    plain = srf.structured([range(4), milliseconds / 1000 / seconds])
    np.testing.assert_allclose(dated.values, plain.values, atol=1e-9)


def test_an_array_over_a_multiindex_goes_by_its_labels():
    labels = {"j": J[:, 0], "i": I[0]}
    mean = xr.DataArray(10.0 * J + I, labels, DIMS)
    cells = mean.assign_coords(x=(DIMS, LON), y=(DIMS, LAT)).stack(cell=DIMS)
    flat = gs.Gaussian(dim=2, var=0)
    for given in mean[::-1].stack(cell=DIMS), mean.stack(cell=DIMS[::-1]):
        np.testing.assert_array_equal(rc.SRF(flat, mean=given).structured(cells), cells)
    others = mean.assign_coords(j=mean.j + 1).stack(cell=DIMS)
    with pytest.raises(ValueError, match="has no value at cell="):
        rc.SRF(flat, mean=others).structured(cells)


def test_pickled_facies_keep_the_calendar_of_their_data():
    days = xr.date_range("2000", periods=3, calendar="360_day", use_cftime=True)
    model = gs.Gaussian(temporal=True, spatial_dim=1, len_scale=3)
    facies = rc.SequentialIndicator(
        model, [0.5, 0.5], cond_pos=[[0, 1, 2], days], cond_val=[0, 0, 0], time_unit="D"
    )
    with pytest.raises(ValueError, match="calendar"):
        pickle.loads(pickle.dumps(facies)).structured(
            [np.arange(3.0), pd.date_range("2000", periods=3)]
        )
