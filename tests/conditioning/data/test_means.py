"""Data that are means, beside the dense formula on far finer points."""

import pickle

import geopandas
import gstools as gs
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from dense_kriging import between
from hypothesis import given, settings
from hypothesis import strategies as st
from support import linear_map

import gstools_rowcol as rc
from gstools_rowcol.conditioning.solvers import choice
from gstools_rowcol.conditioning.solvers.iterative import IterativeSystem

EXPONENTIAL = gs.Exponential(dim=2, var=2, len_scale=[9, 5], angles=0.4)
AXES = [np.arange(12.0), np.arange(8.0)]
NODES = gs.generate_grid(AXES)


def in_box(centre, sides, count=48):
    steps = [(np.arange(n) + 0.5) / n - 0.5 for n in np.where(sides, count, 1)]
    return gs.generate_grid(
        [c + s * x for c, s, x in zip(centre, sides, steps, strict=True)]
    )


def textbook(model, nodes, supports, values, errors=0.0, drift=()):
    """Return the mean and the covariance at the nodes. A support is points or nodes."""
    count = nodes.shape[1]
    reads = np.zeros((len(supports), count))
    for row, own in zip(reads, supports, strict=True):
        row[own if own.ndim == 1 else []] = 1 / len(own)
    points = [nodes[:, own] if own.ndim == 1 else own for own in supports]
    inner = np.array([[between(model, a, b).mean() for a in points] for b in points])
    inner += model.nugget * reads @ reads.T + errors * np.eye(len(points))
    right = np.array([between(model, a, nodes).mean(axis=0) for a in points])
    border = np.reshape(
        [f(*a).mean() for a in points for f in drift], (len(points), -1)
    )
    matrix = np.block([[inner, border], [border.T, np.zeros((len(drift),) * 2)]])
    right = np.vstack([right + model.nugget * reads, *(f(*nodes) for f in drift)])
    weights = np.linalg.solve(matrix, right)
    prior = between(model, nodes, nodes) + model.nugget * np.eye(count)
    return values @ weights[: len(points)], prior - right.T @ weights


def assert_textbook(field, axes, reference, limit, slack=1e-10):
    """`slack` allows for the reference's own quadrature."""
    mean, covariance = reference
    error = field.structured(axes).covariance_error
    allowed = (error + slack) * field.model.var
    factor = linear_map(lambda n: field.structured(axes, realizations=n))
    assert error <= limit
    assert np.abs(factor.T @ factor - covariance).max() <= allowed
    assert (
        np.abs(field.kriging_variance().values.ravel() - np.diag(covariance)).max()
        <= allowed
    )
    assert np.abs(field.kriging_mean().values.ravel() - mean).max() <= 10 * allowed


CENTRES = np.array([[2.3, 7.5, 9, 5], [2.1, 4.4, 1, 6]])
VALUES = np.array([1, -1, 0.5, 2])


@pytest.mark.parametrize(
    "model",
    [
        EXPONENTIAL,
        gs.Gaussian(dim=2, len_scale=4, nugget=0.1),
        rc.OrnsteinUhlenbeck(len_scale=[8, 5]),
        rc.Nested(gs.Spherical(dim=2, len_scale=6), EXPONENTIAL),
    ],
    ids=lambda model: model.name,
)
def test_boxes_segments_and_points_together(model):
    sides = np.array([[3, 0, 0, 2], [2, 5, 0, 0]])
    field = rc.SRF(model, seed=1).condition(CENTRES, VALUES, support=sides)
    supports = [in_box(*each, 24) for each in zip(CENTRES.T, sides.T, strict=True)]
    errors = model.nugget * ~sides.any(axis=0)
    assert_textbook(
        field, AXES, textbook(model, NODES, supports, VALUES, errors), 1e-2, 1e-3
    )


@pytest.mark.parametrize(("count", "errors"), [(6, 0), (14, 0), (40, 0.3)])
def test_the_recorded_error_covers_that_of_overlapping_intervals(count, errors):
    model, nodes = gs.Exponential(dim=1, len_scale=6), np.arange(0, 24, 0.37)
    centres = np.linspace(2, 22, count) + np.sin(np.arange(count) ** 2) / 2

    def integral(lags, times):
        """Of the correlation, from 0, once or twice."""
        rise = 6 * (1 - np.exp(-np.abs(lags) / 6))
        return np.sign(lags) * rise if times == 1 else 6 * (np.abs(lags) - rise)

    lags, to_nodes = centres[:, None] - centres, centres[:, None] - nodes
    inner = (integral(lags + 3, 2) - 2 * integral(lags, 2) + integral(lags - 3, 2)) / 9
    right = (integral(to_nodes + 1.5, 1) - integral(to_nodes - 1.5, 1)) / 3
    weights = np.linalg.solve(inner + errors * np.eye(count), right)
    expected = model.covariance(np.abs(nodes[:, None] - nodes)) - right.T @ weights
    field = rc.SRF(model, generator="DenseFactor")
    field = field.condition([centres], np.zeros(count), errors, support=3)
    factor = linear_map(lambda n: field([nodes], realizations=n))
    recorded = field([nodes]).covariance_error
    assert np.abs(factor.T @ factor - expected).max() <= recorded < 1e-2


