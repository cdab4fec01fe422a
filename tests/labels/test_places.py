"""One reader locates every labelled input: on the globe, in any CRS, and in time."""

import pickle
import warnings

import flopy
import geopandas
import gstools as gs
import iris_sample_data
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray
import xarray as xr
import xugrid
from hypothesis import given, settings
from hypothesis import strategies as st
from support import shared_data

import gstools_rowcol as rc

pytestmark = pytest.mark.filterwarnings(
    "ignore:One seed gave", "ignore:Use `@` matmul", "ignore:numba is not"
)

PLANE, BLOCK = (gs.Exponential(dim=dim, var=0) for dim in (2, 3))
GLOBE = gs.Exponential(latlon=True, var=0)
ROUGH_GLOBE = gs.Exponential(latlon=True, len_scale=0.1)
ROW, COLUMN = np.mgrid[:4, :5]
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def sample(name):
    return f"{iris_sample_data.path}/{name}"


def numbered(coords, dims):
    sizes = xr.Dataset(coords=coords).sizes
    shape = [sizes[dim] for dim in dims]
    return xr.DataArray(np.arange(1.0, 1 + np.prod(shape)).reshape(shape), coords, dims)


def curved(names, dims, west=5.0):
    latitudes, longitudes = 45 + ROW + COLUMN / 9, west + 12 * COLUMN - ROW / 9
    return {names[0]: (dims, latitudes), names[1]: (dims, longitudes)}


YX = ("y", "x")
METRES = {
    dim: (dim, 10.0 * np.arange(n), {"units": "m"}) for dim, n in (("y", 4), ("x", 5))
}
ROTATED = {"rlat": np.arange(4.0), "rlon": np.arange(5.0)}
DEPTHS = ("k", *YX), 0.5 * np.arange(3)[:, None, None] + ROW / 7
LAYERS = numbered({**METRES, "k": [0, 1, 2], "depth": DEPTHS}, ("k", *YX))
KINDS = {
    "plain": (PLANE, numbered(METRES, YX), None),
    "other names": (
        PLANE,
        numbered(METRES, YX).rename(x="Xloc", y="Yloc"),
        ("Xloc", "Yloc"),
    ),
    "swapped": (PLANE, numbered(METRES, YX), YX),
    "curved": (PLANE, numbered(curved(("yc", "xc"), ("j", "i")), ("j", "i")), None),
    "layers": (BLOCK, LAYERS, None),
    "global": (
        GLOBE,
        numbered({"lat": [-90, 0, 90], "lon": range(0, 360, 60)}, ("lat", "lon")),
        None,
    ),
    "pacific": (
        GLOBE,
        numbered({"lat": [1, 2], "lon": [170, 175, 180, -175]}, ("lat", "lon")),
        None,
    ),
    "projected": (GLOBE, numbered({**METRES, **curved(("lat", "lon"), YX)}, YX), None),
    "rotated": (
        GLOBE,
        numbered({**ROTATED, **curved(("lat", "lon"), [*ROTATED], 160)}, [*ROTATED]),
        None,
    ),
    "indices": (
        GLOBE,
        numbered(
            {"y": range(4), "x": range(5), **curved(("nav_lat", "nav_lon"), YX)}, YX
        ),
        None,
    ),
    "stations": (
        GLOBE,
        numbered({"lat": ("s", [5, 6, 7.0]), "lon": ("s", [350, 3, 90.0])}, ["s"]),
        None,
    ),
}


def packed(array, how):
    if how == "scaled":
        attrs = {"scale_factor": 0.5, "add_offset": 7, "_FillValue": np.int16(-9)}
        return ((array - 7) * 2).fillna(-9).astype(np.int16).assign_attrs(attrs)
    if how == "unsigned":
        stored = (array + 150).fillna(255).astype(np.uint8).astype(np.int8)
        return stored.assign_attrs(
            _Unsigned="true", add_offset=-150, _FillValue=np.int8(-1)
        )
    if how == "missing":
        return array.fillna(-99).assign_attrs(missing_value=-99.0)
    return array.chunk(2) if how == "lazy" else array.astype(np.float32)


