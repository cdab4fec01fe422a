"""The law of several variables, with and without data, against the dense one."""

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from dense_cokriging import (
    Datum,
    at_nodes,
    conditional,
    covariances,
    implied,
    of_table,
    stacked,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import truncnorm

import gstools_rowcol as rc
from gstools_rowcol.conditioning.solvers import choice
from gstools_rowcol.conditioning.solvers import iterative as many_data

NAMES = ["a", "b", "c"]
SHORT = [[1, 0.5, -0.2], [0.5, 2, 0.3], [-0.2, 0.3, 0.5]]
LONG = [[0.5, 0.9, 0.1], [0.9, 3, -0.4], [0.1, -0.4, 1]]
NUGGET = [[0.3, 0.2, 0], [0.2, 0.4, 0.1], [0, 0.1, 0.2]]
AXES = [np.arange(6.0), np.arange(4.0)]
NODES = gs.generate_grid(AXES)
POINTS = np.array([[1, 4, 2.5, 0.3, 5, 3.6, 1], [1, 2, 0.4, 2.8, 0, 3.3, 3]])
NAN = np.nan
TABLE = np.array(
    [
        [0.5, NAN, -1, 0.2, NAN, 1.1, NAN],
        [1.0, -2, NAN, 0.7, 0.3, 2.0, NAN],
        [NAN, 0.4, 0.1, -0.6, NAN, NAN, 1.0],
    ]
)


def plane(nugget=NUGGET):
    short = gs.Spherical(dim=2, len_scale=[4, 2], angles=0.6)
    long = gs.Exponential(dim=2, len_scale=[5, 9], angles=-0.3)
    return rc.Coregionalization(NAMES, [(short, SHORT), (long, LONG)], nugget)


def dense(model, **options):
    return rc.MultiSRF(model, generator="DenseFactor", seed=1, **options)


def assert_law(field, data, pos=AXES, mesh_type="structured", drifts=(), limit=1e-6):
    """Check the mean, the variance, and true error <= recorded error <= `limit`."""
    model = field.model
    nodes = gs.generate_grid(pos) if mesh_type == "structured" else np.asarray(pos)
    targets = at_nodes(model, nodes)
    units = np.repeat(np.sqrt(model.sill.diagonal()), nodes.shape[1])
    expected = covariances(model, targets)
    if data:
        mean, expected = conditional(model, data, targets, drifts)
        found = stacked(field.kriging_mean(pos, mesh_type))[0]
        assert np.abs((found - mean) / units).max() < limit
        found = stacked(field.kriging_variance(pos, mesh_type))[0]
        assert np.abs((found - expected.diagonal()) / units**2).max() < limit
    recorded = field(pos, mesh_type=mesh_type).covariance_error
    error = (implied(field, pos, mesh_type) - expected) / np.outer(units, units)
    assert np.abs(error).max() <= recorded + 1e-11
    assert recorded <= limit


@pytest.mark.parametrize("nugget", [None, NUGGET])
def test_the_covariances_without_data(nugget):
    assert_law(rc.MultiSRF(plane(nugget), seed=1), [], limit=1e-8)
    assert_law(rc.MultiSRF(plane(nugget), seed=1), [], POINTS, "unstructured")


@pytest.mark.parametrize("nugget", [None, NUGGET])
@pytest.mark.parametrize("exact", [False, True])
def test_a_table_with_gaps(nugget, exact):
    field = rc.MultiSRF(plane(nugget), seed=1).condition(POINTS, TABLE, exact=exact)
    assert_law(field, of_table(POINTS, TABLE, "field" if exact else None))
    if exact or not nugget:
        assert field.structured(AXES).b.sel(x=4, y=2) == pytest.approx(-2, abs=1e-14)


@pytest.mark.parametrize("generator", ["CirculantEmbedding", "InterpolatedEmbedding"])
def test_the_recorded_error_covers_that_of_data_between_nodes(generator):
    shapes = gs.Spherical(dim=1, len_scale=4), gs.Exponential(dim=1, len_scale=3)
    model = rc.Coregionalization(NAMES, [*zip(shapes, (SHORT, LONG), strict=True)])
    points = POINTS[:1] + 0.4 * (np.arange(7) == 6)
    field = rc.MultiSRF(model, generator=generator, seed=1).condition(points, TABLE)
    assert_law(field, of_table(points, TABLE), AXES[:1], limit=1e-2)


def test_ordinary_cokriging_and_a_drift_for_one_variable():
    field = dense(plane()).condition(
        POINTS, TABLE, unbiased={"a": True}, drift={"b": "linear"}
    )
    drifts = [(0, lambda x, y: 1), (1, lambda x, y: 1)]
    drifts += [(1, lambda x, y: x), (1, lambda x, y: y)]
    assert_law(field, of_table(POINTS, TABLE), drifts=drifts)


def test_a_table_for_each_with_errors_for_one():
    own = POINTS[:, :3] + [[0, 0.2, 0], [0, 0, 0.7]]
    field = dense(plane()).condition(
        {"a": (own, [1, 2, 3]), "c": (POINTS, TABLE[2])}, cond_err={"a": [0.1, 0, 2]}
    )
    data = [Datum(0, own[:, [k]], k + 1, e) for k, e in enumerate([0.1, 0, 2])]
    assert_law(field, data + of_table(POINTS, TABLE * [[NAN], [NAN], [1]]))


def test_repeated_samples_share_a_nugget_along_their_own_row_alone():
    points = np.array([[1, 1, 1, 3.0], [1, 1, 1, 2]])
    table = np.array([[NAN, 1, 0.5, 0], [2, -1, NAN, 1], [0.3, NAN, 0.1, NAN]])
    assert_law(dense(plane()).condition(points, table), of_table(points, table))


def test_data_may_come_in_several_calls():
    first = dense(plane()).condition(POINTS, {"a": TABLE[0], "b": TABLE[1]})
    both = first.condition({"c": (POINTS, TABLE[2])})
    assert_law(both, of_table(POINTS, TABLE))
    assert first.structured(AXES).data_count == 9


@pytest.mark.parametrize("exact", [False, True])
def test_cell_means_of_one_variable_beside_points_of_the_others(exact):
    coarse = xr.DataArray(
        [[1.0, NAN], [0.5, -1]], {"x": [1.0, 4], "y": [0.5, 2.5]}, ("x", "y")
    )
    given = {"a": (POINTS, TABLE[0]), "b": coarse, "c": (POINTS, TABLE[2])}
    field = dense(plane()).condition(given, support={"b": "cell"}, exact=exact)
    data = of_table(POINTS, TABLE * [[1], [NAN], [1]], "field" if exact else None)
    for x, y, value in ((1, 0.5, 1), (4, 0.5, 0.5), (4, 2.5, -1)):
        inside = (np.abs(NODES - [[x], [y]]) <= [[1], [0.5]]).all(axis=0)
        data.append(Datum(1, NODES[:, inside], value, sample="field"))
    assert_law(field, data)
    means = field.structured(AXES).b.coarsen(x=3, y=2).mean()
    np.testing.assert_allclose(means.where(coarse.notnull()), coarse, atol=1e-13)


def test_means_over_intervals():
    table = TABLE[:, :4]
    field = dense(plane()).condition(POINTS[:, :4], table, support={"a": (1.5, 0)})
    data = of_table(POINTS, table)
    along = np.outer([1.5, 0], np.arange(-49.5, 50) / 100)
    for datum in (datum for datum in data if datum.variable == 0):
        datum.points, datum.sample = datum.points + along, None
    assert_law(field, data, limit=1e-2)


def test_the_globe_in_time():
    def shape(kind, length, ratio):
        return kind(latlon=True, temporal=True, len_scale=length, anis=[1, 1, ratio])

    shapes = shape(gs.Exponential, 0.5, 4), shape(gs.Gaussian, 1, 0.7)
    model = rc.Coregionalization(
        NAMES, [*zip(shapes, (SHORT, LONG), strict=True)], NUGGET
    )
    axes = [[0, 50, 90], [0, 40, 200], [0.0, 1]]
    points = np.array([[0, 90, 20, 33], [400, 77, 10, -170], [0, 1, 0.5, 2]])
    field = dense(model).condition(points, TABLE[:, :4], exact=True)
    assert_law(field, of_table(points, TABLE[:, :4], "field"), axes)


def test_a_separable_and_a_nested_structure():
    nested = rc.Nested(*plane().models)
    shapes = [(rc.OrnsteinUhlenbeck(len_scale=[3, 2], var=7), SHORT), (nested, LONG)]
    field = dense(rc.Coregionalization(NAMES, shapes)).condition(POINTS, TABLE)
    np.testing.assert_allclose(field.model.sill, np.add(SHORT, LONG))
    assert_law(field, of_table(POINTS, TABLE))


@given(st.integers(0, 10_000), st.integers(1, 3), st.booleans())
@settings(max_examples=12, deadline=None, derandomize=True)
def test_any_sills_of_any_rank(seed, rank, exact):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(3, 3, rank))
    *sills, nugget = roots @ roots.transpose(0, 2, 1)
    model = rc.Coregionalization(
        NAMES, [*zip(plane().models, sills, strict=True)], nugget
    )
    table = np.where(rng.random(TABLE.shape) < 0.3, NAN, rng.normal(size=TABLE.shape))
    field = dense(model).condition(POINTS, table, exact=exact)
    assert_law(field, of_table(POINTS, table, "field" if exact else None), limit=1e-5)


