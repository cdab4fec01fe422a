"""Data that form series along the last axis, and noisy data under a smooth model."""

from dataclasses import replace

import gstools as gs
import numpy as np
import pytest
from dense_kriging import between
from hypothesis import given
from hypothesis import strategies as st

import gstools_rowcol as rc
from gstools_rowcol.conditioning import on_mesh
from gstools_rowcol.conditioning.covariances.sums.prices import ONTO_A_MESH
from gstools_rowcol.conditioning.covariances.sums.series import SeriesSums
from gstools_rowcol.conditioning.solvers import choice
from gstools_rowcol.conditioning.solvers import iterative as system
from gstools_rowcol.conditioning.solvers.preconditioner import WithLandmarks
from gstools_rowcol.core.mesh import Grid, Points
from gstools_rowcol.models.covariance import read_model
from gstools_rowcol.models.pointwise import kernel_of

MODEL = rc.Nested(
    gs.Exponential(var=0.5, len_scale=[600, 600, 2.5], angles=[0, 0.002, 0]),
    gs.Spherical(var=0.4, len_scale=[90, 60, 300], angles=0.5),
    nugget=0.1,
)


def stations(rng, count, days, share):
    sites = np.repeat(rng.uniform(0, 700, (2, count)), days, axis=1)
    points = np.vstack([sites, np.tile(np.arange(days), count)])
    return points[:, (rng.random(count * days) < share) | (points[2] < 2)]


@given(
    st.integers(0, 99),
    st.sampled_from([-30, -0.5, 0, 4]),
    st.sampled_from([-2, 1]),
    st.booleans(),
)
def test_sums_are_the_plain_ones(seed, start, step, grid):
    rng = np.random.default_rng(seed)
    data = stations(rng, 4, 9, 0.7)
    data = np.hstack([data, data[:, :2]])
    axes = (
        np.array([0, 300.0, 310]),
        np.array([500.0, 20]),
        start + step * np.arange(6.0),
    )
    mesh = Grid(axes) if grid else Points(gs.generate_grid(axes)[:, ::-5])
    factors, out = rng.normal(size=(3, data.shape[1])), np.ones((3, *mesh.shape))
    SeriesSums.of(kernel_of(read_model(MODEL), np.zeros(3)), data, mesh, 1).add(
        out, factors, 1
    )
    expected = 1 + factors @ between(MODEL, data, mesh.points())
    np.testing.assert_allclose(out.reshape(3, -1), expected, rtol=0, atol=1e-12)


@pytest.fixture
def iterating(monkeypatch):
    monkeypatch.setattr(choice, "MANY_DATA", 0)
    monkeypatch.setattr(system, "_MOST_FACTORED", 0)


def assert_kriged(model, data, axes):
    values = np.random.default_rng(0).normal(size=data.shape[1])
    field = rc.SRF(model).condition(data, values)
    matrix = between(model, data, data) + model.nugget * np.eye(values.size)
    expected = np.linalg.solve(matrix, values) @ between(
        model, data, gs.generate_grid(axes)
    )
    mean = field.kriging_mean(axes, "structured")
    np.testing.assert_allclose(mean.values.ravel(), expected, rtol=0, atol=1e-6)
    return field._cache.sums.value


@pytest.mark.usefixtures("iterating")
@pytest.mark.parametrize("share", [1, 0.9, 0.5])
def test_stations_with_gaps(share, monkeypatch):
    monkeypatch.setattr(on_mesh, "ONTO_A_MESH", replace(ONTO_A_MESH, negligible=0))
    data = stations(np.random.default_rng(0), 12, 90, share)
    plan = assert_kriged(MODEL, data, [[0, 200, 400], [100, 600], np.arange(-5, 95)])
    assert plan.kriging.system._product.series
    assert isinstance(plan.sums[0].fast[0][1], SeriesSums)


@pytest.mark.usefixtures("iterating")
def test_noisy_data_under_a_smooth_model():
    data = np.random.default_rng(0).uniform(0, 100, (2, 1200))
    plan = assert_kriged(
        gs.Gaussian(dim=2, len_scale=40, nugget=0.2), data, [range(0, 99, 9)] * 2
    )
    assert isinstance(plan.kriging.system._near_inverse, WithLandmarks)
