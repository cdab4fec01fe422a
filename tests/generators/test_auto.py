"""The automatic choice, on both sides of its thresholds, and the advice of errors."""

import re
import warnings

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from support import assert_exact

import gstools_rowcol as rc

EXPONENTIAL = gs.Exponential(dim=2, len_scale=9)
SPHERICAL = gs.Spherical(dim=2, len_scale=9)


def cloud(count, dim=2):
    return np.random.default_rng(0).uniform(0, 50, (dim, count))


def tilted(shape, decimals=20):
    x, y = gs.generate_grid([2.5 * np.arange(shape[0]), 1.5 * np.arange(shape[1])])
    turned = (x + 1j * y) * np.exp(0.4j)
    points = np.array([512_345.678 + turned.real, 5_412_345.6 + turned.imag])
    return points.round(decimals) if decimals < 20 else points


@pytest.mark.parametrize(
    ("model", "points", "tol", "expected", "limit"),
    [
        (EXPONENTIAL, cloud(500), None, "DenseFactor", 1e-8),
        (EXPONENTIAL, cloud(3001), None, "RowColumn", 1e-4),
        (SPHERICAL, cloud(3001), None, "InterpolatedEmbedding", 1e-3),
        (gs.Spherical(len_scale=30), cloud(3001, 3), 1e-8, "DenseFactor", 1e-8),
        (
            gs.Matern(dim=2, nu=9, len_scale=40),
            cloud(3001),
            None,
            "RowColumn",
            1e-4,
        ),
        (gs.JBessel(dim=3, len_scale=9), cloud(3001, 3), None, "RowColumn", 1e-8),
        (gs.Exponential(dim=1), cloud(5000, 1), None, "OURecursion", 1e-8),
        (gs.Exponential(dim=1), [np.arange(5000)], None, "CirculantEmbedding", 1e-8),
        (SPHERICAL, tilted((80, 50)), None, "CirculantEmbedding", 1e-8),
        (SPHERICAL, tilted((80, 50), 3), None, "CirculantEmbedding", 1e-3),
        (EXPONENTIAL, tilted((80, 50), 2), None, "RowColumn", 1e-4),
        (EXPONENTIAL, tilted((80, 50), 3), 1e-6, "RowColumn", 1e-6),
        (
            rc.OrnsteinUhlenbeck(angles=0.4),
            tilted((80, 50)),
            None,
            "CirculantEmbedding",
            1e-7,
        ),
        (rc.OrnsteinUhlenbeck(angles=0.4), cloud(900), None, "DenseFactor", 1e-8),
        (
            rc.OrnsteinUhlenbeck(angles=0.4),
            9 * cloud(9000),
            None,
            "InterpolatedEmbedding",
            1e-3,
        ),
    ],
)
def test_choice_at_points(model, points, tol, expected, limit):
    field = rc.SRF(model, tol=tol)(points)
    assert field.generator == expected
    assert field.covariance_error <= limit


@pytest.mark.parametrize(
    ("length", "expected"), [(0.3, "CirculantEmbedding"), (12, "RowColumn")]
)
def test_four_dimensions(length, expected):
    field = rc.SRF(gs.Exponential(dim=4, len_scale=length)).structured([range(9)] * 4)
    assert field.generator == expected
    assert field.covariance_error <= 1e-3


def test_an_fft_that_falls_short_hands_over(monkeypatch):
    monkeypatch.setattr("gstools_rowcol.planning.circulant._most_cells", lambda _: 2e4)
    field = rc.SRF(gs.Spherical(dim=2, len_scale=[900, 99], angles=1)).structured(
        [range(60)] * 2
    )
    assert field.generator == "RowColumn"
    assert field.covariance_error <= 1e-3


@pytest.mark.parametrize("decimals", [20, 3])
@pytest.mark.parametrize(
    "model",
    [
        gs.Exponential(dim=2, len_scale=[4, 2], angles=1),
        gs.JBessel(dim=2),
        rc.OrnsteinUhlenbeck(),
    ],
    ids=repr,
)
def test_a_rotated_grid_is_exact_to_its_rounding(model, decimals):
    points = np.delete(tilted((7, 6), decimals), [0, 1, 9], axis=1)[:, ::-1]
    srf = rc.SRF(
        model, generator="CirculantEmbedding", tol=1e-2 if decimals == 3 else 2e-8
    )
    assert_exact(srf, points, "unstructured", srf.generator.tol)