def test_a_correlation_of_one():
    model = rc.Coregionalization(["a", "b"], [(plane().models[1], [[1, -2], [-2, 4]])])
    field, values = rc.MultiSRF(model, seed=1), np.linspace(-1, 1, 7)
    for each in (field, field.condition(POINTS, [values, -2 * values])):
        result = each.structured(AXES, realizations=2)
        np.testing.assert_allclose(result.b, -2 * result.a, atol=1e-13)
    assert result.redundant_data == 7
    with pytest.raises(ValueError, match=r"of 'a' at .* of 'b' at .* correlation of 1"):
        field.condition(POINTS, [values, values]).structured(AXES)


def test_units_that_differ_by_twelve_orders_change_nothing_else():
    units, model = np.array([1e-8, 1e4, 1]), plane()
    scaled = plane()
    scaled.sills = [sills * np.outer(units, units) for sills in model.sills]
    scaled.nugget = model.nugget * np.outer(units, units)
    plain, other = (
        rc.MultiSRF(m, seed=1).condition(POINTS, t, unbiased=True).structured(AXES)
        for m, t in ((model, TABLE), (scaled, TABLE * units[:, None]))
    )
    for name, unit in zip(NAMES, units, strict=True):
        np.testing.assert_allclose(other[name] / unit, plain[name], atol=1e-9)


