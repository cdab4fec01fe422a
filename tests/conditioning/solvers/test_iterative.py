"""Conjugate gradients and fast sums, against the dense formula."""

from dataclasses import replace

import gstools as gs
import numpy as np
import pytest
from dense_kriging import assert_conditional, between, on_grid
from hypothesis import given, settings
from hypothesis import strategies as st
from support import linear_map

import gstools_rowcol as rc
from gstools_rowcol.conditioning import on_mesh
from gstools_rowcol.conditioning.covariances.sums.lattice import (
    CheckedSums,
    LatticeSums,
    best_splits,
)
from gstools_rowcol.conditioning.covariances.sums.plain import PlainSums
from gstools_rowcol.conditioning.covariances.sums.prices import ONTO_A_MESH
from gstools_rowcol.conditioning.solvers import choice
from gstools_rowcol.conditioning.solvers import iterative as system
from gstools_rowcol.conditioning.solvers.iterative import IterativeSystem
from gstools_rowcol.core.mesh import Grid, Points
from gstools_rowcol.methods.rowcolumn.rough import near_beside_grid
from gstools_rowcol.models.covariance import read_model
from gstools_rowcol.models.pointwise import kernel_of
from gstools_rowcol.planning.plan import Batch, PlanRequest
from gstools_rowcol.planning.planner import make_plan
from gstools_rowcol.planning.rowcolumn import RowsAndColumns

TILTED = gs.Exponential(dim=2, len_scale=[12, 5], angles=0.5)
NESTED = rc.Nested(rc.Spherical(var=0.3, len_scale=3), TILTED)


def priced(near_pair):
    return replace(ONTO_A_MESH, cell=1, near_pair=near_pair, most_pairs=np.inf)


@pytest.fixture
def on_lattices(monkeypatch):
    """Make the sums onto a mesh take a lattice, however few the pairs."""
    monkeypatch.setattr(PlainSums, "cost", lambda *_: np.inf)
    monkeypatch.setattr(on_mesh, "ONTO_A_MESH", priced(300))


@pytest.fixture
def iterating(monkeypatch, on_lattices):
    """Take the route of many data with few, on a machine too small for any other."""
    monkeypatch.setattr(choice, "MANY_DATA", 0)
    monkeypatch.setattr(system, "_MOST_FACTORED", 0)
    monkeypatch.setattr(choice, "MOST_FOR_A_FALLBACK", 0)
    monkeypatch.setattr(choice, "fits_in_memory", lambda size: False)


def survey(model, count, on_nodes=False):
    rng = np.random.default_rng(0)
    points = 1e5 + rng.uniform(-2, 42 if model.dim < 3 else 14, (model.dim, count))
    points = np.unique(points.round(), axis=1) if on_nodes else points
    return points, 3 + rc.SRF(model, seed=7)(points).values


def dense_mean(model, points, values, nodes, unbiased):
    matrix = between(model, points, points) + model.nugget * np.eye(values.size)
    solved = np.linalg.solve(matrix, np.c_[values, np.ones(values.size)])
    mean = unbiased * solved[:, 0].sum() / solved[:, 1].sum()
    return mean + (solved @ [1, -mean]) @ between(model, points, nodes)


@pytest.mark.usefixtures("iterating")
@pytest.mark.parametrize(
    ("model", "on_nodes", "unbiased", "error"),
    [
        (TILTED, False, True, 1e-6),
        (TILTED, True, False, 1e-6),
        (NESTED, False, True, 1e-6),
        (gs.Gaussian(dim=2, len_scale=6, nugget=0.05), False, False, 1e-6),
        (gs.Spherical(dim=2, len_scale=15), False, False, 1e-6),
        (rc.OrnsteinUhlenbeck(len_scale=[9, 4]), True, True, 1e-6),
        (gs.Exponential(dim=1, len_scale=3, nugget=0.1), False, True, 1e-6),
        (gs.Exponential(len_scale=[9, 6, 3], angles=[1, 0, 0]), False, False, 1e-5),
    ],
    ids=str,
)
def test_the_mean_is_that_of_dense_kriging(model, on_nodes, unbiased, error):
    points, values = survey(model, 900, on_nodes)
    field = rc.SRF(model).condition(points, values, unbiased=unbiased)
    axes = [1e5 + np.arange(40.0 if model.dim < 3 else 12)[::-1]] * model.dim
    mean = field.kriging_mean(axes, "structured").values.ravel()
    assert isinstance(field._cache.kriging.value.system, IterativeSystem)
    expected = dense_mean(model, points, values, gs.generate_grid(axes), unbiased)
    np.testing.assert_allclose(mean, expected, atol=error, rtol=0)
    if not model.nugget:  # Beside the data, since nodes at them are simply set.
        near = points + 3e-8
        expected = dense_mean(model, points, values, near, unbiased)
        np.testing.assert_allclose(
            field.kriging_mean(near), expected, atol=error, rtol=0
        )


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.floats(0.2, 300),
    st.floats(0.2, 1),
    st.floats(0, 3),
    st.floats(-200, 200),
    st.booleans(),
    st.sampled_from([0.01, 30]),
)
def test_fast_sums_are_the_plain_ones(length, ratio, angle, shift, grid, pair_price):
    model = gs.Stable(dim=2, len_scale=length, anis=ratio, angles=angle, alpha=1.3)
    rng = np.random.default_rng(0)
    sources, factors = rng.uniform(0, 50, (2, 300)), rng.normal(size=300)
    axes = shift + np.geomspace(1, 90, 20), np.linspace(70, -30, 15)
    targets = Grid(axes) if grid else Points(gs.generate_grid(axes))
    kernel, sums = kernel_of(read_model(model), np.zeros(2)), np.zeros(targets.shape)
    options = best_splits(kernel, sources, targets, priced(pair_price))
    LatticeSums(options, sources, targets, 1).add(sums[None], factors[None], 1)
    expected = factors @ between(model, sources, targets.points())
    np.testing.assert_allclose(sums.ravel(), expected, atol=2e-7, rtol=0)


