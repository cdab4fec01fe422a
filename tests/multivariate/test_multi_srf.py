"""Several variables with the other features, and with input as users hold it."""

import pickle

import gstools as gs
import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense_cokriging import at_nodes, covariances, stacked
from support import assert_ensemble_covariance

import gstools_rowcol as rc

SILLS, NUGGET = [[1, 0.6], [0.6, 2]], [[0.1, 0.05], [0.05, 0.2]]
AXES = [np.arange(20.0), np.arange(14.0)]
POINTS = np.array([[1, 12, 6.5, 17, 3], [2, 11, 7.25, 4, 9]])
TABLE = pd.DataFrame({"Cd": [1, np.nan, 0.5, 2, 3], "Zn": [2.0, 3, np.nan, 1, 4]})


def model(names=("Cd", "Zn")):
    smooth = gs.Gaussian(dim=2, len_scale=[6, 3], angles=0.4)
    rough = gs.Exponential(dim=2, len_scale=4)
    return rc.Coregionalization(names, [(smooth, SILLS), (rough, np.eye(2))], NUGGET)


def metals(**options):
    return rc.MultiSRF(model(), seed=1, **options)


@pytest.mark.parametrize("generator", ["auto", "RandMeth"])
def test_an_ensemble_has_the_covariances(generator):
    options = {"mode_no": 30} if generator == "RandMeth" else {}
    count = 60 if options else 4000
    members = metals(generator=generator, **options)(POINTS[:, :3], realizations=count)
    expected = covariances(model(), at_nodes(model(), POINTS[:, :3]))
    assert_ensemble_covariance(stacked(members), expected)


def test_each_variable_has_its_own_mean_normalizer_and_trend():
    slope = xr.DataArray([0, 19.0], {"x": [0, 19]})
    prior = {"normalizer": {"Zn": gs.normalizer.LogNormal}, "trend": {"Cd": slope}}
    field, raw = metals(mean={"Zn": 2}, **prior), metals().structured(AXES)
    result = field.structured(AXES)
    np.testing.assert_allclose(result.Cd, raw.Cd + raw.x)
    np.testing.assert_allclose(result.Zn, np.exp(raw.Zn + 2))
    through = field.condition(POINTS, TABLE, exact=True).structured(AXES).sel(x=17, y=4)
    assert (through.Cd, through.Zn) == pytest.approx((2, 1))


def test_members_seeds_threads_and_types():
    field = metals().condition(POINTS, TABLE)
    members = field.structured(AXES, realizations=4, workers=2)
    some = field.structured(AXES, realizations=range(2, 4), workers=1)
    xr.testing.assert_allclose(some, members.isel(realization=[2, 3]), atol=1e-12)
    single = field.structured(AXES, dtype="float32")
    assert single.Cd.dtype == np.float32 and members.Zn.values.flags.c_contiguous
    np.testing.assert_allclose(single.Zn, members.Zn[0], atol=1e-4)
    assert not np.allclose(field(seed=2).Cd, single.Cd) and field.seed == 2


@pytest.mark.parametrize("count", [None, 3])
@pytest.mark.parametrize("data", [None, {"exact": True}, {"upper": {"Cd": 0.2}}])
def test_chunks_on_a_masked_template_equal_the_whole(count, data):
    template = xr.Dataset(coords={"y": AXES[1][::-1], "x": AXES[0]})
    field = metals(generator="RowColumn")
    field = field.condition(POINTS, TABLE, **data) if data else field
    options = {"realizations": count, "mask": template.x + template.y < 25}
    lazy = field.structured(template, chunks={"x": 9, "y": 8}, **options)
    assert lazy.Cd.chunks and lazy.Cd.dims[-2:] == ("y", "x")
    whole = field.structured(template, **options)
    xr.testing.assert_allclose(lazy.compute(), whole, atol=1e-9)
    assert whole.Zn.isnull().sum() == (count or 1) * (~options["mask"]).sum()


def test_other_meshes():
    field = metals().condition(POINTS, TABLE, exact=True)
    assert field.polar([1, 2, 3], 8).Cd.dims == ("r", "phi")
    gaps = field([[17, np.nan], [4, 1]])
    np.testing.assert_allclose(gaps.to_dataarray(), [[2, np.nan], [1, np.nan]])
    mesh = meshio.Mesh(POINTS.T, [("triangle", [[0, 1, 2], [2, 3, 4]])])
    result = field.mesh(mesh, "points", realizations=2)
    assert [*mesh.point_data] == ["Cd_0", "Cd_1", "Zn_0", "Zn_1"]
    np.testing.assert_array_equal(mesh.point_data["Zn_1"], result.Zn[1])