def test_a_rotated_section_in_3d():
    x, y = tilted((6, 1))
    points = np.array(
        [np.repeat(x, 4), np.repeat(y, 4), np.tile(0.1 * np.arange(4), 6)]
    )
    srf = rc.SRF(gs.Spherical(len_scale=[6, 4, 1]), generator="CirculantEmbedding")
    assert_exact(srf, points, "unstructured")


def test_the_exponential_line_is_a_recursion():
    srf = rc.SRF(gs.Exponential(dim=1, var=2, len_scale=7, rescale=3, nugget=0.1))
    assert_exact(srf, cloud(40, 1), "unstructured", 1e-12)
    assert srf.generator.name == "OURecursion"


def test_the_dense_factor_can_be_named():
    for name in ("DenseFactor", rc.DenseFactor):
        assert_exact(rc.SRF(SPHERICAL, generator=name), [range(5), range(4)])
    with pytest.raises(MemoryError, match="1,000,000 points"):
        rc.SRF(SPHERICAL, generator=rc.DenseFactor).structured([range(1000)] * 2)


@pytest.mark.parametrize(
    ("model", "count", "tol", "advice"),
    [
        (EXPONENTIAL, 9000, 1e-8, "RowColumn"),
        (SPHERICAL, 9000, None, "RowColumn"),
        (SPHERICAL, 100, 1e-8, "DenseFactor"),
        (SPHERICAL, 9000, 1e-8, None),
        (rc.OrnsteinUhlenbeck(angles=0.4), 9000, None, None),
    ],
)
def test_advice_can_be_followed(model, count, tol, advice):
    with pytest.raises(ValueError, match="cannot sample") as refusal:
        rc.SRF(model, generator="CirculantEmbedding", tol=tol)(cloud(count))
    assert re.findall(r"Use (\w+)", str(refusal.value)) == [advice] * bool(advice)
    if advice:
        field = rc.SRF(model, generator=advice, tol=tol)(cloud(count))
        assert field.covariance_error <= (tol or 1e-3)


def test_what_is_left_to_randmeth_is_told_the_truth():
    with pytest.warns(rc.AccuracyWarning, match="no bound.*on average over seeds too"):
        field = rc.SRF(gs.Exponential(dim=5), mode_no=10)(cloud(8001, 5))
    assert field.covariance_error == 2


def test_one_seed_on_an_overlapping_mesh_warns_once():
    srf, axes = rc.SRF(EXPONENTIAL, seed=1), [np.arange(40), np.arange(30)]
    with warnings.catch_warnings(action="error"):
        srf.structured(axes)
        srf.structured([axes[0], axes[1][::-1]], realizations=2)
        srf(cloud(50), seed=2)
        srf(cloud(50) + 100)
        for field in (
            rc.SRF(EXPONENTIAL, generator="RowColumn"),
            rc.SRF(gs.Gaussian(dim=2, len_scale=9)),
        ):
            field.structured(axes)
            field(cloud(50))
    for field in (srf, rc.SequentialIndicator(EXPONENTIAL, [0.3, 0.3, 0.4])):
        field.structured(axes)
        with pytest.warns(UserWarning, match="generator='RowColumn'") as caught:
            for count in (50, 60, 70):
                field(cloud(count))
        assert [warning.category for warning in caught] == [UserWarning]
        assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "model",
    [
        gs.Exponential(dim=2, len_scale=[12, 5], angles=0.5, nugget=0.1),
        gs.Spherical(dim=2, len_scale=[30, 12], angles=0.5),
        gs.JBessel(dim=2, len_scale=9) + gs.Cubic(dim=2, len_scale=2),
        gs.Matern(dim=3, len_scale=6),
    ],
    ids=lambda model: model.name,
)
@pytest.mark.parametrize("kind", ["free", "conditioned", "facies"])
def test_rough_models_split_in_space(model, kind):
    axes = [
        (500 + 0.7 * np.arange(50)).astype(np.float32),
        np.arange(41)[::-1],
        range(5),
    ]
    axes = axes[: model.dim]
    data = [[510.3, 520, 540], [5, 30.4, 33], [1, 2.5, 0]][: model.dim]

    def make(**options):
        if kind == "facies":
            return rc.SequentialIndicator(
                model, [0.4, 0.6], cond_pos=data, cond_val=[0, 1, 0], seed=1, **options
            )
        srf = rc.SRF(model, seed=1, **options)
        return srf if kind == "free" else srf.condition(data, [1, 2, 0])

    lazy = make().structured(
        axes, realizations=2, chunks={"x": 49, "y": 23, "realization": 1}
    )
    eager = make(generator="RowColumn").structured(axes, realizations=2)
    assert (lazy.generator, lazy.covariance_error) == (
        "RowColumn",
        eager.covariance_error,
    )
    xr.testing.assert_allclose(lazy, eager, atol=1e-9)