@pytest.mark.usefixtures("iterating")
@pytest.mark.parametrize("model", [TILTED, NESTED], ids=["tilted", "nested"])
def test_the_conditional_covariance(model, monkeypatch):
    monkeypatch.setattr(near_beside_grid, "_MOST_DENSE", 0)
    points = np.random.default_rng(1).uniform(0, 3, (2, 6))
    srf = rc.SRF(
        model, generator="RowColumn" if model is TILTED else "DenseFactor", tol=1e-3
    )
    field = srf.condition(points, np.zeros(6), unbiased=True)
    # A solve for each value of the noise would be slow, and the map is linear.
    field.structured([range(4)] * 2)
    system = field._cache.kriging.value.system
    inverse = system._solve_all(np.eye(6))
    monkeypatch.setattr(system, "_solve_all", lambda values: inverse @ values)
    assert_conditional(field, on_grid([range(4)] * 2), 0.01)


@pytest.mark.usefixtures("iterating")
def test_a_drift_repeated_data_and_the_variance():
    points, values = survey(TILTED, 500)
    nodes = 1e5 + np.random.default_rng(2).uniform(0, 60, (2, 300))
    nodes[0, 3] = np.nan
    mean, variance = gs.krige.Universal(TILTED, points - 1e5, values, "linear")(
        nodes - 1e5
    )
    twice = np.c_[points, points[:, :5]], np.r_[values, values[:5]]
    field = rc.CondSRF(gs.krige.Universal(TILTED, *twice, "linear"))
    np.testing.assert_allclose(field.kriging_mean(nodes), mean, atol=1e-5)
    np.testing.assert_allclose(field.kriging_variance(nodes), variance, atol=1e-8)
    assert field(nodes).redundant_data == 5
    with pytest.raises(ValueError, match="cannot be honoured"):
        rc.SRF(TILTED).condition(twice[0], np.r_[values, values[:5] + 1])(nodes)


@pytest.mark.usefixtures("iterating")
def test_on_the_globe():
    model = gs.Exponential(latlon=True, len_scale=0.2)
    rng = np.random.default_rng(0)
    points, nodes = (rng.uniform([30, -20], [70, 40], (n, 2)).T for n in (600, 200))
    values = rc.SRF(model, seed=1)(points).values
    expected = gs.krige.Simple(model, points, values, pseudo_inv=False)(nodes)[0]
    mean = rc.SRF(model).condition(points, values).kriging_mean(nodes)
    np.testing.assert_allclose(mean, expected, atol=1e-5)


@pytest.mark.usefixtures("iterating")
def test_a_solve_that_does_not_converge_says_so():
    points, values = survey(TILTED, 400, on_nodes=True)
    field = rc.SRF(gs.Gaussian(dim=2, len_scale=15)).condition(points, values)
    with pytest.raises(ValueError, match=r"did not converge.*Add a nugget"):
        field.kriging_mean(points)


def test_smooth_data_fall_back_on_the_dense_system(monkeypatch):
    monkeypatch.setattr(choice, "MANY_DATA", 0)
    monkeypatch.setattr(system, "_MOST_FACTORED", 0)
    model = gs.Gaussian(dim=2, len_scale=15)
    points, values = survey(model, 400, on_nodes=True)
    field = rc.SRF(model).condition(points, values)
    np.testing.assert_allclose(field.kriging_mean(points + 1e-7), values, atol=1e-4)


