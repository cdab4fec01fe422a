"""Places that are one, though float32, a crop or a pole gives them two names."""

import itertools
import pickle

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense_cokriging import Datum, at_nodes, conditional

import gstools_rowcol as rc

CLEAN = 45 + 0.1 * np.arange(20)
ROUNDED = CLEAN.astype(np.float32)
VALUES = np.sin(np.arange(20.0))
LINE = gs.Exponential(dim=1, len_scale=2, nugget=0.2)


@pytest.mark.parametrize("crop", [slice(3, 12), slice(3, 5), [3, 4, 9], [7]], ids=str)
@pytest.mark.parametrize(
    ("as_image", "mesh_type", "of_data", "of_mesh"),
    [
        *itertools.product([False, True], ["structured"], [ROUNDED], [ROUNDED, CLEAN]),
        *itertools.product([False, True], ["structured"], [CLEAN], [ROUNDED]),
        *itertools.product([True], ["unstructured"], [ROUNDED], [ROUNDED, CLEAN]),
    ],
)
def test_data_in_float32_lie_at_their_nodes(
    crop, as_image, mesh_type, of_data, of_mesh
):
    image = xr.DataArray(VALUES, {"x": of_data})[crop]
    data = [image] if as_image else [[image.x.values], image.values]
    field = rc.SRF(LINE, seed=1).condition(*data, exact=True)
    field([of_mesh], mesh_type=mesh_type)
    field = pickle.loads(pickle.dumps(field))
    np.testing.assert_array_equal(field()[crop], image)
    clean = rc.SRF(LINE).condition([CLEAN[crop]], VALUES[crop], exact=True)
    for moment in (rc.CondSRF.kriging_mean, rc.CondSRF.kriging_variance):
        np.testing.assert_allclose(moment(field), moment(clean, [CLEAN]), atol=1e-5)


def test_a_float32_crop_on_the_globe_lies_at_its_nodes_on_any_turn():
    lon = np.float32(354.1 + 0.1 * np.arange(20))
    image = xr.DataArray(np.outer(VALUES, VALUES), {"lat": ROUNDED, "lon": lon})
    model = gs.Exponential(latlon=True, len_scale=0.02, nugget=0.2)
    field = rc.SRF(model, seed=1).condition(image[3:12, 5:9], exact=True)
    members = field.structured([ROUNDED, np.float32(-5.9 + 0.1 * np.arange(20))])
    np.testing.assert_array_equal(members[3:12, 5:9], image[3:12, 5:9])


def test_float64_data_near_a_node_are_not_moved():
    x = 5e6 + np.arange(4)
    field = rc.SRF(LINE).condition([x[1] + 0.01], [1], exact=True)
    for axis in (x, np.float32(x)):
        assert field.kriging_variance([axis], "structured")[1] > 0.2


@pytest.mark.parametrize(
    ("data", "nodes"),
    [
        (np.float32([5200010.5]), 5200010.3 + 0.1 * np.arange(5)),
        (np.float32([1e-3, 1e-2, 1e5]), np.float32([1e-3, 3e-3, 1e-2, 1e5])),
    ],
)
def test_nodes_closer_than_the_rounding_stay_apart(data, nodes):
    field = rc.SRF(LINE, generator="RowColumn").condition([data], data * 0, exact=True)
    is_a_datum = np.isclose(nodes[:, None], data, 0, 1e-6).any(axis=1)
    for mesh_type in ("structured", "unstructured"):
        variance = field.kriging_variance([nodes], mesh_type)
        np.testing.assert_array_equal(variance == 0, is_a_datum)


def test_two_float32_crops_share_their_nuggets():
    sills = np.array([[1, 0.5], [0.5, 1]])
    shape = gs.Exponential(dim=1, len_scale=2)
    metals = rc.MultiSRF(
        rc.Coregionalization(["a", "b"], [(shape, sills)], [[0.2, 0.18], [0.18, 0.2]])
    )

    def kriged(x):
        image = xr.DataArray(VALUES, {"x": x})
        field = metals.condition({"a": image[3:12]}).condition({"b": image[6:19] ** 2})
        return field.kriging_mean([CLEAN + 0.03])

    xr.testing.assert_allclose(kriged(ROUNDED), kriged(CLEAN), atol=1e-4)


def test_cells_of_one_date_hold_only_the_nodes_of_that_date():
    model = gs.Exponential(spatial_dim=1, temporal=True, len_scale=[3, 0.002])
    times = pd.date_range("2024-05-01 11:57", periods=7, freq="min")
    image = xr.DataArray([[1.0], [-2]], {"x": [0.5, 2.5], "time": times[3:4]})
    field = rc.SRF(model, time_unit="D", seed=1).condition(image, support="cell")
    with pytest.warns(UserWarning, match="has one entry"):
        member = field.structured([range(4), times])
    np.testing.assert_allclose(member[:, 3].coarsen(x=2).mean(), [1, -2])


def test_float32_nodes_on_an_edge_belong_to_the_cell_above():
    image = xr.DataArray(VALUES[:9], {"x": ROUNDED[1:19:2]})
    member = rc.SRF(LINE, seed=1).condition(image, support="cell").structured([ROUNDED])
    np.testing.assert_allclose(member[:18].coarsen(x=2).mean(), image, atol=1e-9)


@pytest.mark.parametrize("several", [False, True])
def test_nodes_of_cells_that_coincide_have_one_nugget(several):
    shape = gs.Exponential(latlon=True, len_scale=0.5)
    model = rc.Coregionalization(["a"], [(shape, [[1]])], 0.5)
    axes = [[30, 50, 70, 90], [0, 90, 180, 270, 360]]
    image = xr.DataArray([[1.0, -1], [2, 0.5]], {"lat": [40, 80], "lon": [45, 225]})
    if several:
        field = rc.MultiSRF(model, seed=1).condition({"a": image}, support="cell")
        members = field.structured(axes, realizations=3).a
        variance = field.kriging_variance().a
    else:
        srf = rc.SRF(gs.Exponential(latlon=True, len_scale=0.5, nugget=0.5), seed=1)
        field = srf.condition(image, support="cell")
        members, variance = (
            field.structured(axes, realizations=3),
            field.kriging_variance(),
        )
    assert members.sel(lat=90).std("lon").max() < 1e-12
    np.testing.assert_allclose(members.sel(lon=0), members.sel(lon=360), atol=1e-12)
    nodes = gs.generate_grid(axes)
    cells = 2 * (nodes[0] > 60) + (nodes[1] % 360 > 135)
    np.testing.assert_allclose(members.values.reshape(3, -1)[:, cells == 2].mean(1), 2)
    data = [Datum(0, nodes[:, cells == k], sample="field") for k in range(4)]
    expected = conditional(model, data, at_nodes(model, nodes))[1].diagonal()
    np.testing.assert_allclose(variance.values.ravel(), expected, atol=1e-9)
