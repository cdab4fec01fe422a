"""Rasters as trends, masks, and the objects of GIS and groundwater libraries."""

import pickle

import dask.array
import flopy
import geopandas
import gstools as gs
import numpy as np
import pytest
import rioxarray
import xarray as xr
import xugrid

import gstools_rowcol as rc

pytestmark = pytest.mark.filterwarnings("ignore:One seed gave", "ignore:Use `@` matmul")

MODEL = gs.Exponential(dim=2, len_scale=8)
AXES = [np.arange(30.0), np.arange(20.0)]
POINTS = np.array([[3.3, 12.0, 25.5], [4.1, 15.0, 9.9]])
VALUES = [10.0, 40.0, 20.0]


def plane(x, y):
    return 0.5 * x + 2 * y


def raster():
    coords = xr.Dataset(
        coords={"y": np.arange(42.0, -4, -3), "x": np.arange(-5.0, 60, 5)}
    )
    return plane(coords.x, coords.y).T.expand_dims(band=[1])


@pytest.mark.parametrize("term", ["mean", "trend"])
def test_a_raster_is_interpolated_to_the_mesh_and_the_data(term):
    first, second = (
        rc.SRF(MODEL, seed=1, **{term: each}).condition(POINTS, VALUES)
        for each in (raster(), plane)
    )
    first = pickle.loads(pickle.dumps(first))
    np.testing.assert_allclose(first.structured(AXES), second.structured(AXES))
    np.testing.assert_allclose(first(POINTS + 1), second(POINTS + 1))
    np.testing.assert_allclose(
        first.polar([1, 2], 4, (5, 5)), second.polar([1, 2], 4, (5, 5))
    )


def test_a_lazy_raster_is_read_only_where_it_is_needed():
    read = []

    def block(values):
        read.append(values.size)
        return values

    array = raster().chunk(4)
    array.data = dask.array.map_blocks(block, array.data, meta=np.empty((0, 0, 0)))
    srf = rc.SRF(MODEL, trend=array, generator="RowColumn", seed=1)
    lazy = srf.structured(AXES, chunks=10)
    assert not read
    corner = lazy[:10, :10].compute()
    assert 0 < sum(read) < array.size / 3
    srf.trend = plane
    np.testing.assert_allclose(corner, srf.structured(AXES)[:10, :10], atol=1e-9)


def test_a_surface_serves_a_block_and_a_number_stays_a_number():
    axes, model = [*AXES, range(3)], gs.Gaussian(len_scale=5)
    shift = rc.SRF(model, raster(), seed=1).structured(axes) - rc.SRF(
        model, seed=1
    ).structured(axes)
    np.testing.assert_allclose(shift - plane(shift.x, shift.y), 0, atol=1e-9)
    assert rc.SRF(MODEL, mean=raster().mean()).mean == float(raster().mean())


def test_a_raster_ends_at_the_edges_of_its_outer_cells():
    trend = xr.DataArray(np.ones((4, 3)), {"x": [0, 10, 20, 30], "y": [0, 2, 4]})
    srf = rc.SRF(MODEL, trend=trend)
    assert np.isfinite(srf([[-5, 35, 15, 15], [2, 2, -1, 5]])).all()
    for x, y in [(-5.2, 2), (35.2, 2), (15, -1.04), (15, 5.04)]:
        with pytest.warns(UserWarning, match="reaches beyond"):
            assert np.isnan(srf([[15, x], [2, y]])).values.tolist() == [False, True]


def test_beyond_a_raster():
    srf = rc.SRF(MODEL, trend=raster())
    with pytest.warns(UserWarning, match="reaches beyond"):
        assert np.isnan(srf([[5, 90], [5, 5]])).values.tolist() == [False, True]
    with pytest.raises(ValueError, match="No node lies within"):
        srf([[5e5], [5e6]])
    with pytest.raises(ValueError, match="trend must have a value"):
        srf.condition([[90], [5]], [1])(POINTS)


@pytest.mark.parametrize("chunks", [None, {"realization": 1}])
def test_a_mask_hides_nodes_and_changes_no_other(chunks):
    srf = rc.SRF(MODEL, normalizer=gs.normalizer.LogNormal, seed=1)
    for field in (srf, srf.condition(POINTS, VALUES)):
        whole = field.structured(AXES, realizations=2)
        inside = whole.x + whole.y < 25
        for mask in (inside.T[::-1], inside.values, inside.where(inside)):
            masked = field.structured(AXES, realizations=2, mask=mask, chunks=chunks)
            np.testing.assert_allclose(masked, whole.where(inside))
    for moment in (field.kriging_mean, field.kriging_variance):
        np.testing.assert_array_equal(moment(mask=inside), moment().where(inside))
    assert np.isnan(srf(POINTS, mask=[1, 0, 1])).values.tolist() == [False, True, False]


def test_unbiased_is_ordinary_kriging():
    field = pickle.loads(
        pickle.dumps(rc.SRF(MODEL).condition(POINTS, VALUES, unbiased=True))
    )
    mean, variance = gs.krige.Ordinary(MODEL, POINTS, VALUES).structured(AXES)
    np.testing.assert_allclose(field.kriging_mean(AXES, "structured"), mean)
    np.testing.assert_allclose(
        field.kriging_variance(AXES, "structured"), variance, atol=1e-9
    )


def table(crs=28992):
    return geopandas.GeoDataFrame(
        {"v": VALUES}, geometry=geopandas.points_from_xy(*POINTS), crs=crs
    )