def test_rough_models_do_not_split_off_an_even_grid():
    with pytest.raises(ValueError, match=r"cannot be split.*use an even grid"):
        rc.SRF(EXPONENTIAL, generator="RowColumn")(cloud(50), chunks=10)


def test_waves_that_change_with_the_mesh_warn():
    srf = rc.SRF(gs.JBessel(dim=2, len_scale=5), generator="RowColumn")
    with warnings.catch_warnings(action="error"):
        first, second = (srf.structured([range(n)] * 2) for n in (30, 110))
    xr.testing.assert_allclose(first, second[:30, :30], atol=1e-9)
    with pytest.warns(UserWarning, match="plane waves"):
        srf.structured([range(120)] * 2)


def test_few_targets_do_not_make_many_data_a_small_job():
    data = 20 * cloud(13_000)
    field = rc.SRF(gs.Exponential(dim=2, len_scale=50, nugget=0.1)).condition(
        data, data[0] % 1
    )
    assert field(cloud(10)).generator != "DenseFactor"


@pytest.mark.parametrize("mesh", ["grid", "polar", "globe"])
def test_data_between_nodes_never_pick_predictors(mesh, monkeypatch):
    monkeypatch.setattr("gstools_rowcol.methods.at_data.between_nodes.Predictors", None)
    model = gs.Spherical(len_scale=0.5, latlon=True) if mesh == "globe" else SPHERICAL
    field = rc.SRF(model).condition(cloud(30), np.zeros(30))
    axes = [np.arange(60), 90] if mesh == "polar" else [np.arange(80)] * 2
    result = field.polar(*axes) if mesh == "polar" else field.structured(axes)
    assert result.covariance_error < 5e-3


def test_the_choice_ignores_members_and_threads():
    srf = rc.SRF(SPHERICAL, seed=1)
    one = srf(cloud(2000), workers=1)
    many = rc.SRF(SPHERICAL, seed=1)(cloud(2000), realizations=300, workers=2)
    np.testing.assert_allclose(many[0], one, atol=1e-9)


def test_a_zonal_model_keeps_its_fft():
    model = gs.Spherical(len_scale=[2000, 2000, 1e6])
    field = rc.SRF(model).structured(
        [50 * np.arange(40), 50 * np.arange(40), range(20)]
    )
    assert (field.generator, field.covariance_error < 1e-8) == (
        "CirculantEmbedding",
        True,
    )


def test_one_huge_coordinate_makes_no_grid_of_the_others():
    points = np.c_[cloud(400), [1e20, 1e20]]
    with pytest.raises(ValueError, match="even steps"):
        rc.SRF(SPHERICAL, generator="CirculantEmbedding")(points)


def test_many_points_in_3d_under_a_long_finite_range_keep_rows_and_columns():
    points = np.random.default_rng(0).random((3, 100_000))
    assert rc.SRF(gs.Spherical(dim=3, len_scale=0.3))(points).generator == "RowColumn"
