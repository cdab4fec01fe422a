"""Axes, points and templates as users hold them."""

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import shared_data

import gstools_rowcol as rc

X, Y = np.arange(6.0), np.arange(4.0) * 2


@pytest.fixture
def srf():
    return rc.SRF(rc.RotatedGaussian(len_scale=[20, 8], angles=0.5, nugget=0.1), seed=1)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda a: a.astype(int),
        lambda a: a.astype(np.uint8),
        lambda a: a.astype(">f4"),
        lambda a: a[:, None],
        lambda a: pd.Series(a, index=a[::-1] + 5),
        lambda a: pd.Series(a, dtype="Int64"),
        pd.Index,
        xr.DataArray,
        np.ma.array,
    ],
)
def test_containers_give_the_same_field(srf, convert):
    xr.testing.assert_equal(
        srf.structured([convert(X), convert(Y)]), srf.structured([X, Y])
    )
    xr.testing.assert_equal(srf([convert(X), convert(X)]), srf([X, X]))


@pytest.mark.parametrize("pos", [X, [X], list(X), X[None], X[:, None], pd.Series(X)])
@pytest.mark.parametrize("mesh_type", ["structured", "unstructured"])
def test_1d_needs_no_list(pos, mesh_type):
    srf = rc.SRF(gs.Gaussian(dim=1, len_scale=5), seed=1)
    np.testing.assert_allclose(srf(pos, mesh_type=mesh_type), srf.structured([X]))


@pytest.mark.parametrize(
    "x",
    [
        [0, np.nan, 2],
        pd.Series([0, None, 2], dtype="Float64"),
        np.ma.masked_equal([0, 9, 2], 9),
    ],
)
def test_missing_points_give_nan_and_leave_the_others(srf, x):
    field = srf([x, [1, 1, 3]])
    assert np.isnan(field[1])
    np.testing.assert_allclose(field[[0, 2]], srf([[0, 2], [1, 3]]))


def test_later_changes_to_the_input_do_no_harm(srf):
    x = X.copy()
    field = srf.structured([x, Y])
    x += 100
    xr.testing.assert_identical(srf(), field)


def test_float32_axes_even_to_rounding_are_even(srf):
    x = np.float32(5e5) + np.float32(2.1) * np.arange(200, dtype=np.float32)
    assert np.ptp(np.diff(x)) > 0
    srf.model.nugget = 0
    field = srf.structured([x, Y])
    np.testing.assert_array_equal(field.x, x)
    even = np.linspace(float(x[0]), float(x[-1]), x.size)
    np.testing.assert_allclose(field, srf.structured([even, Y]), atol=1e-12)


def test_uneven_float32_axes_are_left_alone(srf):
    x = 5e6 + np.array([0, 1, 3, 4])
    xr.testing.assert_equal(srf.structured([np.float32(x), Y]), srf.structured([x, Y]))


@pytest.mark.parametrize(
    ("mesh_type", "pos", "message"),
    [
        ("structured", [X, Y, X], "3 coordinate.*dim=2"),
        ("structured", X, "1 coordinate.*dim=2"),
        ("structured", [X, []], "'y' is empty"),
        ("structured", [[0, np.nan], Y], "'x' holds nan"),
        ("structured", np.meshgrid(X, Y), "meshgrid"),
        ("structured", [pd.date_range("2000", periods=3), Y], "time_unit"),
        ("structured", [["a"], Y], "real numbers"),
        ("structured", {"x": X, "y": Y}, "dict"),
        ("unstructured", np.zeros((5, 2)), r"\(5, 2\).*transpose"),
        ("unstructured", [(0, 1), (2, 3), (4, 5)], "transpose"),
        ("unstructured", pd.DataFrame({"x": X, "y": X}), "transpose"),
        ("unstructured", [X, Y], r"\[6, 4\].*structured"),
        ("unstructured", [[], []], "empty"),
        ("unstructured", [[np.inf], [0]], "infinite"),
        ("grid", [X, Y], "mesh_type='grid'"),
        ("unstructured", None, "no positions"),
    ],
)
def test_bad_positions(srf, mesh_type, pos, message):
    with pytest.raises((ValueError, TypeError), match=message):
        srf(pos, mesh_type=mesh_type)