def test_a_segment_has_the_variance_of_the_closed_form():
    field = rc.SRF(gs.Exponential(dim=1, len_scale=4), tol=1e-5).condition(
        [0], [1], support=6
    )
    of_the_mean = 2 * (1.5 - 1 + np.exp(-1.5)) / 1.5**2
    with_the_middle = 2 * (1 - np.exp(-0.75)) / 1.5
    assert field.kriging_mean([[0.0]]).item() == pytest.approx(
        with_the_middle / of_the_mean, abs=2e-5
    )


def test_lines_and_polygons():
    bent = shapely.LineString([(1, 1), (4, 1), (4, 4)])
    holed = shapely.box(6, 2, 10, 6).difference(shapely.box(8, 4, 10, 6))
    shapes = geopandas.GeoSeries([bent, holed, shapely.Point(2.5, 6.5), None])
    field = rc.SRF(EXPONENTIAL, seed=1).condition(shapes, VALUES)
    square = in_box((8, 4), (4, 4), 36)
    supports = [
        np.hstack([in_box((2.5, 1), (3, 0)), in_box((4, 2.5), (0, 3))]),
        square[:, (square[0] < 8) | (square[1] < 4)],
        np.array([[2.5], [6.5]]),
    ]
    assert_textbook(
        field, AXES, textbook(EXPONENTIAL, NODES, supports, VALUES[:3]), 1e-2, 5e-4
    )


def test_a_vertical_line_is_a_segment():
    srf, axes = rc.SRF(gs.Exponential(dim=3, len_scale=5)), [range(4)] * 3
    well = geopandas.GeoSeries([shapely.LineString([(1.5, 1.2, 0), (1.5, 1.2, 3)])])
    line = srf.condition(well, [1]).kriging_mean(axes, "structured")
    box = srf.condition([[1.5], [1.2], [1.5]], [1], support=(0, 0, 3))
    np.testing.assert_allclose(line, box.kriging_mean(axes, "structured"), atol=2e-3)


def test_a_box_on_the_globe_is_weighed_by_area():
    model = gs.Exponential(latlon=True, len_scale=0.6)
    field = rc.SRF(model).condition([[60], [180]], [1], support=(40, 30))
    points = in_box((60, 180), (40, 30), 40)
    weights = np.cos(np.radians(points[0])) / np.cos(np.radians(points[0])).sum()
    places = model.isometrize(np.c_[points, [30, -170]])
    among = model.covariance(
        np.linalg.norm(places[:, :, None] - places[:, None], axis=0)
    )
    expected = among[-1, :-1] @ weights / (weights @ among[:-1, :-1] @ weights)
    assert field.kriging_mean([[30], [-170]]).item() == pytest.approx(
        expected, abs=1e-3
    )


def image(shape, steps, seed=0):
    coords = {
        d: s * np.arange(n) + (s - 1) / 2
        for d, n, s in zip("xyz", shape, steps, strict=False)
    }
    return xr.DataArray(np.random.default_rng(seed).normal(size=shape), coords)


def cells_of(coarse, nodes):
    halves = np.array([np.diff(coarse[d])[:1] / 2 for d in coarse.dims])
    centres = gs.generate_grid([coarse[d] for d in coarse.dims]).T[..., None]
    return [
        np.flatnonzero(((c - halves <= nodes) & (nodes < c + halves)).all(axis=0))
        for c in centres
    ]


@pytest.fixture(params=["dense", "iterative"])
def solver(request, monkeypatch):
    if request.param == "iterative":
        monkeypatch.setattr(choice, "MANY_DATA", 0)
        monkeypatch.setattr(IterativeSystem, "_cholesky", lambda self: None)
    return request.param


