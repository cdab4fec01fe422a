"""Predictions on every kind of mesh, in chunks and in files, and their bad input."""

from unittest import mock

import flopy
import geopandas
import gstools as gs
import meshio
import numpy as np
import pandas as pd
import pytest
import rioxarray
import shapely
import xarray as xr

import gstools_rowcol as rc
from gstools_rowcol.conditioning import moments

MODEL = gs.Exponential(dim=2, len_scale=8, nugget=0.1)
MODEL_SHAPE = gs.Exponential(dim=2, len_scale=8)
POINTS = np.c_[np.random.default_rng(0).uniform(0, 30, (2, 20)), [4, 6]]
VALUES = np.exp(np.sin(POINTS[0] / 4))
GRID = xr.DataArray(
    np.zeros((12, 15)), {"y": np.arange(22.0, -1, -2), "x": np.arange(0.0, 30, 2)}
).rio.write_crs(28992)
LEVELS = {"quantiles": [0.9, 0.1], "thresholds": 1.5}


def field_of(normalizer=gs.normalizer.LogNormal, model=MODEL):
    srf = rc.SRF(model, normalizer=normalizer, trend=lambda x, y: x / 200, seed=1)
    return srf.condition(POINTS, VALUES, exact=True, drift="linear")


def assert_as_at_points(field, maps):
    flat = maps.stack(node=maps.estimate.dims) if maps.estimate.ndim > 1 else maps
    points = [flat[name].values for name in "xyz"[: field.dim]]
    for name, expected in field.predict(points).items():
        np.testing.assert_allclose(flat[name], expected, atol=1e-9)


def test_a_template_keeps_its_labels_and_goes_to_files(tmp_path):
    maps = field_of().predict(GRID, **LEVELS)
    assert maps.quantiles.dims == ("quantile", "y", "x")
    assert list(maps) == ["estimate", "deviation", "quantiles", "exceedance"]
    assert_as_at_points(field_of(), maps)
    for engine in ("netcdf4", "h5netcdf", "scipy"):
        maps.to_netcdf(path := tmp_path / f"{engine}.nc", engine=engine)
        xr.testing.assert_identical(xr.load_dataset(path, engine=engine), maps)
    maps.quantiles.rio.to_raster(tmp_path / "limits.tif")
    with rioxarray.open_rasterio(tmp_path / "limits.tif") as read:
        assert read.rio.crs.to_epsg() == 28992
        np.testing.assert_array_equal(read, maps.quantiles)
    again = field_of().predict(maps.sel(quantile=0.9, threshold=1.5), **LEVELS)
    xr.testing.assert_identical(again, maps)


def test_several_variables_go_to_files_with_their_names(tmp_path):
    model = rc.Coregionalization(["1", "Zn"], [(MODEL_SHAPE, [[1, 0.5], [0.5, 1]])])
    maps = rc.MultiSRF(model).condition(POINTS, {"1": VALUES}).predict(GRID, **LEVELS)
    maps.to_netcdf(tmp_path / "maps.nc")
    read = xr.load_dataset(tmp_path / "maps.nc")
    xr.testing.assert_identical(read, maps)
    assert read["variable"].values.tolist() == ["1", "Zn"]


