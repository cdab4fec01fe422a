"""The kriging variance of large jobs, beside the dense formula."""

from contextlib import nullcontext
from unittest import mock

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from dense_cokriging import correlations
from hypothesis import given
from hypothesis import strategies as st
from routes import as_for_many_data, as_for_many_targets
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_info

import gstools_rowcol as rc
from gstools_rowcol.conditioning import moments
from gstools_rowcol.conditioning.variance import by_tiles, plan, tiles

AXES = [np.linspace(0, 100, 70), np.linspace(0, 100, 60)]
NODES = np.reshape(np.meshgrid(*AXES, indexing="ij"), (2, -1))
SPHERICAL = gs.Spherical(dim=2, var=4, len_scale=45, nugget=0.4)
MODELS = {
    "spherical": SPHERICAL,
    "rough": gs.Exponential(dim=2, len_scale=[30, 8], angles=0.6),
    "noisy": gs.Gaussian(dim=2, len_scale=15, nugget=0.1),
    "nearly singular": gs.Gaussian(dim=2, len_scale=5),
    "nested": rc.Nested(
        gs.Spherical(dim=2, len_scale=[10, 40]), gs.Exponential(dim=2, len_scale=60)
    ),
}


def scattered(count, seed=0):
    return np.random.default_rng(seed).uniform(0, 100, (2, count))


def clustered(count):
    rng = np.random.default_rng(1)
    return scattered(6)[:, rng.integers(0, 6, count)] + 3 * rng.normal(size=(2, count))


def between(model, first, second):
    terms = getattr(model, "models", [model])
    return sum(
        x.covariance(cdist(x.isometrize(first).T, x.isometrize(second).T))
        for x in terms
    )


def dense_variance(model, points, nodes, *, linear=False):
    factor = cho_factor(
        between(model, points, points) + model.nugget * np.eye(points.shape[1])
    )
    with_nodes = between(model, points, nodes)
    variance = model.sill - (with_nodes * cho_solve(factor, with_nodes)).sum(axis=0)
    if not linear:
        return variance
    terms, wanted = (np.vstack([x[:1] ** 0, x]) for x in (points, nodes))
    solved = cho_solve(factor, terms.T)
    unmet = wanted - solved.T @ with_nodes
    return variance + (unmet * np.linalg.solve(terms @ solved, unmet)).sum(axis=0)


def field_of(model, points, **options):
    return rc.SRF(model).condition(points, np.sin(points[0] / 9), **options)


def assert_within(found, exact, sill, tol, rounding=1e-10):
    error = np.abs(found.values.ravel() - exact)
    assert found.variance_error <= tol
    assert 0 < error.max() / sill <= found.variance_error + rounding
    np.testing.assert_array_less(error, 100 * tol * exact + 2 * rounding)


@pytest.mark.parametrize("layout", [scattered, clustered])
@pytest.mark.parametrize("name", MODELS)
def test_the_variance_keeps_within_its_tol(name, layout):
    model, points = MODELS[name], layout(700)
    if name == "nearly singular" and layout is clustered:
        points = points[:, :150]
    with as_for_many_targets():
        found = field_of(model, points, drift="linear").kriging_variance(
            AXES, "structured"
        )
    exact = dense_variance(model, points, NODES, linear=True)
    # The dense formula itself loses digits where the matrix is nearly singular.
    rounding = 1e-7 if name == "nearly singular" else 1e-10
    assert_within(found, exact, model.sill, 1e-4, rounding)


@pytest.mark.parametrize("tol", [1e-2, 1e-7])
def test_a_given_tol_is_kept_and_recorded(tol):
    points = scattered(700)
    with as_for_many_targets():
        found = field_of(SPHERICAL, points).kriging_variance(NODES, tol=tol)
    assert found.variance_tol == tol
    assert_within(found, dense_variance(SPHERICAL, points, NODES), SPHERICAL.sill, tol)


def test_a_cheap_variance_is_exact():
    points = scattered(700)
    found = field_of(SPHERICAL, points).kriging_variance(NODES)
    assert found.variance_error == 0
    exact = dense_variance(SPHERICAL, points, NODES)
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-11)