@pytest.mark.parametrize("nugget", [0, 0.3])
@pytest.mark.parametrize(
    ("axes", "steps"),
    [(AXES, (4, 4)), (AXES, (4.4, 3.6)), ([AXES[0] ** 1.3 / 2, AXES[1]], (4, 4))],
    ids=["even", "unequal cells", "uneven mesh"],
)
def test_cells_with_gauges_and_a_drift(solver, axes, steps, nugget):
    model = gs.Exponential(dim=2, len_scale=[9, 5], angles=0.4, nugget=nugget)
    coarse, nodes = image((3, 2), steps), gs.generate_grid(axes)
    gauges = np.c_[nodes[:, 21], [8.3, 2.2]]
    field = rc.SRF(model, seed=1).condition(coarse, support="cell")
    field = field.condition(gauges, [1, 2], exact=True, drift=lambda x, y: y**2)
    supports = [*cells_of(coarse, nodes), np.array([21]), gauges[:, 1:]]
    values, errors = np.r_[coarse.values.ravel(), 1, 2], np.r_[np.zeros(7), nugget]
    drift = [lambda x, y: 1 + 0 * x, lambda x, y: y**2]
    reference = textbook(model, nodes, supports, values, errors, drift)
    assert_textbook(
        field, axes, reference, 1e-4, 1e-5 if solver == "iterative" else 1e-10
    )
    assert isinstance(field._cache.kriging.value.system, IterativeSystem) == (
        solver == "iterative"
    )


def test_boxes_by_iteration(solver):
    rng = np.random.default_rng(1)
    centres, values = rng.uniform(0, 10, (2, 40)), rng.normal(size=40)
    field = rc.SRF(EXPONENTIAL).condition(centres, values, 0.05, support=(0, 1.5))
    supports = [in_box(centre, (0, 1.5), 30) for centre in centres.T]
    expected = textbook(EXPONENTIAL, NODES, supports, values, 0.05)[0]
    np.testing.assert_allclose(field.kriging_mean(NODES), expected, atol=1e-2)


@settings(max_examples=12)
@given(st.integers(1, 3), st.integers(1, 4), st.sampled_from([0, 0.2]), st.booleans())
def test_each_member_coarsens_to_the_image(dim, factor, nugget, single):
    coarse = image((5, 4, 3)[:dim], [factor] * dim)
    coarse[(1,) * dim] = np.nan
    model = gs.Spherical(dim=dim, len_scale=7, nugget=nugget)
    srf = rc.SRF(model, mean=1, trend=lambda x, *_: np.sin(x), seed=1)
    axes = [np.arange(factor * n) for n in coarse.shape]
    members = srf.condition(coarse, support="cell").structured(
        axes, realizations=2, dtype="float32" if single else "float64"
    )
    again = members.coarsen(dict.fromkeys(coarse.dims, factor)).mean()
    assert abs(again - coarse).max() < 1e-6
    assert members.notnull().all()


def test_many_cells_agree_with_the_dense_solver(monkeypatch):
    coarse, axes = image((70, 60), (2, 2)), [np.arange(140), np.arange(120)]
    srf, gauges = rc.SRF(EXPONENTIAL), ([[3.3, 70], [8.1, 50.5]], [2, -2])
    means = []
    for most in (choice.MANY_DATA, 5000):
        monkeypatch.setattr(choice, "MANY_DATA", most)
        field = srf.condition(coarse, support="cell").condition(*gauges)
        means.append(field.kriging_mean(axes, "structured"))
    np.testing.assert_allclose(*means, atol=1e-5)


def test_cells_on_the_globe_cross_the_seam():
    coords = {"lat": [-10.0, 10], "lon": np.arange(10.0, 360, 20)}
    coarse = xr.DataArray(np.random.default_rng(0).normal(size=(2, 18)), coords)
    field = rc.SRF(gs.Exponential(latlon=True, len_scale=0.4), seed=1).condition(
        coarse, support="cell"
    )
    fine = field.structured([np.arange(-15, 20, 10), np.arange(-175, 180, 10)])
    again = (
        fine.assign_coords(lon=fine.lon % 360)
        .sortby("lon")
        .coarsen(lat=2, lon=2)
        .mean()
    )
    np.testing.assert_allclose(again, coarse, atol=1e-9)


def test_an_image_gives_one_field_however_it_is_laid_out():
    gappy = image((9, 7), (1, 1)).where(lambda a: a < 0.5)
    turned = gappy.T[::-1].expand_dims(band=[1]).chunk()
    srf = rc.SRF(EXPONENTIAL, seed=1)
    filled, again = (srf.condition(each).structured(gappy) for each in (gappy, turned))
    xr.testing.assert_identical(filled, again)
    xr.testing.assert_allclose(filled.where(gappy.notnull()), gappy)
    assert (filled.data_count, bool(filled.isnull().any())) == (gappy.count(), False)


def test_the_errors_of_an_image_go_by_place():
    coarse, srf = image((3, 2), (4, 4)), rc.SRF(EXPONENTIAL)
    errors = coarse**2
    field = srf.condition(coarse, cond_err=errors.T[::-1], support="cell")
    reference = textbook(
        EXPONENTIAL,
        NODES,
        cells_of(coarse, NODES),
        coarse.values.ravel(),
        errors.values.ravel(),
    )
    assert_textbook(field, AXES, reference, 1e-6)


