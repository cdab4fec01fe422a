import gstools as gs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    assert_ensemble_covariance,
    assert_exact,
    dense_covariance,
    sampler_of,
)

import gstools_rowcol as rc

RNG = np.random.default_rng(0)
UNEVEN = [np.cumsum(RNG.exponential(1, n)) for n in (9, 8, 5)]


def field_of(model, **options):
    return rc.SRF(model, generator=rc.RowColumn, seed=1, **options)


@pytest.mark.parametrize("angle", np.linspace(0, 2 * np.pi, 17))
def test_exact_all_round_the_circle(angle):
    model = rc.RotatedGaussian(var=2, len_scale=[9, 3], angles=angle)
    assert_exact(field_of(model), [np.arange(13.0), np.arange(11.0)])


@given(
    st.floats(-1.5, 4),
    st.floats(-1.5, 4),
    st.floats(-4, 4),
    st.floats(-1e3, 1e3),
    st.booleans(),
)
def test_exact_for_any_ellipse(first, second, angle, origin, even):
    model = gs.Gaussian(dim=2, len_scale=[10**first, 10**second], angles=angle)
    axes = [np.arange(4.0), np.arange(3.0)] if even else [UNEVEN[0][:4], UNEVEN[1][:3]]
    assert_exact(field_of(model), [axes[0] + origin, axes[1]])


@pytest.mark.parametrize(
    "axes",
    [
        UNEVEN[:2],
        [np.arange(9.0)[::-1], -UNEVEN[1]],
        [[3, 0, 7, 1, 1], [2, 9, 4]],
        [[0, 1, 2, 1e6, 1e6 + 1], np.geomspace(0.01, 1e4, 6)],
        [5e6 + 0.7 * np.arange(8), -4e6 + 1.1 * np.arange(7)],
        [1.7e12 + np.arange(8.0), np.arange(7.0)],
        [[0.0], [0.0]],
        [[2.0], np.arange(7.0)],
        [np.arange(3.0), np.arange(0, 120, 0.8)],
    ],
    ids=[
        "uneven",
        "descending",
        "shuffled",
        "gaps",
        "map",
        "epoch",
        "1x1",
        "1x7",
        "blocks",
    ],
)
def test_exact_on_any_axes(axes):
    model = gs.Gaussian(dim=2, var=3, len_scale=[6, 2.5], angles=0.7, nugget=0.4)
    assert_exact(field_of(model), axes)


@pytest.mark.parametrize("axis", [np.arange(300.0), np.geomspace(0.01, 500, 80)])
def test_exact_in_1d(axis):
    assert_exact(field_of(gs.Gaussian(dim=1, len_scale=5, rescale=2)), [axis])


@pytest.mark.parametrize("angles", [0, [0.5, 0.3, 0.2], [2.5, -1, 4]])
def test_exact_in_3d(angles):
    model = gs.Gaussian(len_scale=[9, 5, 3], angles=angles)
    assert_exact(field_of(model), [np.arange(4.0), UNEVEN[1][:3], -np.arange(4.0)])


@pytest.mark.parametrize(
    ("dim", "count", "side"), [(1, 60, 40), (2, 90, 12), (2, 6, 300), (3, 9, 4)]
)
def test_exact_on_scattered_points(dim, count, side):
    model = gs.Gaussian(dim=dim, len_scale=[6, 4, 3], angles=[1, 2, 3], nugget=0.1)
    points = np.random.default_rng(dim).uniform(0, side, (dim, count))
    points[:, 0] = points[:, 1]
    assert_exact(field_of(model), points, "unstructured")


@pytest.mark.parametrize("tol", [0.5, 1e-2, 1e-4, 1e-6, 1e-10, 1e-13])
def test_tol_bounds_the_error(tol):
    model = gs.Gaussian(dim=2, len_scale=[3, 1.5], angles=0.6)
    assert_exact(field_of(model, tol=tol), [np.arange(20.0), np.arange(14.0)], tol=tol)


def test_tol_below_rounding_warns():
    with pytest.warns(rc.AccuracyWarning, match="reached") as caught:
        field = field_of(rc.RotatedGaussian(), tol=1e-17).structured([[0, 1], [0, 1]])
    assert field.attrs["covariance_error"] > 1e-17
    assert caught[0].filename == __file__


def test_ensemble_has_the_covariance():
    model = rc.RotatedGaussian(var=2, len_scale=[4, 1.5], angles=0.5, nugget=0.5)
    axes = [np.arange(5.0), np.arange(4.0)]
    members = field_of(model).structured(axes, realizations=20_000)
    assert_ensemble_covariance(members, dense_covariance(model, axes))