def test_an_ensemble_of_many_data_has_the_kriging_variance():
    model = gs.Exponential(dim=2, len_scale=10)
    points = np.random.default_rng(0).uniform(0, 119, (2, 4100))
    field = rc.SRF(model, seed=1).condition(points, rc.SRF(model, seed=2)(points))
    axes = [range(120)] * 2
    members = field.structured(axes, realizations=12)
    assert isinstance(field._cache.kriging.value.system, IterativeSystem)
    window = {"x": slice(0, None, 4), "y": slice(0, None, 4)}
    deviation = np.sqrt(field.kriging_variance(members.isel(window), "structured"))
    errors = (members - field.kriging_mean(axes, "structured")).isel(window) / deviation
    assert abs((errors**2).mean() - 1) < 4.5 * np.sqrt(2 / errors.size)
    np.testing.assert_allclose(field.structured(axes), members[0], atol=1e-6)


@pytest.mark.usefixtures("iterating")
def test_a_kink_far_out_on_a_fine_lattice_is_seen():
    model, rng = gs.Linear(dim=1, len_scale=300), np.random.default_rng(0)
    points, nodes = rng.uniform(0, 1000, (2, 1, 1500))
    values = rng.normal(size=1500)
    mean = rc.SRF(model).condition(points, values).kriging_mean(nodes)
    np.testing.assert_allclose(
        mean, dense_mean(model, points, values, nodes, False), atol=1e-4
    )


@pytest.mark.usefixtures("on_lattices")
def test_fast_sums_serve_the_dense_system_too():
    points, values = survey(TILTED, 600)
    field, nodes = rc.SRF(TILTED).condition(points, values), points + 0.3
    np.testing.assert_allclose(
        field.kriging_mean(nodes),
        dense_mean(TILTED, points, values, nodes, False),
        atol=1e-6,
    )
    assert isinstance(field._cache.sums.value.sums[0].fast[0][1], CheckedSums)


@pytest.mark.usefixtures("iterating")
def test_each_datum_keeps_its_own_error():
    points, values = survey(TILTED, 300)
    errors = np.geomspace(0.01, 3, 300)
    field = rc.SRF(TILTED).condition(points, values, errors)
    nodes = points[:, :40] + 0.3
    mean = field.kriging_mean(nodes)
    assert isinstance(field._cache.kriging.value.system, IterativeSystem)
    matrix = between(TILTED, points, points) + np.diag(errors)
    expected = np.linalg.solve(matrix, values) @ between(TILTED, points, nodes)
    np.testing.assert_allclose(mean, expected, atol=1e-6, rtol=0)


def test_lone_data_and_a_large_group_read_different_noise(monkeypatch):
    monkeypatch.setattr(near_beside_grid, "_MOST_DENSE", 2)
    model, axes = gs.Exponential(dim=2, len_scale=0.5), [np.arange(12.0)] * 2
    group = 1.5 + 0.1 * np.random.default_rng(0).normal(size=(2, 3))
    points = np.c_[group, [9.5, 1.4], [9.6, 9.5], [1.5, 9.4]]
    request = PlanRequest(read_model(model), Grid(tuple(axes)), RowsAndColumns())
    kriging = rc.SRF(model).condition(points, np.zeros(6))
    kriging.kriging_mean(axes, "structured")
    plan = make_plan(replace(request, sites=kriging._cache.kriging.value.sites[0]), 1)
    factor = linear_map(lambda n: plan.sample(Batch(1, request.mesh, range(n)))[1])
    data = plan.request.sites.points
    error = factor.T @ factor - between(model, data, data)
    assert np.abs(error).max() <= plan.error <= 1e-3


@pytest.mark.parametrize("model", [TILTED, NESTED], ids=["tilted", "nested"])
@pytest.mark.parametrize("unbiased", [False, True])
def test_a_plain_factor_serves_where_it_is_cheaper(model, unbiased, monkeypatch):
    monkeypatch.setattr(choice, "MANY_DATA", 0)
    points, values = survey(model, 400)
    field = rc.SRF(model).condition(points, values, unbiased=unbiased)
    np.testing.assert_allclose(
        field.kriging_mean(points + 0.3),
        dense_mean(model, points, values, points + 0.3, unbiased),
        atol=1e-10,
    )
    assert isinstance(field._cache.kriging.value.system, IterativeSystem)


def test_a_long_series_with_gaps_on_an_even_line():
    x = np.flatnonzero(np.arange(12_000) % 4 != 1)
    field = rc.SRF(gs.Exponential(dim=1, len_scale=30)).condition([x], np.sin(x / 9))
    gaps = np.arange(1, 12_000, 4)
    mean = field.kriging_mean([gaps])
    assert isinstance(field._cache.kriging.value.system, IterativeSystem)
    # The field is Markov, so only the two neighbours of a gap count.
    weight = 1 / (2 * np.cosh(1 / 30))
    expected = weight * (np.sin((gaps - 1) / 9) + np.sin((gaps + 1) / 9))
    np.testing.assert_allclose(mean, expected, atol=1e-6)