def test_dates():
    shape = gs.Exponential(dim=2, temporal=True, len_scale=[5, 3])
    field = rc.MultiSRF(
        rc.Coregionalization(["a", "b"], [(shape, SILLS)]), time_unit="D"
    )
    days = pd.date_range("2020-01-01", periods=4)
    field = pickle.loads(pickle.dumps(field.condition([[2], days[1:2]], [[5], [6]])))
    assert field.structured([range(5), days]).b.sel(x=2, time="2020-01-02") == 6


def test_a_period():
    looped = rc.MultiSRF(model(), period=[90, None], seed=1)
    result = looped.structured([np.arange(91.0), AXES[1]])
    np.testing.assert_allclose(result.Zn[0], result.Zn[90], atol=1e-12)
    with pytest.raises(ValueError, match="period="):
        looped.condition(POINTS, TABLE)


NAMES = ["1", 'it\'s "Zn" [%] é']


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf", "zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_names_and_attributes_survive_files(engine, tmp_path):
    field = rc.MultiSRF(model(NAMES), seed=2**70).condition(POINTS, TABLE.values.T)
    result, path = field.structured(AXES, realizations=2), tmp_path / "metals"
    result.to_zarr(path) if engine == "zarr" else result.to_netcdf(path, engine=engine)
    read = xr.load_dataset(path, engine=engine)
    xr.testing.assert_identical(read, result)
    assert eval(read.attrs["model"], {**vars(gs), **vars(rc)}) == field.model
    assert read["1"].attrs["seed"] == str(2**70)


def test_a_pickle_gives_the_same_fields():
    image = metals().structured(AXES).Zn[::4, ::4]
    field = metals(trend={"Zn": xr.DataArray([0, 2.0], {"x": [0, 19]})}, mean={"Cd": 1})
    field = field.condition(
        {"Cd": (POINTS, TABLE.Cd), "Zn": image}, drift={"Cd": "linear"}
    )
    field.note = "mine"
    result, stream = field.structured(AXES), pickle.dumps(field)
    assert b"multivariate" not in stream and b"conditioning" not in stream
    again = pickle.loads(stream)
    xr.testing.assert_identical(again(), result)
    assert again.note == "mine"


def test_a_change_of_the_model_shows_in_the_next_call():
    field = metals().condition(POINTS, TABLE)
    first = field.structured(AXES)
    field.model.sills[0][0, 1] = 9
    with pytest.raises(ValueError, match="not symmetric"):
        field()
    field.model.sills[0][0, 1] = 0.6
    xr.testing.assert_identical(field(), first)
    field.model.models[1].len_scale = 9
    expected = rc.MultiSRF(field.model, seed=1).condition(POINTS, TABLE)
    xr.testing.assert_identical(field(), expected.structured(AXES))
    assert not field().equals(first)


@pytest.mark.parametrize(
    "table",
    [
        TABLE.assign(x=0, hole="a")[["hole", "Zn", "x", "Cd"]],
        TABLE.astype("Float32"),
        TABLE.to_dict("list"),
        TABLE.to_records(),
        TABLE.to_xarray(),
        TABLE.values.T.tolist(),
    ],
    ids=["more columns", "nullable", "lists", "records", "Dataset", "rows"],
)
def test_tables_as_users_hold_them(table):
    expected = metals().condition(POINTS, TABLE).structured(AXES)
    found = metals().condition(POINTS.tolist(), table).structured(AXES)
    xr.testing.assert_identical(found, expected)


def test_labelled_matrices_go_by_their_labels():
    backwards = pd.DataFrame(SILLS, ["Cd", "Zn"], ["Cd", "Zn"]).iloc[::-1, ::-1]
    nugget = pd.Series({"Zn": 0.2, "Cd": 0.1})
    found = rc.Coregionalization(["Cd", "Zn"], [(gs.Gaussian(), backwards)], nugget)
    np.testing.assert_array_equal(found.matrices(), [SILLS, np.diag([0.1, 0.2])])
    assert found == rc.Coregionalization(
        found.names, [(gs.Gaussian(), SILLS)], {**nugget}
    )


