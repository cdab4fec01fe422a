"""Rows and columns for rough models, on any mesh."""

import gstools as gs
import meshes
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from rough_rows import true_error
from scipy.spatial import Delaunay
from support import assert_exact

import gstools_rowcol as rc
from gstools_rowcol.models.covariance import read_model
from gstools_rowcol.models.scales import scales_of

MIXTURES = "Exponential Matern Integral Stable TPLGaussian TPLExponential TPLStable"
OTHERS = "Spherical Cubic Circular HyperSpherical SuperSpherical TPLSimple"


class OwnStable(gs.CovModel):
    def cor(self, h):
        return np.exp(-(h**1.2))


class OwnWendland(gs.CovModel):
    def cor(self, h):
        return np.maximum(1 - h, 0) ** 4 * (1 + 4 * h)


class OwnSmoothHole(gs.CovModel):
    def cor(self, h):
        return (1 - h**2 / 2) * np.exp(-(h**2))


LIMITS = {
    **{getattr(gs, name): 1e-4 for name in MIXTURES.split()},
    **{getattr(gs, name): 1e-3 for name in OTHERS.split()},
    OwnStable: 1e-4,
    **dict.fromkeys([rc.DampedCosine, OwnWendland, OwnSmoothHole], 1e-3),
}


def rows(model, **options):
    return rc.SRF(model, generator="RowColumn", seed=1, **options)


def assert_within(srf, points, limit, *ranks):
    field, error = true_error(srf, points, *ranks)
    assert field.generator == "RowColumn"
    assert error <= field.covariance_error <= limit


@pytest.mark.parametrize("mesh", meshes.MESHES)
@pytest.mark.parametrize(
    ("kind", "length"), [(gs.Exponential, 200), (gs.Spherical, 300), (gs.Spherical, 40)]
)
def test_every_mesh(mesh, kind, length):
    points = mesh()
    model = kind(dim=len(points), var=2, len_scale=length, anis=[0.6, 0.3], angles=0.5)
    assert_within(rows(model), points, LIMITS[kind])


@pytest.mark.parametrize("kind", LIMITS)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_every_model(kind, dim):
    if (kind, dim) == (gs.Circular, 3):
        return pytest.skip("It is no covariance in 3-D.")
    points = np.random.default_rng(dim).uniform(0, 3, (dim, 1000))
    ranks = (1, 2) if dim == 3 else (1, 2, 3, 9)  # Each probe takes large FFTs there.
    assert_within(rows(kind(dim=dim, var=1e-6)), points, LIMITS[kind], ranks)


def test_sums_and_four_dimensions():
    points = np.random.default_rng(0).uniform(0, 3, (4, 3500))
    assert_within(rc.SRF(gs.Exponential(dim=4)), points, 1e-3)
    model = gs.Spherical(dim=2, len_scale=2) + gs.Exponential(dim=2, len_scale=0.1)
    assert_within(rows(model), points[:2], 1e-3)


@pytest.mark.parametrize(
    "mesh", [meshes.random_2d, meshes.toward_a_well, meshes.thin_layers]
)
@pytest.mark.parametrize("kind", [gs.Exponential, gs.Stable])
def test_mixtures_reach_1e_8(mesh, kind):
    points = mesh()
    assert_within(rc.SRF(kind(dim=len(points), len_scale=200), tol=1e-8), points, 1e-8)


@pytest.mark.parametrize(
    "model",
    [
        gs.Stable(alpha=0.4),
        gs.Stable(alpha=1.999),
        gs.Stable(alpha=2),
        gs.TPLGaussian(hurst=0.2, len_low=0.3, len_scale=2, rescale=3),
        gs.TPLExponential(hurst=0.45),
        gs.TPLStable(alpha=0.8, len_low=2),
    ],
    ids=repr,
)
def test_layers_have_the_models_correlation(model):
    scales = scales_of(read_model(model), 1e-8)
    h = np.r_[0, np.geomspace(1e-7, 1e3, 3000)]
    exact = model.correlation(h * model.len_rescaled)
    rounding = np.finfo(float).eps
    assert np.abs(scales.layers(h * h) - exact).max() - rounding <= scales.error <= 1e-8


@settings(max_examples=15)
@given(st.integers(1, 3), st.integers(2, 400), st.floats(-2, 2), st.integers(0, 99))
def test_any_cloud(dim, count, log_length, seed):
    rng = np.random.default_rng(seed)
    points = rng.standard_cauchy((dim, count + 8)) * rng.uniform(0.01, 1, (dim, 1))
    points[:, 0] = points[:, 1]
    kind = [gs.Exponential, gs.Spherical][seed % 2]
    assert_within(rows(kind(dim=dim, len_scale=10**log_length)), points, LIMITS[kind])


@pytest.mark.parametrize(
    ("model", "axes"),
    [
        (gs.Exponential(dim=1, len_scale=9, nugget=0.1), [np.arange(40.0)[::-1]]),
        (gs.Linear(dim=1, len_scale=1.7), [0.7 * np.arange(20)]),
        (gs.Exponential(dim=2, len_scale=[5, 2], angles=0.6), [range(7), range(6)]),
        (gs.Matern(dim=2, nu=2.5, len_scale=2), [5e6 + 0.1 * np.arange(9), [3]]),
        (gs.Spherical(dim=2, len_scale=[2.5, 1], angles=1), [range(7), range(6)]),
        (gs.Cubic(dim=2, len_scale=12), [range(7), range(6)]),
        (gs.Spherical(dim=3, len_scale=1.8), [range(3), [0, 4], 0.5 * np.arange(4)]),
        (gs.Exponential(dim=2, len_scale=3) + gs.Gaussian(dim=2), [range(4), range(3)]),
    ],
    ids=repr,
)
def test_even_grids(model, axes):
    assert_exact(rows(model), axes, tol=LIMITS.get(type(model), 1e-3))