@pytest.mark.parametrize("support", [None, (2, 3), "varying"])
def test_chunks_windows_and_masks_change_nothing(support):
    field = field_of(None if support else gs.normalizer.LogNormal)
    support = (2, 2 + GRID.y // 12) if support == "varying" else support
    whole = field.predict(GRID, support=support, **LEVELS)
    mask = GRID.x + GRID.y < 30
    with mock.patch.object(moments, "_TARGETS_AT_ONCE", 20):
        lazy = field.predict(GRID, support=support, mask=mask, chunks=7, **LEVELS)
        assert lazy.estimate.chunks == ((7, 5), (7, 7, 1))
        xr.testing.assert_allclose(lazy.compute(), whole.where(mask), atol=1e-8)


def test_a_lazy_prediction_ignores_later_changes():
    field = field_of()
    expected, lazy = field.predict(GRID), field.predict(GRID, chunks={"x": 5})
    field.model = gs.Gaussian(dim=2, nugget=1)
    field.krige.set_condition(cond_val=VALUES + 1)
    xr.testing.assert_allclose(lazy.compute(), expected)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_flopy_grid_and_its_result_are_meshes(dim):
    top = np.full((3, 5), 9.0)
    grid = flopy.discretization.StructuredGrid(
        np.full(3, 6.0), np.full(5, 4.0), top, np.array([top - 3, top - 8]), angrot=20
    )
    model = gs.Exponential(dim=dim, len_scale=8)
    field = rc.SRF(model).condition(np.vstack([POINTS, VALUES])[:dim], VALUES)
    maps, member = field.predict(grid), field.mesh(grid)
    assert maps.estimate.dims == member.dims
    assert_as_at_points(field, maps)
    for mesh in (grid, member, field.mesh(grid, realizations=dim), maps):
        xr.testing.assert_allclose(field.kriging_mean(mesh), maps.estimate)
        xr.testing.assert_allclose(field.kriging_variance(mesh), maps.deviation**2)


def test_a_meshio_mesh_gives_its_cells_and_stays_as_it_is():
    corners = [[0.0, 0], [9, 0], [0, 9], [9, 9]]
    mesh = meshio.Mesh(corners, [("triangle", [[0, 1, 2], [1, 2, 3]])])
    maps = field_of().predict(mesh)
    xr.testing.assert_allclose(maps, field_of().predict([[3, 6], [3, 6]]))
    assert not mesh.cell_data


def test_dates_take_a_duration_as_their_support():
    model = gs.Exponential(temporal=True, spatial_dim=1, len_scale=[5, 3])
    days = pd.date_range("2024-01-01", periods=21)
    field = rc.SRF(model, time_unit="D").condition([POINTS[0], days], VALUES)
    maps = field.predict([[4.0], days[5:6]], support=(0, pd.Timedelta("48h")))
    plain = rc.SRF(model).condition([POINTS[0], np.arange(21)], VALUES)
    expected = plain.predict([[4.0], [5]], support=(0, 2))
    np.testing.assert_allclose(maps.to_dataarray(), expected.to_dataarray(), 1e-6)


@pytest.mark.parametrize("support", [None, (1, 1)])
@pytest.mark.parametrize("normalizer", [None, gs.normalizer.LogNormal])
def test_nodes_without_a_place_or_a_covariate_are_missing(support, normalizer):
    covariate = np.sin(GRID.x / 9 + GRID.y / 7)
    srf = rc.SRF(MODEL, normalizer=normalizer, seed=1)
    field = srf.condition(POINTS * 0.7, VALUES, drift=covariate)
    with pytest.warns(UserWarning, match="reaches beyond"):
        maps = field.predict([[5, np.nan, 50], [5, 5, 5]], support=support, **LEVELS)
    for array in maps.values():
        assert (array.notnull() == xr.DataArray([1, 0, 0], dims="point")).all()
    hidden = field.predict(GRID, mask=GRID > 1, support=support, **LEVELS)
    assert hidden.isnull().all().to_dataarray().all()


BOXES = geopandas.GeoSeries([shapely.box(0, 0, 5, 5)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantiles": 95}, "Give 0.95 for 95 %"),
        ({"quantiles": [0.5, 1]}, "above 0 and below 1"),
        ({"quantiles": "median"}, "quantiles"),
        ({"thresholds": [np.nan]}, "one finite number"),
        ({"thresholds": GRID}, "To compare with a map"),
        ({"thresholds": {"Zn": 1}}, "is a dict"),
        ({"nugget": 0.2}, "True or False"),
        ({"support": 5}, "one side for each of x, y"),
        ({"support": (5, -1)}, "finite length"),
        ({"support": "cell"}, "sides of the blocks"),
        ({"support": (2, 2), "realizations": 1}, "has no spread"),
        ({"support": (2, 2), "chunks": 5}, "cannot be combined with chunks="),
        ({"support": (2, 2), "pos": BOXES}, "their own support"),
        ({"pos": GRID.rename(x="threshold"), "axes": ("threshold", "y")}, "Rename"),
        ({"pos": [*BOXES]}, "geopandas.GeoSeries"),
        ({"support": {"x": 1, "y": 1}}, "one side for each of x, y"),
        ({"tol": 0}, "between 0 and 1"),
        ({"quantile": 0.5}, "unexpected keyword"),
    ],
)
def test_bad_input_is_refused_and_leaves_the_field_usable(options, message):
    field = field_of()
    with pytest.raises((ValueError, TypeError), match=message):
        field.predict(**{"pos": GRID, **options})
    xr.testing.assert_identical(field.predict(GRID), field_of().predict(GRID))


def test_a_mesh_too_large_is_refused_at_once_and_served_lazily():
    axes = [np.arange(1e5)] * 2
    field = rc.SRF(MODEL).condition(POINTS, VALUES)
    with pytest.raises(MemoryError, match="GB"):
        field.predict(axes, "structured")
    lazy = field.predict(axes, "structured", chunks=500)
    corner = field.predict([np.arange(5)] * 2, "structured")
    xr.testing.assert_allclose(lazy.isel(x=slice(5), y=slice(5)).compute(), corner)


def test_a_field_stored_as_predict_keeps_its_name():
    field = field_of()
    result = field.structured(GRID, store="predict")
    np.testing.assert_array_equal(field.predict, result.T)