@settings(max_examples=150)
@given(
    st.sampled_from(list(KINDS)),
    st.sampled_from(["scaled", "unsigned", "missing", "lazy", "single"]),
    st.sampled_from([None, -180, 0, 400]),
    st.sampled_from(["mean", "trend"]),
    st.integers(0, 99),
)
def test_a_trend_comes_back_on_its_own_grid(kind, packing, west, term, seed):
    (model, array, axes), rng = KINDS[kind], np.random.default_rng(seed)
    array = array.where(array != 2)
    given = array.isel({dim: rng.permutation(n) for dim, n in array.sizes.items()})
    given = given.transpose(*rng.permutation(array.dims))
    for name in {"lon", "nav_lon"} & set(array.coords) if west is not None else ():
        given = given.assign_coords({name: west + (given[name].variable - west) % 360})
    result = rc.SRF(model, **{term: packed(given, packing)}).structured(
        array, axes=axes
    )
    xr.testing.assert_equal(result, array)


@pytest.mark.parametrize("kind", KINDS)
def test_every_input_is_read_alike(kind):
    model, array, axes = KINDS[kind]
    turned = array.isel(dict.fromkeys(array.dims, slice(None, None, -1))).T
    flat = rc.SRF(model, mean=1)
    np.testing.assert_array_equal(
        flat.structured(array, axes=axes, mask=turned > 2).notnull(), array > 2
    )
    np.testing.assert_array_equal(flat.post_field(turned, process=False), array)
    rough = gs.Exponential(dim=model.dim, latlon=model.latlon)
    shares = {"a": 1.0 * (turned > 2), "b": 1.0 * (turned <= 2)}
    facies = rc.SequentialIndicator(rough, shares).structured(array, axes=axes)
    np.testing.assert_array_equal(facies == 0, array > 2)
    coarse = rc.SRF(rough, upscaling="coarse_graining", seed=1)
    by_label, by_place = (
        coarse.structured(array, axes=axes, point_volumes=v)
        for v in (turned, array.values)
    )
    xr.testing.assert_equal(by_label, by_place)
    points = np.array(
        flat.pos if flat.mesh_type == "unstructured" else gs.generate_grid(flat.pos)
    )[:, [0, -1]]
    drifted = rc.CondSRF(gs.krige.ExtDrift(rough, points, [1, 2], [3, 5]))
    by_label, by_place = (
        drifted.kriging_mean(array, "structured", axes=axes, ext_drift=v)
        for v in (turned, array.values)
    )
    xr.testing.assert_allclose(by_label, by_place)


def test_a_mean_for_each_layer_reaches_the_data_too():
    mean = LAYERS.k.astype(float) + 0 * LAYERS.drop_vars("depth")
    for each in (mean, mean.assign_coords(depth=LAYERS.depth), LAYERS.k):
        result = rc.SRF(BLOCK, mean=each).structured(LAYERS, axes=("x", "y", "depth"))
        np.testing.assert_array_equal(result, mean)
        field = rc.SRF(gs.Exponential(), mean=each).condition([[10], [0], [1]], [2])
        np.testing.assert_allclose(
            field.kriging_mean(LAYERS, "structured"), mean, atol=1e-12
        )


def test_the_brightness_file_on_its_own_grid():
    image = xr.load_dataset(
        shared_data("toa_brightness_stereographic.nc"), decode_coords="all"
    ).data
    np.testing.assert_array_equal(rc.SRF(GLOBE, trend=image).structured(image), image)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_raster_as_drift_on_points_and_on_a_block(dim):
    raster = xr.DataArray(2.0 * ROW + COLUMN, METRES, YX)
    data = np.array([[5, 30, 12], [5, 20, 28], [0, 1, 2]])[:dim]
    model = gs.Exponential(dim=dim, len_scale=9)
    field = rc.CondSRF(
        gs.krige.ExtDrift(model, data, [1, 2, 4], data[0] / 10 + data[1] / 5)
    )
    axes = [[3, 17], [1, 22, 29], [0, 4]][:dim]
    x, y = gs.generate_grid(axes)[:2]
    expected = field.kriging_mean(
        axes, "structured", ext_drift=x / 10 + y / 5
    ).values.ravel()
    for pos, kind in ((axes, "structured"), (gs.generate_grid(axes), "unstructured")):
        np.testing.assert_allclose(
            field.kriging_mean(pos, kind, ext_drift=raster).values.ravel(), expected
        )