@pytest.mark.parametrize("mesh_type", ["structured", "unstructured"])
def test_default_dim_of_gstools_is_named(mesh_type):
    with pytest.raises(ValueError, match=r"dim=2.*default to dim=3"):
        rc.SRF(gs.Gaussian())([X, X], mesh_type=mesh_type)


def template(x="x", y="y", x_attrs=None, y_attrs=None):
    coords = {"time": [0, 1], y: (y, Y[::-1], y_attrs), x: (x, X, x_attrs)}
    return xr.DataArray(np.zeros((2, 4, 6)), dims=("time", y, x), coords=coords)


@pytest.mark.parametrize(
    "grid",
    [
        template(),
        template("LON", "Latitude"),
        template("easting", "northing"),
        template("a", "b", {"axis": "X"}, {"standard_name": "projection_y_coordinate"}),
        template("y", "x", {"units": "degrees_east"}, {"axis": "Y"}),
    ],
)
@pytest.mark.parametrize("as_dataset", [False, True])
def test_template_is_matched_by_meaning(srf, grid, as_dataset):
    field = srf.structured(
        grid.to_dataset(name="v") if as_dataset else grid, realizations=2
    )
    assert field.dims == ("realization", *grid.dims[1:])
    xr.testing.assert_identical(field.coords[grid.dims[1]], grid.coords[grid.dims[1]])
    np.testing.assert_allclose(
        field[0], srf.structured([X, Y]).values.T[::-1], atol=1e-12
    )


def test_template_with_named_axes(srf):
    with pytest.raises(ValueError, match=r'axes=\("a", "b"\)'):
        srf.structured(template("p", "q"))
    field = srf.structured(template("p", "q"), axes=("p", "q"))
    np.testing.assert_array_equal(field, srf.structured(template()))
    assert srf.transform("lognormal").dims == ("y", "x")


def test_template_with_coordinates_beside_its_dims(srf):
    coords = {"east": ("j", X, {"axis": "X"}), "y": ("i", Y[::-1])}
    field = srf.structured(xr.DataArray(np.zeros((4, 6)), coords, ("i", "j")))
    np.testing.assert_array_equal(field, srf.structured(template()))


@pytest.mark.parametrize(
    ("grid", "axes", "message"),
    [
        (template().drop_vars("x"), None, "no coordinate values"),
        (template().expand_dims(lon=[0]), None, "matches"),
        (template(), ("x", "x"), "different dims"),
        (template(), ("x",), "2 different dims"),
        (template(), ("x", "w"), "'w'"),
        ([X, Y], ("x", "y"), "template"),
    ],
)
def test_bad_templates(srf, grid, axes, message):
    with pytest.raises(ValueError, match=message):
        srf.structured(grid, axes=axes)


def round_trips(field, folder):
    for engine in ("netcdf4", "scipy"):
        field.to_netcdf(folder / f"{engine}.nc", engine=engine)
        yield xr.load_dataarray(folder / f"{engine}.nc", engine=engine)
    field.to_zarr(folder / "field.zarr", consolidated=False)
    yield xr.open_zarr(folder / "field.zarr", consolidated=False)[field.name].load()


@pytest.mark.parametrize("seed", [1, 2**40, None])
def test_result_survives_files(srf, seed, tmp_path):
    field = srf.structured(template(), seed=seed, realizations=2)
    for read in round_trips(field, tmp_path):
        xr.testing.assert_identical(read, field)


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_brightness_file(decode_coords, tmp_path):
    path = shared_data("toa_brightness_stereographic.nc")
    data = xr.load_dataset(path, decode_coords=decode_coords)
    srf = rc.SRF(rc.RotatedGaussian(len_scale=[8e5, 2e5], angles=0.6), seed=1)
    field = srf.structured(data)
    assert field.dims == ("y", "x")
    assert "units" not in field.attrs
    assert field[field.attrs["grid_mapping"]].attrs == data.stereographic.attrs
    for name in ("x", "y", "lat", "lon"):
        xr.testing.assert_identical(field[name].variable, data[name].variable)
    np.testing.assert_array_equal(srf.structured(data["data"]), field)
    for read in round_trips(field, tmp_path):
        xr.testing.assert_identical(read, field)