@pytest.mark.parametrize("tol", [1e-8, 1e-3])
@pytest.mark.parametrize(
    ("len_scale", "shape"),
    [
        ([4], (70_000,)),
        ([40, 15], (1100, 900)),
        ([4, 4000], (700, 1030)),
        ([10, 4], (3, 40_000)),
        ([30, 15, 4], (90, 150, 70)),
        ([9, 6, 4, 5], (9, 8, 7, 6)),
    ],
)
def test_one_field_of_position(len_scale, shape, tol):
    model = gs.Gaussian(
        dim=len(shape), len_scale=len_scale, angles=[0.5, 1, 2], nugget=0.1
    )
    srf = rc.SRF(model, seed=3, tol=tol)
    axes = [np.arange(n) - 17.0 for n in shape]
    full = srf.structured(axes).values

    def assert_same(field, expected):
        np.testing.assert_allclose(field, expected, atol=1e-10, rtol=0)

    window = tuple(slice(n // 3, n // 3 + 40) for n in shape)
    parts = [axis[run] for axis, run in zip(axes, window, strict=True)]
    assert_same(srf.structured(parts), full[window])
    finer = srf.structured([np.arange(p[0], p[-1] + 0.1, 0.5) for p in parts])
    assert_same(finer.values[(slice(None, None, 2),) * len(shape)], full[window])
    assert_same(srf.structured([axis[::-1] for axis in axes]), np.flip(full))
    for count in (1, 30, 20_000 if len(shape) < 4 else 100):
        index = tuple(
            np.random.default_rng(count).integers(0, shape, (count, len(shape))).T
        )
        assert_same(srf.unstructured(np.array(index) - 17.0), full[index])


@pytest.mark.parametrize(
    "len_scale",
    [0.001, 0.05, 0.3, 1, 512_000, [1000, 1], [100, 0.1], [1, 0.001], [512_000, 512]],
)
def test_extreme_scales_on_a_large_grid(len_scale):
    model = rc.RotatedGaussian(len_scale=len_scale, angles=np.pi / 4)
    axis = 5e6 + np.arange(512.0)
    field = field_of(model).structured([axis, axis]).values
    assert np.isfinite(field).all()
    # A lone field shows its variogram only where it holds many length scales.
    sampled = np.mean((field[1:, :-1] - field[:-1, 1:]) ** 2) / 2
    expected = model.vario_spatial([1, -1])[0]
    independent = np.prod(np.clip(512 / (2 * model.len_scale_vec), 1, 512))
    assert abs(sampled / expected - 1) < 5 * (2 / independent) ** 0.5


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("origin", [0, 5e6])
def test_under_stock_gstools(dim, origin):
    model = gs.Gaussian(dim=dim, len_scale=[9, 5, 4], angles=[0.5, 1, 2])
    stock = gs.SRF(model, mean=3, generator=rc.RowColumn, seed=1)
    ours = rc.SRF(model, mean=3, seed=1)
    axes = [origin + np.arange(20.0), UNEVEN[1], [1.0]][:dim]
    points = origin + np.random.default_rng(0).uniform(0, 30, (dim, 24))
    assert type(stock.structured(axes)) is np.ndarray
    np.testing.assert_allclose(stock.structured(axes), ours.structured(axes), atol=1e-8)
    np.testing.assert_allclose(stock(points, seed=2), ours(points, seed=2), atol=1e-8)
    model.len_scale = 7
    np.testing.assert_allclose(stock(points), ours(points), atol=1e-8)


@pytest.mark.parametrize(
    "shape", [(5, 4, 3), (1, 4, 3), (5, 1, 3), (5, 4, 1), (1, 1, 1)]
)
def test_stock_points_are_known_for_a_grid(shape):
    from gstools_rowcol.generators.recovery import recover_mesh
    from gstools_rowcol.models.covariance import read_model

    model = gs.Gaussian(len_scale=[1000, 1, 30], angles=[0.5, 1, 2])
    axes = [5e6 - 0.3 * np.arange(n) for n in shape]
    grid = recover_mesh(read_model(model), model.isometrize(gs.generate_grid(axes)))
    assert grid.shape == shape
    assert None not in grid.steps


def test_under_stock_conditioning():
    model = gs.Gaussian(dim=1, len_scale=2, nugget=0.1)
    krige = gs.krige.Simple(model, [0, 5], [1, -1], exact=True)
    field = gs.CondSRF(krige, generator=rc.RowColumn, seed=1).structured(np.arange(6.0))
    np.testing.assert_allclose(field[[0, 5]], [1, -1], atol=1e-6)


class Flattened(gs.Gaussian):
    def cor(self, h):
        return 1 / (1 + h**2)


def test_a_subclass_is_sampled_by_its_own_formula():
    srf = rc.SRF(Flattened(dim=1), generator=rc.RowColumn)
    assert_exact(srf, [np.arange(9.0)], tol=1e-4)


@pytest.mark.parametrize("model", [gs.Exponential(dim=5), rc.OrnsteinUhlenbeck()])
@pytest.mark.parametrize("kind", [gs.SRF, rc.SRF])
def test_refuses_other_models(model, kind):
    with pytest.raises(ValueError, match=r"RowColumn cannot sample .*generator='auto'"):
        kind(model, generator=rc.RowColumn)


@pytest.mark.parametrize("angle", [0, 0.5, 2])
def test_large_ensembles_of_a_small_grid_hold_the_same_members(angle):
    srf = rc.SRF(rc.RotatedGaussian(len_scale=[15, 8], angles=angle), seed=1)
    axes = [np.geomspace(1, 50, 40) + 5e6, np.arange(30)[::-1]]
    alone = srf.structured(axes, realizations=range(17, 18))
    np.testing.assert_allclose(
        srf.structured(axes, realizations=40)[17], alone[0], atol=1e-12
    )


@pytest.mark.parametrize(("start", "step"), [(0, 1), (1e6, -0.5), (-3000, 0.01)])
def test_a_long_line_is_the_field_at_its_points(start, step):
    srf = rc.SRF(gs.Gaussian(dim=1, var=2, len_scale=20), seed=1)
    x = start + step * np.arange(150_001)
    line = srf.structured([x], realizations=2)
    assert type(sampler_of(srf)).__name__ == "LineSampler"
    np.testing.assert_allclose(
        line[:, ::75], srf([x[::75]], realizations=2), atol=1e-10, rtol=0
    )


@pytest.mark.parametrize("length", [4, 15, 300])
def test_float32_is_the_rounded_field_at_a_tiny_variance(length):
    model = gs.Gaussian(dim=2, var=1e-10, len_scale=[3 * length, length], angles=0.5)
    srf, axes = rc.SRF(model, seed=1, tol=1e-5), [range(300), range(512)]
    single, double = (srf.structured(axes, dtype=d) for d in ("float32", "float64"))
    np.testing.assert_array_equal(single, double.astype(np.float32))