def test_a_bound_on_one_variable_moves_the_other():
    model, count = plane(), 4000
    table = TABLE.copy()
    upper = {"a": np.where(np.arange(7) == 1, -2.5, NAN)}
    field = dense(model).condition(POINTS, table, upper=upper, exact=True)
    members = field.unstructured(POINTS[:, [1, 4]], realizations=count)
    targets = at_nodes(model, POINTS[:, [1, 4]])
    mean, matrix = conditional(model, of_table(POINTS, table, "field"), targets)
    deviation = matrix[0, 0] ** 0.5
    law = truncnorm(-np.inf, (-2.5 - mean[0]) / deviation, mean[0], deviation)
    slopes = matrix[0] / matrix[0, 0]
    mean = mean + slopes * (law.mean() - mean[0])
    variance = matrix.diagonal() + slopes**2 * (law.var() - matrix[0, 0])
    assert members.a[:, 0].max() <= -2.5
    misses = np.abs(stacked(members).mean(axis=0) - mean)
    assert (misses <= 4.5 * np.sqrt(variance.clip(0) / count) + 1e-9).all()
    found = stacked(field.kriging_variance(POINTS[:, [1, 4]]))[0]
    np.testing.assert_allclose(found, variance, atol=0.01)


@pytest.fixture
def iterating(monkeypatch):
    monkeypatch.setattr(choice, "MANY_DATA", 50)
    monkeypatch.setattr(many_data, "_MOST_FACTORED", 0)