def along_the_equator(longitudes, values):
    trend = xr.DataArray(np.tile(values, (2, 1)), {"lat": [-5, 5], "lon": longitudes})
    return lambda *lon: rc.SRF(GLOBE, trend=trend)([np.zeros(len(lon)), lon]).values


def test_a_global_trend_is_linear_across_the_seam():
    longitudes = np.arange(0, 360, 10)
    at = along_the_equator(longitudes, 100 * np.sin(np.radians(longitudes)))
    np.testing.assert_allclose(
        at(354.9, 355.1, -4.9), [-8.856, -8.509, -8.509], atol=1e-3
    )


@pytest.mark.parametrize("order", [range(5), [3, 4, 0, 1, 2]])
def test_a_regional_trend_crosses_the_seam_and_ends(order):
    at = along_the_equator(np.take([170, 175, 180, -175, -170], order), list(order))
    np.testing.assert_allclose(at(-177.5, 182.5, 172.5), [2.5, 2.5, 0.5])
    with pytest.warns(UserWarning, match="reaches beyond"):
        assert np.isnan(at(0, 180)).tolist() == [True, False]


def test_a_curved_trend_knows_no_turn():
    trend = numbered(curved(("lat", "lon"), YX, 240), YX)
    values = rc.SRF(GLOBE, trend=trend)([[46.2, 46.2], [264, -96]])
    assert values.values.tolist() == [8, 8]


def test_faces_across_the_seam():
    grid = xugrid.Ugrid2d(
        [178.0, -178, -178, 178], [0.0, 0, 2, 2], -1, np.array([[0, 1, 2, 3]])
    )
    result = rc.SRF(GLOBE).mesh(grid)
    np.testing.assert_allclose(
        [result.x.item() % 360, result.y.item()], [180, 1], atol=1e-3
    )
    cube = xugrid.open_dataset(sample("mesh_C4_synthetic_float.nc"))
    result, theirs = rc.SRF(GLOBE).mesh(cube), cube.ugrid.obj
    ours, theirs = (
        GLOBE.isometrize(x)
        for x in (
            [result.y, result.x],
            [theirs.example_C4_face_y, theirs.example_C4_face_x],
        )
    )
    assert 6371 * np.linalg.norm(ours - theirs, axis=0).max() < 100
    np.testing.assert_array_equal(
        rc.SRF(GLOBE, trend=cube.synthetic).mesh(cube), cube.synthetic.values
    )


def point(x, y, crs=4326):
    return geopandas.GeoSeries.from_xy([x], [y], crs=crs)


def test_true_degrees_are_not_those_of_a_rotated_pole():
    file = xr.load_dataset(sample("rotated_pole.nc"))
    london = point(-0.1, 51.5)
    for template in (file, file.air_pressure_at_sea_level):
        with pytest.raises(ValueError, match=r"4326.*rotated_latitude_longitude"):
            rc.SRF(ROUGH_GLOBE).condition(london, [9]).structured(template)
    turned = london.to_crs(pyproj.CRS.from_cf(file.rotated_latitude_longitude.attrs))
    mean = rc.SRF(ROUGH_GLOBE).condition(turned, [9]).kriging_mean(file)
    peak = mean.isel(mean.argmax(...))
    assert abs(peak.grid_latitude + 1) < 1.2
    assert abs(peak.grid_longitude - 361.5) < 1.2


def mapped(array, crs):
    attrs = {
        k: v
        for k, v in pyproj.CRS(crs).to_cf().items()
        if "name" not in k or "mapping" in k
    }
    del attrs["crs_wkt"]
    return array.assign_coords(mapping=((), 0, attrs)).assign_attrs(
        grid_mapping="mapping"
    )


def test_a_grid_mapping_without_wkt_is_compared():
    srf, template = rc.SRF(gs.Exponential(dim=2)), mapped(numbered(METRES, YX), 32631)
    assert srf.condition(point(10, 10, 32631), [3]).structured(template)[1, 1] == 3
    for crs in (32632, 4326):
        with pytest.raises(ValueError, match=f"{crs}.*transverse_mercator"):
            srf.condition(point(10, 10, crs), [3]).structured(template)
    degrees = mapped(KINDS["global"][1], "+proj=longlat +R=6371229")
    assert (
        rc.SRF(ROUGH_GLOBE).condition(point(60, 0), [3]).structured(degrees)[1, 1] == 3
    )