def test_a_missing_column_is_noticed():
    with pytest.warns(UserWarning, match="no column 'Cd'.*'cd'"):
        field = metals().condition(POINTS, TABLE.rename(columns={"Cd": "cd"}))
    assert "data={'Zn': 4}" in repr(field)
    with pytest.warns(UserWarning, match="mean has no entry for 'Cd'"):
        metals(mean=pd.Series({"cd": 1, "Zn": 2}))


def test_a_bound_for_all_is_for_the_variables_of_the_table():
    assert "{'Cd': 5}" in repr(metals().condition(POINTS, TABLE[["Cd"]], upper=0))
    named = metals().condition(POINTS, TABLE[["Cd"]], upper={"Zn": 0})
    assert "{'Cd': 4, 'Zn': 5}" in repr(named)


ONE = gs.Exponential(dim=2)
TRIO = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            (["a", "b"], [ONE, (ONE, [[1, 0.5], [0.4, 1]])]),
            "structure 1.*not symmetric.*'a' and 'b'",
        ),
        (
            (["a", "b"], [(ONE, [[1e-12, 2], [2, 1e12]])]),
            "semi-definite.*'a' and 'b' is 2",
        ),
        ((["a", "b"], [ONE], [[1, 2], [2, 1]]), "nugget matrix is not positive"),
        ((["a", "b"], [(ONE, [[1, 0], [0, -1]])]), "gives 'b' the variance -1"),
        ((["a", "b", "c"], [(ONE, TRIO)]), "Most at fault is that of '.' and '.'"),
        ((["a", "b"], [(ONE, TRIO)]), "Give 2 x 2 finite numbers"),
        ((["a", "a"], [ONE]), "different names"),
        (("ab", [ONE]), "different names"),
        ((["a"], [gs.Exponential(nugget=1)]), "nugget=1"),
        ((["a"], [ONE, gs.Gaussian()]), "must agree"),
        ((["a"], []), "Give a list of models"),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rc.Coregionalization(*arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rc.MultiSRF(ONE), "no Coregionalization"),
        (lambda: metals(mean={"Pb": 1}), "'Pb', which is no variable"),
        (lambda: metals(mean=[1, 2]), "has several values"),
        (lambda: metals(sead=1), "unexpected keyword argument 'sead'"),
        (lambda: metals()(), "no positions yet"),
        (
            lambda: rc.MultiSRF(model(["x", "b"])).structured(AXES),
            "name of a coordinate",
        ),
        (lambda: metals().condition(POINTS, TABLE.values), r"shape \(5, 2\)"),
        (lambda: metals().condition(POINTS, TABLE[:3]), "'Cd': There are 5 positions"),
        (lambda: metals().condition(POINTS, TABLE * np.nan), "There is no datum"),
        (lambda: metals().condition({"Cd": [1, 2, 3]}), "Give a pair"),
        (lambda: metals().kriging_mean(POINTS), "kriging_mean needs data"),
        (lambda: metals().fit_model(), "fit_model needs data"),
        (
            lambda: metals().condition(POINTS, TABLE[["Zn"]]).fit_model(),
            "0 data of 'Cd'",
        ),
        (lambda: metals().structured([range(10**6)] * 2), "GB"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        call()


@pytest.mark.parametrize(
    "option", [{"unbiased": {"Cd": True}}, {"drift": {"Cd": "linear"}}]
)
def test_an_option_for_a_variable_without_new_data_is_refused(option):
    field = metals().condition(POINTS, TABLE[["Cd"]])
    with pytest.raises(ValueError, match="names 'Cd', which has no data in this call"):
        field.condition(POINTS, TABLE[["Zn"]], **option)


def test_labelled_sills_go_by_their_labels_or_are_refused():
    shape, names = gs.Exponential(dim=2), ["Zn", "Cd"]
    table = pd.DataFrame(SILLS, names, names)
    nugget = pd.Series([4, 1], names)
    for kind in (lambda x: x, xr.DataArray):
        found = rc.Coregionalization(["Cd", "Zn"], [(shape, kind(table))], kind(nugget))
        np.testing.assert_array_equal(found.sill, [[3, 0.6], [0.6, 5]])
    for sills, given in (table, None), (SILLS, nugget):
        with pytest.raises(ValueError, match=r"has the labels \['Zn', 'Cd'\]"):
            rc.Coregionalization(["cd", "Zn"], [(shape, sills)], given)
