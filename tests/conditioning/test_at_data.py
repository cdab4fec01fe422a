"""The unconditional field at data off the nodes, and the error that is recorded."""

import decimal
from functools import cache

import gstools as gs
import numpy as np
import pytest
from dense_kriging import assert_conditional, on_grid
from support import linear_map

import gstools_rowcol as rc

SQUARE = [np.arange(18.0)] * 2
DATA = np.random.default_rng(0).uniform(0, 17, (2, 15))


def given_data(model, points=DATA, **options):
    return rc.SRF(model, seed=1, **options).condition(points, np.zeros(points.shape[1]))


def test_a_given_tol_is_met_or_warned_of():
    model = gs.Matern(dim=2, nu=2.5, len_scale=3)
    assert_conditional(given_data(model, tol=1e-12), on_grid(SQUARE), 1e-10)
    with pytest.warns(rc.AccuracyWarning, match="not tol=1e-12"):
        field = given_data(model, tol=1e-12, generator="CirculantEmbedding")
        assert_conditional(field, on_grid(SQUARE), 1e-5)


@pytest.mark.parametrize("kind", [gs.Exponential, gs.Matern, gs.JBessel])
def test_a_given_tol_is_met_on_a_large_grid(kind):
    field = given_data(kind(dim=2, len_scale=3), tol=1e-8).structured([range(70)] * 2)
    assert field.generator == "RowColumn"
    assert field.covariance_error < 1e-5  # Kriging magnifies the 1e-8.


def test_no_false_alarm_for_a_hole_effect():
    model = gs.JBessel(dim=2, len_scale=1.5, nu=1)
    assert_conditional(given_data(model), on_grid(SQUARE), 1e-6)
    field = given_data(model, DATA[:, :5], generator="RowColumn")
    assert_conditional(field, on_grid([range(0, 18, 3)] * 2), 1e-6)


@pytest.mark.parametrize(
    ("model", "axes", "tol"),
    [
        (
            gs.Exponential(dim=2, len_scale=[3, 2], angles=0.4),
            [range(6), [4, 3, 2, 1]],
            None,
        ),
        (gs.Exponential(dim=2, len_scale=2), [range(8), [1.5]], None),
        (gs.Spherical(dim=2, len_scale=2), [range(6), range(5)], None),
        (gs.Spherical(dim=1, len_scale=14), [range(25)], None),
        (gs.Matern(dim=1, nu=1.5, len_scale=3), [range(12)], 1e-8),
    ],
    ids=repr,
)
def test_rows_and_columns_beside_an_even_grid(model, axes, tol):
    points = np.array([[0.3, 0.5, 3, 4.2, -2.5, 40], [1.2, 1.3, 2, 3.9, 0.4, 9]])
    field = given_data(model, points[: model.dim], generator="RowColumn", tol=tol)
    assert_conditional(field, on_grid(axes), 1e-6 if tol else 1e-2)


def test_predictors_beside_a_named_embedding():
    model = rc.Spherical(len_scale=6)
    field = given_data(model, 2 * DATA, generator="CirculantEmbedding")
    assert_conditional(field, on_grid([np.arange(33.0)] * 2), 1e-2)


def test_data_beside_a_rotated_grid():
    nodes = gs.rotated_main_axes(2, 0.4).T @ gs.generate_grid([range(7), range(6)])
    field = given_data(
        gs.Exponential(dim=2, len_scale=2), DATA / 3, generator="CirculantEmbedding"
    )
    assert_conditional(field, lambda f, **more: f(nodes, **more), 1e-2)


def test_no_false_alarm_for_a_block_of_data():
    """The weights are in the millions, so the reference needs 40 digits."""
    block = gs.generate_grid([np.arange(10.0, 30)] * 2)
    field = given_data(gs.Gaussian(dim=2, len_scale=[10, 5]), block)
    axes = [np.array([0.0, 5, 33, 39])] * 2
    recorded = field.structured(axes).covariance_error
    factor = linear_map(lambda n: field.structured(axes, realizations=n))
    points = np.hstack(
        [block[:, field._cache.kriging.value.system.kept], gs.generate_grid(axes)]
    )
    with decimal.localcontext(prec=40):
        lags = ((points[:, :, None] - points[:, None]) ** 2).T @ [1, 4]
        rate = decimal.Decimal(np.pi) / 400
        matrix = np.frompyfunc(cache(lambda s: (-rate * int(s)).exp()), 1, 1)(lags)
        for _ in range(len(matrix) - 16):
            matrix = matrix[1:, 1:] - np.outer(
                matrix[1:, 0] / matrix[0, 0], matrix[0, 1:]
            )
    assert np.abs(factor.T @ factor - matrix.astype(float)).max() <= recorded < 1e-2


@pytest.mark.parametrize(
    "kind", [gs.Exponential, gs.Matern, gs.Stable, gs.Cubic, gs.Spherical, gs.TPLStable]
)
@pytest.mark.parametrize("generator", ["RowColumn", "InterpolatedEmbedding"])
def test_many_targets_have_the_kriging_variance(kind, generator):
    rng = np.random.default_rng(0)
    field = given_data(
        kind(dim=2, len_scale=60), rng.uniform(0, 100, (2, 200)), generator=generator
    )
    members = field(rng.uniform(0, 100, (2, 3001)), realizations=100)
    ratios = (members**2 / field.kriging_variance()).mean("point")
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 10
