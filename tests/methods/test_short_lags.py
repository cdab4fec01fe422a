"""Long ranges: the variogram between neighbours, and the curvature on a grid."""

import warnings

import gstools as gs
import numpy as np
import pytest
from scipy.spatial import KDTree
from support import linear_map

import gstools_rowcol as rc


class OwnPower(gs.CovModel):
    def cor(self, h):
        return np.exp(-(h**1.3))


LONG = [
    (gs.Stable, {"alpha": 1.5, "len_scale": 2000}),
    (gs.Exponential, {"len_scale": 20_000}),
    (gs.TPLGaussian, {"hurst": 0.8, "len_scale": 5000}),
    (gs.Matern, {"nu": 1.5, "len_scale": 200}),
    (gs.Matern, {"nu": 2.5, "len_scale": 900}),
    (gs.Spherical, {"len_scale": 50_000}),
    (gs.Gaussian, {"len_scale": 300}),
    (OwnPower, {"len_scale": 3000}),
]
every_long_model = pytest.mark.parametrize(("kind", "options"), LONG)


def rows(model, **options):
    return rc.SRF(model, generator="RowColumn", seed=1, **options)


def assert_right_on_a_grid(srf, axes):
    factor = linear_map(lambda n: srf.structured(axes, realizations=n))
    factor = factor.reshape(-1, *map(len, axes))
    for axis, x in enumerate(axes):
        once, twice = srf.model.vario_spatial(
            np.outer(np.eye(len(axes))[axis], [1, 2]) * (x[1] - x[0])
        )
        steps, bends = ((np.diff(factor, n, axis + 1) ** 2).sum(axis=0) for n in (1, 2))
        np.testing.assert_allclose(steps / 2, once, rtol=0.01)
        np.testing.assert_allclose(bends, 8 * once - 2 * twice, rtol=0.05)


@every_long_model
@pytest.mark.parametrize("generator", ["RowColumn", "DenseFactor", "auto"])
def test_on_a_line(kind, options, generator):
    srf = rc.SRF(kind(dim=1, **options), generator=generator)
    if generator == "auto" and kind not in (gs.Exponential, gs.Gaussian):
        srf.model.len_scale /= 20  # The identity passes through every cell of an FFT.
    assert_right_on_a_grid(srf, [np.arange(333, 353)])


@pytest.mark.parametrize(("kind", "options"), LONG[2:4])
def test_on_a_tilted_grid(kind, options):
    model = kind(dim=2, anis=0.5, angles=0.4, **options)
    assert_right_on_a_grid(rows(model), [np.arange(4), 2 * np.arange(3)])


@every_long_model
@pytest.mark.parametrize("generator", ["RowColumn", "InterpolatedEmbedding"])
def test_at_points_on_a_line(kind, options, generator):
    srf = rc.SRF(kind(dim=1, **options), generator=generator)
    x = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 40))
    factor = linear_map(lambda n: srf([x], realizations=n))
    steps = (np.diff(factor) ** 2).sum(axis=0) / 2
    np.testing.assert_allclose(steps, srf.model.variogram(np.diff(x)), rtol=0.01)


@pytest.mark.parametrize(("kind", "options"), LONG[:2])
@pytest.mark.parametrize("generator", ["auto", "RowColumn"])
@pytest.mark.parametrize("graded", [False, True])
def test_nearest_neighbours_in_a_cloud(kind, options, generator, graded):
    model, count = kind(dim=2, **options), 1200 if graded else 6000
    points = np.random.default_rng(0).uniform(0, 100, (2, 6000))
    points[:, count:] *= 200
    gaps, near = (a[:, 1] for a in KDTree(points.T).query(points.T[:count], 2))
    values = rc.SRF(model, generator=generator, seed=1)(points, realizations=60).values
    halves = (values[:, :count] - values[:, near]) ** 2 / 2
    ratios = (halves / model.variogram(gaps)).mean(axis=1)
    assert abs(ratios.mean() - 1) < 0.01 + 4 * ratios.std() / 60**0.5


@pytest.mark.parametrize(("kind", "options"), LONG[:6])
def test_a_fine_mesh_shows_the_field_of_a_coarse_one(kind, options):
    srf, step = rows(kind(dim=2, **options)), options["len_scale"] / 4
    coarse = srf.structured([step * np.arange(4)] * 2, realizations=100)
    fine = srf.structured([np.arange(4)] * 2, realizations=100)
    finer = srf.structured([np.arange(0, 4, 0.25)] * 2, realizations=100)
    rise = srf.model.variogram
    assert np.mean((coarse - fine)[:, 0, 0] ** 2) < max(3 * rise(step), 0.03)
    assert np.mean((finer - fine) ** 2) < 3 * rise(1)


def test_windows_of_a_deep_ladder_agree():
    srf, axes = rows(gs.Matern(dim=2, nu=2.5, len_scale=900)), [np.arange(50)] * 2
    whole, lazy = srf.structured(axes), srf.structured(axes, chunks=20)
    np.testing.assert_allclose(lazy, whole, rtol=0, atol=1e-11)


def test_a_ladder_that_is_right_stays():
    """A nugget hides the short lags, so the seeds of the plain ladder hold."""
    model, axes = gs.Exponential(dim=2, len_scale=20_000, nugget=0.1), [range(9)] * 2
    np.testing.assert_array_equal(
        rows(model).structured(axes), rows(model, tol=1e-4).structured(axes)
    )


@pytest.mark.parametrize(
    "model",
    [
        gs.JBessel(dim=1, len_scale=100),
        gs.Gaussian(dim=1, len_scale=70),
        gs.Matern(dim=2, nu=1.5, len_scale=200),
    ],
    ids=repr,
)
def test_an_embedding_that_is_right_stays(model):
    fields = (
        rc.SRF(model, generator="CirculantEmbedding", seed=1, tol=tol).structured(
            [range(64)] * model.dim
        )
        for tol in (None, 1e-8)
    )
    np.testing.assert_array_equal(*fields)


@pytest.mark.parametrize(("kind", "options"), [LONG[4], LONG[6]])
def test_an_embedding_that_is_not_is_mended(kind, options):
    srf = rc.SRF(kind(dim=1, **options), generator="CirculantEmbedding")
    assert_right_on_a_grid(srf, [np.arange(20)])


IN_TIME = gs.Exponential(temporal=True, spatial_dim=2, len_scale=[15, 15, 200])


@pytest.mark.parametrize("generator", ["auto", "RowColumn"])
def test_one_call_for_each_time_step_warns(generator):
    srf, space = rc.SRF(IN_TIME, generator=generator, seed=1), [range(20)] * 2
    with warnings.catch_warnings(action="error"):
        for time, seed in ((0, 1), (1, 2), (9000, 2)):
            srf.structured([*space, [time]], seed=seed)
    with pytest.warns(UserWarning, match="chunks=") as caught:
        for time in (9001, 9002, 9003):
            srf.structured([*space, [time]])
    assert len(caught) == 1


def test_chunks_in_time_have_the_steps_of_the_model():
    axes = [range(60), range(60), range(9)]
    field = rc.SRF(IN_TIME, seed=1).structured(axes, chunks={"time": 1})
    ratios = (field.diff("time") ** 2).mean(["x", "y"]).values / 2
    ratios /= IN_TIME.vario_axis(1, 2)
    assert abs(ratios.mean() - 1) < 4 * ratios.std(ddof=1) / 8**0.5