def test_pickles_chunks_masks_and_a_new_mesh():
    coarse = image((3, 2), (4, 4))
    srf = rc.SRF(EXPONENTIAL, generator="RowColumn", seed=1)
    boxes = srf.condition(CENTRES, VALUES, support=(1, 2))
    lazy = boxes.structured(AXES, chunks={"x": 5})
    np.testing.assert_allclose(lazy, boxes.structured(AXES), atol=1e-9)
    field = boxes.condition(coarse, support="cell")
    members = field.structured(AXES, realizations=3)
    xr.testing.assert_identical(
        pickle.loads(pickle.dumps(field))(realizations=3), members
    )
    np.testing.assert_allclose(
        field(realizations=3, chunks={"realization": 2}), members, atol=1e-9
    )
    xr.testing.assert_equal(
        field(realizations=3, mask=members[0] > 0), members.where(members[0] > 0)
    )
    with pytest.raises(ValueError, match=r"support='cell'.*chunked"):
        field(chunks={"x": 5})
    finer = field.structured([np.arange(-0.25, 11.5, 0.5), np.arange(-0.25, 7.5, 0.5)])
    np.testing.assert_allclose(finer.coarsen(x=8, y=8).mean(), coarse, atol=1e-9)


def test_means_over_a_duration():
    model = gs.Exponential(spatial_dim=1, temporal=True, len_scale=[5, 2])
    srf, noon = rc.SRF(model, time_unit="D"), np.array(["2020-01-01T12"], "M8[h]")
    dated = srf.condition([[0], noon], [1], support=(0, np.timedelta64(24, "h")))
    plain = srf.condition([[0], noon], [1], support=(0, 1))
    assert dated.kriging_mean([[1], noon]) == plain.kriging_mean([[1], noon])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"support": (1, 2, 3)}, "one side for each of x, y"),
        ({"support": 2}, "one side for each of x, y"),
        ({"support": (1, [1, 2])}, "each of the 4 data"),
        ({"support": (1, -2)}, "holds -2"),
        ({"support": "cell"}, "with a DataArray"),
    ],
)
def test_a_wrong_support(options, message):
    with pytest.raises(ValueError, match=message):
        rc.SRF(EXPONENTIAL).condition(CENTRES, VALUES, **options)


def test_what_cannot_be_a_mean_is_refused():
    srf, coarse = rc.SRF(EXPONENTIAL), image((3, 2), (4, 4))
    with pytest.raises(ValueError, match="normalizer LogNormal"):
        rc.SRF(EXPONENTIAL, normalizer=gs.normalizer.LogNormal).condition(
            coarse**2, support="cell"
        )
    with pytest.raises(ValueError, match="No node"):
        srf.condition(coarse, support="cell").structured([x + 100 for x in AXES])
    with pytest.raises(ValueError, match="isel"):
        srf.condition(coarse.expand_dims(day=2))
    crossed = geopandas.GeoSeries([shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])])
    with pytest.raises(ValueError, match=r"Row 0.*make_valid"):
        srf.condition(crossed, [1])
    with pytest.raises(ValueError, match="cannot be honoured"):
        srf.condition([[1, 1], [2, 2]], [0, 1], support=(1, 1)).structured(AXES)


def test_sides_as_a_table_or_beside_an_image():
    srf, coarse = rc.SRF(EXPONENTIAL), image((2, 2), (4, 4))
    points, sides = gs.generate_grid([coarse.x, coarse.y]), 1 + coarse**2
    flat = sides.values.ravel()
    fields = (
        srf.condition(points, coarse.values.ravel(), support=(flat, 0)),
        srf.condition(
            points, coarse.values.ravel(), support=pd.DataFrame({"dx": flat, "dy": 0})
        ),
        srf.condition(coarse.T[::-1], support=(sides.T, 0)),
    )
    first, *others = (field.kriging_mean(NODES) for field in fields)
    np.testing.assert_allclose(others, [first, first])


@pytest.mark.parametrize(
    ("y", "message"),
    [([3], "one entry"), ([0, 4], "by its start"), ([0.5, 3, 6], "uneven")],
)
def test_cells_with_doubtful_edges_warn(y, message):
    coarse = image((3, len(y)), (4, 4)).assign_coords(y=y)
    with pytest.warns(UserWarning, match=message):
        rc.SRF(EXPONENTIAL).condition(coarse, support="cell").structured(AXES)


def test_an_image_in_another_calendar_than_the_mesh_is_refused():
    model = gs.Exponential(spatial_dim=1, temporal=True, len_scale=[5, 2])
    days = xr.date_range("2020-03-01", periods=3, calendar="noleap", use_cftime=True)
    given = xr.DataArray(np.ones((2, 3)), {"x": [0, 4], "time": days})
    field = rc.SRF(model, time_unit="D").condition(given)
    with pytest.raises(ValueError, match="convert_calendar"):
        field.structured(given.convert_calendar("standard"))
    np.testing.assert_allclose(field.structured(given), 1)