@pytest.mark.parametrize("write", [mapped, lambda array, crs: array.rio.write_crs(crs)])
def test_a_latlon_model_on_a_projected_grid(write):
    small = write(numbered({"y": range(4), "x": range(5)}, YX), 32631)
    with pytest.raises(ValueError, match="projected CRS"):
        rc.SRF(GLOBE).structured(small)
    with pytest.raises(ValueError, match="projected CRS"):
        rc.SRF(GLOBE, trend=small)([[1], [1]])
    located = small.assign_coords(curved(("lat", "lon"), YX))
    field = rc.SRF(ROUGH_GLOBE, trend=located).condition(point(5, 45), [3])
    assert field.structured(located)[0, 0] == 3


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_a_packed_geotiff_however_it_is_opened(options, tmp_path):
    true = 100 + numbered(METRES, YX).where(lambda v: v != 3)
    stored = (
        ((true - 5) * 10)
        .fillna(-1)
        .astype("int16")
        .assign_attrs(scale_factor=0.1, add_offset=5)
    )
    stored.rio.write_nodata(-1).rio.write_crs(32631).rio.to_raster(tmp_path / "in.tif")
    read = rioxarray.open_rasterio(tmp_path / "in.tif", **options)
    result = rc.SRF(PLANE, trend=read).structured(read)
    np.testing.assert_allclose(result, true, rtol=1e-6)
    result.rio.to_raster(tmp_path / "out.tif")
    assert np.isnan(rioxarray.open_rasterio(tmp_path / "out.tif").rio.nodata)
    if options == {"masked": True}:
        with pytest.warns(UserWarning, match="add_offset.*as it stands"):
            rc.SRF(PLANE, trend=(read + 1).assign_attrs(read.attrs))


IN_TIME = gs.Exponential(temporal=True, spatial_dim=1, len_scale=[5, 12])


@pytest.mark.parametrize("unit", ["ns", "us", "s"])
def test_times_with_a_zone(unit):
    days = pd.date_range("2024-03-30", periods=4, tz="Europe/Paris").as_unit(unit)
    plain, srf = days.tz_convert(None), rc.SRF(IN_TIME, time_unit="D", seed=1)
    expected = srf.structured([[0, 1], plain]).values
    template = xr.Dataset(coords={"x": [0, 1], "time": days})
    for pos in (
        template,
        [[0, 1], days],
        [[0, 1], pd.Series(days)],
        [[0, 1], template.time],
        [[0, 1], list(days)],
    ):
        np.testing.assert_array_equal(srf.structured(pos), expected)
    srf.trend = xr.DataArray(np.arange(4.0), {"time": days})
    np.testing.assert_allclose(
        srf.structured([[0, 1], plain]) - expected, [range(4)] * 2, atol=1e-12
    )
    field = srf.condition([np.zeros(4), template.time], [7, 8, 9, 5])
    np.testing.assert_allclose(field.structured(template)[0], [7, 8, 9, 5])


def test_times_that_count_otherwise_than_the_mesh():
    days = pd.date_range("2000-01-01", periods=30)
    noleap = xr.date_range("2000-01-01", periods=3, calendar="noleap")
    srf = rc.SRF(
        IN_TIME, time_unit="D", trend=xr.DataArray(np.arange(30), {"time": days})
    )
    with pytest.raises(ValueError, match=r"'standard'.*'noleap'.*convert_calendar"):
        srf.structured([[0], noleap])
    with pytest.raises(ValueError, match="'standard'"):
        rc.SRF(IN_TIME, time_unit="D").structured([[0], noleap], mask=srf.trend.array)
    srf.trend, years = None, [[0, 0], [1999, 2000]]
    facies = rc.SequentialIndicator(
        IN_TIME, cond_pos=years, cond_val=[0, 1], time_unit="D"
    )
    for field in (srf.condition(years, [1, 2]), facies):
        with pytest.raises(ValueError, match="look like years"):
            field.structured([[0], days])
    assert srf.condition([[0], [10_957]], [4]).structured([[0], days])[0, 0] == 4