@pytest.mark.parametrize(
    "model",
    [
        gs.JBessel(dim=1, nu=0.2),
        gs.JBessel(dim=2, nu=1, len_scale=[2, 1], angles=1),
        rc.StepSpectrum(dim=3, wavenumbers=[0, 1]),
    ],
    ids=repr,
)
def test_band_limited_models(model):
    points = 1e4 + np.random.default_rng(0).uniform(0, 6, (model.dim, 12))
    srf = rows(model)
    assert_exact(srf, points, "unstructured")
    grid = srf.structured(np.sort(points[:, :3]))
    np.testing.assert_allclose(
        srf(gs.generate_grid(srf.pos)), grid.values.ravel(), atol=1e-6
    )


def test_a_tol_out_of_reach_warns_with_a_true_bound():
    srf = rows(gs.Spherical(dim=3, len_scale=500), tol=1e-8)
    with pytest.warns(rc.AccuracyWarning, match="not tol=1e-08"):
        assert_within(srf, meshes.random_3d(), 2e-4)


def test_few_points_are_exact_by_the_identity_alone():
    srf = rows(gs.Exponential(dim=1, nugget=0.3))
    points = np.array([[0, 1e-3, 0.7, 0.7, 9]])
    assert_exact(srf, points, "unstructured", 1e-4)


@pytest.mark.parametrize("kind", [gs.Exponential, gs.Spherical])
def test_corners_and_centroids_show_one_field(kind):
    nodes = np.random.default_rng(0).uniform(0, 200, (2, 800))
    corners, model = Delaunay(nodes.T).simplices, kind(dim=2, len_scale=20)
    srf = rows(model)
    means = srf(nodes, realizations=40).values[:, corners].mean(axis=2)
    middles = srf(centroids := nodes[:, corners].mean(axis=2), realizations=40).values
    lags = np.linalg.norm(nodes[:, corners] - centroids[..., None], axis=0)
    products = (means * middles).mean(axis=1)
    # What the meshes draw for themselves takes a little from the shortest lags.
    lost = model.covariance(lags).mean() - products.mean()
    assert -4 * products.std() / 40**0.5 < lost < 0.02 + 4 * products.std() / 40**0.5


@pytest.mark.parametrize("kind", [gs.Exponential, gs.Spherical, gs.Stable])
def test_one_field_on_grids_points_and_nearby_models(kind):
    model = kind(dim=2, len_scale=[60, 30], angles=0.5)
    axes = [np.arange(150.0), np.arange(120.0)]
    grid, points = rows(model).structured(axes), gs.generate_grid(axes)
    some = np.random.default_rng(0).permutation(grid.size)[:4000]
    # No more may differ than the detail within about a step of the coarser mesh.
    for index, step in ((some, 2.2), (some[:3], 1)):
        differences = rows(model)(points[:, index]).values - grid.values.ravel()[index]
        assert np.mean(differences**2) < 2 * model.vario_axis(step, 1)
    window = rows(model).structured([axes[0][40:90], axes[1][:50][::-1]])
    xr.testing.assert_allclose(window, grid.sel(window.coords), atol=1e-3)
    for change in ({"len_scale": [60.6, 30.3], "angles": 0.5}, {"angles": 0.505}):
        nearby = kind(**{"dim": 2, "len_scale": [60, 30], **change})
        assert xr.corr(rows(nearby).structured(axes), grid) > 0.95
        pair = [rows(each)(points[:, some]) for each in (model, nearby)]
        assert xr.corr(*pair) > 0.9


@pytest.mark.parametrize("kind", [gs.Exponential, gs.Spherical])
def test_values_do_not_depend_on_order_threads_or_batches(kind):
    points, srf = meshes.voronoi(), rows(kind(dim=2, len_scale=100, nugget=0.1))
    members = srf(points, realizations=20)
    order = np.random.default_rng(0).permutation(points.shape[1])
    one = srf(points[:, order], realizations=range(17, 18), workers=1, dtype="float32")
    np.testing.assert_allclose(one[0], members[17, order], atol=1e-6)


def test_parallel_sections_are_no_copies():
    srf = rows(gs.Spherical(dim=2, len_scale=1.5))
    first, second = (srf.structured([range(4000), [y]]).values.ravel() for y in (0, 50))
    assert abs(np.mean(first * second)) < 5 / 4000**0.5


def test_under_stock_gstools():
    model = gs.Exponential(dim=2, len_scale=[90, 40], angles=1)
    points = meshes.random_2d()
    stock = gs.SRF(model, generator=rc.RowColumn, seed=1)(points)
    assert np.corrcoef(stock, rows(model)(points))[0, 1] > 0.8


def test_waves_at_many_close_points_and_at_few_agree():
    srf, points = rows(gs.JBessel(dim=2, len_scale=300)), meshes.random_2d()
    np.testing.assert_allclose(srf(points)[:3], srf(points[:, :3]), atol=1e-6)


def test_a_jump_in_ones_own_formula():
    class Jump(gs.CovModel):
        def cor(self, h):
            return 0.8 * np.exp(-h) + 0.2 * (h == 0)

    assert_within(rows(Jump(dim=2, len_scale=90)), meshes.random_2d(), 1e-4)