def without_an_inverse(*sizes):
    return (
        mock.patch.object(plan, "MOST_FOR_A_FALLBACK", 0),
        mock.patch.object(
            by_tiles, "_SIZES_FOR_A_REGION", [(x, x // 3) for x in sizes]
        ),
    )


@pytest.mark.parametrize("layout", [scattered, clustered])
@pytest.mark.parametrize("name", ["spherical", "rough"])
def test_data_too_many_for_an_inverse_keep_within_a_looser_tol(name, layout):
    model, points = MODELS[name], layout(1000)
    first, second = without_an_inverse(500, 1000)
    with as_for_many_data(), as_for_many_targets(), first, second:
        found = field_of(model, points, drift="linear").kriging_variance(NODES)
    exact = dense_variance(model, points, NODES, linear=True)
    assert_within(found, exact, model.sill, 1e-3)


def test_a_missed_tol_gives_a_warning_and_the_true_error():
    points = scattered(1500)
    first, second = without_an_inverse(150)
    with (
        as_for_many_targets(),
        first,
        second,
        mock.patch.object(by_tiles, "_SIZES_FOR_A_TILE", ()),
        pytest.warns(rc.AccuracyWarning, match="not tol=1e-05"),
    ):
        found = field_of(SPHERICAL, points).kriging_variance(NODES, tol=1e-5)
    error = (found - dense_variance(SPHERICAL, points, NODES)).max() / SPHERICAL.sill
    assert 1e-5 < error <= found.variance_error < 20 * error


def test_several_variables_on_the_globe_with_exact_data_at_nodes():
    rng = np.random.default_rng(2)
    lat, lon = np.linspace(-80, 80, 30), np.linspace(0, 350, 36)
    nodes = np.reshape(np.meshgrid(lat, lon, indexing="ij"), (2, -1))
    points = np.hstack(
        [nodes[:, ::7], rng.uniform([[-80], [0]], [[80], [360]], (2, 200))]
    )
    shape = gs.Exponential(latlon=True, len_scale=0.6)
    sills, nugget = np.array([[4, 3], [3, 9]]), np.array([[0.5, 0.2], [0.2, 1]])
    model = rc.Coregionalization(["a", "b"], [(shape, sills)], nugget)
    table = {"a": np.ones(points.shape[1]), "b": np.ones(points.shape[1])}
    table["a"][::2] = np.nan
    field = rc.MultiSRF(model).condition(points, table, exact=True)
    with as_for_many_targets():
        found = field.kriging_variance([lat, lon], "structured")

    both = np.hstack([points, nodes])
    signal = correlations(shape, both)
    matrix = np.kron(sills, signal) + np.kron(nugget, signal > 1 - 1e-9)
    rows = np.arange(2 * both.shape[1]).reshape(2, -1)
    known = np.r_[rows[0, 1 : points.shape[1] : 2], rows[1, : points.shape[1]]]
    for name, own, sill in zip(
        "ab", rows[:, points.shape[1] :], (4.5, 10), strict=True
    ):
        with_nodes = matrix[np.ix_(known, own)]
        weights = np.linalg.solve(matrix[np.ix_(known, known)], with_nodes)
        assert_within(
            found[name], sill - (weights * with_nodes).sum(axis=0), sill, 1e-4
        )
    assert not found.b.values.ravel()[::7].any()


@pytest.mark.parametrize("route", [nullcontext, as_for_many_targets])
def test_windows_and_a_mask_change_nothing(route):
    points = np.hstack([scattered(300), NODES[:, ::50]])
    field = field_of(SPHERICAL, points, exact=True, unbiased=True)
    whole = field.kriging_variance(AXES, "structured")
    mask = (whole.x - 30) ** 2 + whole.y**2 < 2000
    with route(), mock.patch.object(moments, "_TARGETS_AT_ONCE", 1000):
        found = field.kriging_variance(whole, mask=mask)
    xr.testing.assert_allclose(found, whole.where(mask), rtol=0, atol=4.4e-4)
    assert (found == 0).sum() == (whole.where(mask) == 0).sum() > 10


@pytest.mark.parametrize("tol", [0, 5, "fine"])
def test_a_bad_tol_is_refused(tol):
    with pytest.raises(ValueError, match="between 0 and 1"):
        field_of(SPHERICAL, scattered(5)).kriging_variance(NODES, tol=tol)


@given(st.integers(1, 300), st.integers(1, 3), st.integers(1, 50), st.integers(0, 99))
def test_tiles_hold_each_place_once_and_keep_their_limits(count, dim, most, seed):
    rng = np.random.default_rng(seed)
    places, data = rng.integers(0, 6, (2, count, dim)).astype(float)
    found = [*tiles.tiles_of(places, data, most, 20)]
    members = np.concatenate([tile.members for tile in found])
    np.testing.assert_array_equal(np.sort(members), np.arange(count))
    for tile in found:
        inside = tiles.gaps_to_box(data, tile.low, tile.high) == 0
        assert tile.members.size <= most
        assert inside.sum() <= 20 or (tile.low == tile.high).all()
        assert not tiles.gaps_to_box(places[tile.members], tile.low, tile.high).any()


def test_a_large_inverse_runs_on_one_thread():
    """With two, OpenBLAS crashes the process."""
    field = rc.SRF(SPHERICAL, workers=2).condition(scattered(700), np.zeros(700))
    inverse_of, threads = plan.Inverse.of, []

    def spy(*arguments):
        libraries = (x for x in threadpool_info() if x["user_api"] == "blas")
        threads.extend(x["num_threads"] for x in libraries)
        return inverse_of(*arguments)

    with (
        as_for_many_targets(),
        mock.patch.object(plan, "MOST_FOR_THREADS", 600),
        mock.patch.object(plan.Inverse, "of", spy),
    ):
        field.kriging_variance(NODES)
    assert set(threads) == {1}