@pytest.mark.parametrize("unit", ["1", "0.5", "1e3", 1, np.timedelta64(1)])
def test_a_bare_number_is_no_unit(unit):
    with pytest.raises(ValueError, match="no fixed span"):
        rc.SRF(IN_TIME, time_unit=unit)


def test_cells_that_water_only_passes_through_are_masked():
    srf, axes = rc.SRF(PLANE), [range(2), range(2)]
    assert srf.structured(axes, mask=[[1, -1], [0, 2]]).notnull().values.tolist() == [
        [True, False],
        [False, True],
    ]
    assert srf.structured(axes, mask=[[1.5, -1], [-7, 2]]).notnull().all()


@pytest.fixture
def triangles():
    return xugrid.Ugrid2d(
        [0.0, 4, 4, 0, 9],
        [0.0, 0, 4, 4, 2],
        -1,
        np.array([[0, 1, 2], [0, 2, 3], [1, 4, 2]]),
    )


@pytest.mark.parametrize("place", ["face", "edge", "node"])
def test_arrays_of_xugrid(place, triangles):
    count, dim = (
        getattr(triangles, name) for name in (f"n_{place}", f"{place}_dimension")
    )
    array = xugrid.UgridDataArray(xr.DataArray(np.arange(count), dims=dim), triangles)
    srf = rc.SRF(PLANE, trend=array)
    for result in (srf.mesh(triangles, f"{place}s"), srf.structured(array), srf(array)):
        np.testing.assert_array_equal(result, np.arange(count))


def test_a_reordered_mask_of_xugrid(triangles):
    dim = triangles.face_dimension
    mask = xugrid.UgridDataArray(xr.DataArray([1, 0, 0], dims=dim), triangles)
    result = rc.SRF(PLANE).mesh(triangles, mask=mask.isel({dim: [2, 0, 1]}))
    assert result.notnull().values.tolist() == [True, False, False]
    with pytest.raises(ValueError, match="'cells' is no place"):
        rc.SRF(PLANE).mesh(triangles, "cells")


def test_a_disu_grid_without_vertices():
    with pytest.raises(ValueError, match="no vertices"):
        rc.SRF(PLANE).mesh(flopy.discretization.UnstructuredGrid(ncpl=[4]))


def test_other_templates():
    array, srf = numbered(METRES, YX), rc.SRF(gs.Gaussian(dim=2, len_scale=50), seed=1)
    expected = srf.structured(array)
    if hasattr(xr, "DataTree"):
        tree = xr.DataTree.from_dict(
            {"/": xr.Dataset(coords=METRES), "a": array.to_dataset(name="v")}
        )
        xr.testing.assert_equal(srf.structured(tree["a"]), expected)
    xr.testing.assert_allclose(
        srf.structured(array.chunk(x=(0, 2, 0, 3))).compute(), expected
    )
    stacked = array.stack(cell=YX)
    xr.testing.assert_allclose(srf.structured(stacked).unstack(), expected)
    xr.testing.assert_allclose(pickle.loads(pickle.dumps(srf))().unstack(), expected)


def test_missing_coordinates_of_pandas():
    srf = rc.SRF(gs.Gaussian(dim=2), seed=1)
    expected = srf([[1, np.nan], [2, 3]])
    table = pd.DataFrame({"x": [1, None], "y": [2, 3]}, dtype="Int64")
    for pos in (
        [[1, pd.NA], [2, 3]],
        table.T,
        table.values.T,
        [table.x.astype(object), table.y],
    ):
        np.testing.assert_array_equal(srf(pos), expected)


def test_one_point_with_a_height():
    points = geopandas.GeoSeries.from_wkt(
        ["POINT (0 0)", "POINT (9 0)", "POINT Z (0 9 1)"]
    )
    np.testing.assert_allclose(rc.declustering_weights(points, 1), 1 / 3)
    with pytest.raises(ValueError, match="Some of the points have a z"):
        rc.SRF(BLOCK)(points)


def test_an_array_that_lies_nowhere_is_refused_and_a_good_one_then_serves():
    array, srf = numbered(METRES, YX), rc.SRF(PLANE)
    srf.trend = array.expand_dims(season=2)
    with pytest.raises(ValueError, match=r"\['season'\].*isel"):
        srf.structured(array)
    srf.trend = array
    with warnings.catch_warnings(action="error"):
        xr.testing.assert_equal(srf.structured(array), array)