def test_a_geotiff_keeps_its_crs_and_transform(tmp_path):
    raster().rio.write_crs(28992).rio.to_raster(tmp_path / "in.tif")
    template = rioxarray.open_rasterio(tmp_path / "in.tif")
    field = rc.SRF(MODEL, trend=template, seed=1).condition(table(), table().v)
    result = field.structured(template, realizations=2, mask=template > 3)
    result.rio.to_raster(tmp_path / "out.tif")
    back = rioxarray.open_rasterio(tmp_path / "out.tif")
    assert back.rio.crs == template.rio.crs
    assert back.rio.transform() == template.rio.transform()
    np.testing.assert_array_equal(back, result)


def test_points_of_geopandas():
    srf = rc.SRF(MODEL, seed=1)
    for points in (table(), table().geometry, table(None)):
        np.testing.assert_array_equal(srf(points), srf(POINTS))
    np.testing.assert_array_equal(
        rc.declustering_weights(table()), rc.declustering_weights(POINTS)
    )
    globe = rc.SRF(gs.Gaussian(latlon=True), seed=1)
    np.testing.assert_array_equal(globe(table(4326)), globe(POINTS[::-1]))
    with pytest.raises(ValueError, match="to_crs"):
        globe(table())
    with pytest.raises(ValueError, match="centroid"):
        srf(table().buffer(1))


def test_two_systems_are_an_error_that_names_both():
    template, srf = raster().rio.write_crs(32631), rc.SRF(MODEL)
    facies = rc.SequentialIndicator(MODEL, cond_pos=table(), cond_val=list("aba"))
    for field in (srf.condition(table(), VALUES), facies):
        for each in (field, pickle.loads(pickle.dumps(field))):
            with pytest.raises(ValueError, match=r"28992.*32631"):
                each.structured(template)
    with pytest.raises(ValueError, match=r"32631.*28992"):
        rc.SRF(MODEL, trend=template)(table())
    with pytest.raises(ValueError, match=r"32631.*28992"):
        srf(table(), mask=template > 3)


@pytest.mark.parametrize(("dim", "angle"), [(2, 0), (2, 30), (3, 30)])
def test_a_flopy_grid(dim, angle):
    bottoms = -np.arange(1.0, 4)[:, None, None] * np.ones((4, 5))
    grid = flopy.discretization.StructuredGrid(
        np.full(4, 2.0),
        np.full(5, 3.0),
        np.zeros((4, 5)),
        bottoms,
        xoff=100,
        angrot=angle,
    )
    srf = rc.SRF(gs.Gaussian(dim=dim, len_scale=5), seed=1)
    result = srf.mesh(grid)
    assert result.dims == ("layer", "row", "col")[-dim:]
    centres = np.array(np.broadcast_arrays(*grid.xyzcellcenters[:dim]))
    np.testing.assert_allclose(
        result.values.ravel(), srf(centres.reshape(dim, -1)), atol=1e-3
    )


def test_a_flopy_vertex_grid_and_an_xugrid_mesh():
    corners = np.array([[0.0, 0], [4, 0], [4, 4], [0, 4]])
    faces = np.array([[0, 1, 2], [0, 2, 3]])
    centres = corners[faces].mean(axis=1)
    srf = rc.SRF(gs.Gaussian(dim=2, len_scale=5), seed=1)
    expected = srf(centres.T).values
    cells = [[k, *centres[k], 3, *face] for k, face in enumerate(faces.tolist())]
    vertices = [[k, *corner] for k, corner in enumerate(corners)]
    layers = {"top": np.zeros(2), "botm": -np.array([[1.0, 1], [2, 2]])}
    grid = flopy.discretization.VertexGrid(vertices, cells, **layers)
    np.testing.assert_allclose(srf.mesh(grid), expected)
    assert rc.SRF(gs.Gaussian()).mesh(grid).dims == ("layer", "cell")
    mesh = xugrid.Ugrid2d(*corners.T, -1, faces)
    wrapped = xugrid.UgridDataArray(srf.mesh(mesh), mesh)
    np.testing.assert_allclose(wrapped, expected)
    np.testing.assert_allclose(srf.mesh(wrapped, "points"), srf(corners.T))


def test_a_packed_raster_with_gaps_is_read_as_it_was_meant(tmp_path):
    true = raster().where(raster().x < 30)
    packed = (10 * true).fillna(-9999).astype("int16").assign_attrs(scale_factor=0.1)
    packed.rio.write_nodata(-9999).rio.to_raster(tmp_path / "packed.tif")
    read = rioxarray.open_rasterio(tmp_path / "packed.tif")
    plain = rc.SRF(MODEL, seed=1).structured(true)
    np.testing.assert_allclose(
        rc.SRF(MODEL, trend=read, seed=1).structured(true), plain + true[0]
    )
    masked = rc.SRF(MODEL, seed=1).structured(true, mask=read)
    np.testing.assert_array_equal(masked, plain.where(true[0].fillna(0) != 0))


def test_a_map_is_a_template_in_any_call():
    field = rc.SRF(MODEL).condition(POINTS, VALUES)
    two_rows = raster()[0, :2]
    assert field.kriging_mean(two_rows).sizes == two_rows.sizes


def test_flopy_has_a_crs_and_xugrid_gives_a_trend():
    grid = flopy.discretization.StructuredGrid(np.ones(4), np.ones(5), crs=32631)
    with pytest.raises(ValueError, match=r"28992.*32631"):
        rc.SRF(MODEL).condition(table(), VALUES).mesh(grid)
    mesh = xugrid.Ugrid2d(
        [0.0, 4, 4, 0], [0.0, 0, 4, 4], -1, np.array([[0, 1, 2], [0, 2, 3]])
    )
    trend = xugrid.UgridDataArray(
        xr.DataArray([3.0, 8], dims=mesh.face_dimension), mesh
    )
    shifted, plain = (rc.SRF(MODEL, trend=t, seed=1).mesh(mesh) for t in (trend, None))
    np.testing.assert_allclose(shifted - plain, [3, 8])