@pytest.mark.parametrize("case", ["gaps", "nugget", "singular", "raster", "cells"])
def test_the_iterative_route_agrees_with_the_dense_one(case, request):
    model = plane(NUGGET if case in ("nugget", "cells") else None)
    rng = np.random.default_rng(0)
    if case == "singular":
        rows = np.array([[1, 0], [0, 1], [1, -2]])
        model.sills = [rows @ sills[:2, :2] @ rows.T for sills in model.sills]
    axes, points = [np.arange(24.0), np.arange(20.0)], rng.uniform(0, 19, (2, 150))
    truth = dense(model)(np.hstack([points, gs.generate_grid(axes)]))
    table = truth.to_dataarray().values
    image = xr.DataArray(
        table[1, 150:].reshape(24, 20), dict(zip("xy", axes, strict=True))
    )
    table = np.where(rng.random((3, 150)) < 0.2, NAN, table[:, :150])
    given = {name: (points, column) for name, column in zip(NAMES, table, strict=True)}
    options = {"unbiased": case != "singular"}
    if case in ("raster", "cells"):
        given["b"] = image if case == "raster" else image.coarsen(x=2, y=2).mean()
        options["support"] = {"b": "cell" if case == "cells" else None}

    def kriged():
        field = rc.MultiSRF(model, seed=1).condition(given, **options)
        mean = stacked(field.kriging_mean(axes, "structured"))
        return mean, type(field._cache.kriging.value.system).__name__

    expected, first = kriged()
    request.getfixturevalue("iterating")
    found, second = kriged()
    assert (first, second) == ("DenseSystem", "IterativeSystem")
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize("unbiased", [False, True])
def test_the_mean_agrees_with_gstlearn(unbiased):
    gl = pytest.importorskip("gstlearn")
    points, data = POINTS + 0.1, gl.Db.create()
    for k, column in enumerate(points):
        data.addColumns(column, f"x{k}", gl.ELoc.X, k)
    for k, column in enumerate(TABLE):
        data.addColumns(column, f"z{k}", gl.ELoc.Z, k)
    theirs = gl.Model.createFromParam(gl.ECov.NUGGET, sills=np.array(NUGGET))
    kinds, model = (gl.ECov.SPHERICAL, gl.ECov.EXPONENTIAL), plane()
    for kind, shape, sills in zip(kinds, model.models, model.sills, strict=True):
        geometry = {
            "ranges": shape.len_scale_vec,
            "angles": [*np.degrees(shape.angles), 0],
        }
        theirs.addCovFromParam(kind, sills=sills, flagRange=False, **geometry)
    if unbiased:
        theirs.setDriftIRF(0)
    grid = gl.DbGrid.create([6, 4])
    assert gl.kriging(data, grid, theirs, gl.NeighUnique.create()) == 0
    field = rc.MultiSRF(model).condition(points, TABLE, unbiased=unbiased)
    expected = grid["Kriging.*.estim"].T.reshape(3, 4, 6).swapaxes(1, 2)
    found = field.kriging_mean(AXES, "structured").to_dataarray()
    np.testing.assert_allclose(found, expected, atol=1e-10)
