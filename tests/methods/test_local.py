"""Models that change with place, against the closed form."""

from collections import defaultdict
from unittest import mock

import gstools as gs
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from local_formula import given_data, local_covariance
from support import dense_covariance, implied_covariance, linear_map

import gstools_rowcol as rc
from gstools_rowcol.core.noise import point_keys
from gstools_rowcol.core.streams import Stream, stream
from gstools_rowcol.methods.local.field import LocalField
from gstools_rowcol.methods.sparse.points import in_frame

AXES = [np.arange(6.0), 1.5 * np.arange(5.0)]
MAPS = {
    "angles": lambda x, y: 0.9 * np.sin(x / 2) + y / 4,
    "len_scale": lambda x, y: 4 + x / 2,
    "anis": lambda x, y: np.where(y < 3, 0.3, 0.6),
    "var": lambda x, y: 1 + x * y / 10,
}


def joint_covariance(field):
    """Return that of the data and the nodes, from the weights of the last call.

    Pushing the identity through would take each normal of each lattice in turn.
    """
    (part,) = field._choice._last.value.parts
    local, sites = part.plan.sampler.source.whole.field, part.plan.request.sites
    points = part.plan.request.mesh.points()
    points = np.hstack([sites.points, points]) if sites else points
    taps, white = defaultdict(list), []

    class Recorder:
        """Member 0 is the white noise, and each other member is one sum of taps."""

        def __init__(self, path=()):
            self.path = path

        def __len__(self):
            return 100

        def child(self, number):
            return Recorder((*self.path, number))

        def normal(self, *address):
            return np.eye(len(self), 1)

    def record(self, out, bumps, noise):
        calls.append((noise.path, bumps))
        out[len(calls)] += 1

    with mock.patch.object(LocalField, "_add_layer", record):
        for number, point in enumerate(points.T[..., None]):
            calls = []
            own, *factors = local.at(point, local.roots(point), Recorder())[:, 0]
            white.append(own)
            for (path, bumps), factor in zip(calls, factors, strict=False):
                for _, cells, weights in bumps.weights():
                    entry = number, point_keys(np.array(cells)), factor * weights
                    taps[path].append(entry)
    keys = point_keys(in_frame(local.gaps.frame, points) if local.gaps else points)
    total = np.outer(white, white) * (keys[:, None] == keys)
    for layer in taps.values():
        rows = np.concatenate([np.full(x.size, row) for row, _, x in layer])
        columns = np.unique(np.hstack([x[1] for x in layer]), return_inverse=True)[1]
        entries = np.hstack([x[2] for x in layer]), (rows, columns)
        matrix = scipy.sparse.csr_array(entries, (len(total), columns.max() + 1))
        total += (matrix @ matrix.T).toarray()
    deviations = part.local_term.local.deviations(points)
    return points, total * np.outer(deviations, deviations)


def assert_exact(model, maps, pos, mesh_type="structured", tol=1e-4, **options):
    srf = rc.SRF(rc.Nonstationary(model, **maps), seed=1, **options)
    result = srf(pos, mesh_type=mesh_type)
    points, found = joint_covariance(srf)
    expected = local_covariance(model, points, **maps)
    deviations = np.sqrt(expected.diagonal())
    error = np.abs((found - expected) / np.outer(deviations, deviations)).max()
    assert result.generator == "RowColumn"
    assert result.covariance_error / 200 < error <= result.covariance_error <= tol
    return found, expected


@pytest.mark.parametrize("name", [*MAPS][:3])
def test_each_map_alone(name):
    assert_exact(gs.Exponential(2, 2, [5, 2], angles=0.3), {name: MAPS[name]}, AXES)


@pytest.mark.parametrize(
    ("model", "tol"),
    [
        (gs.Gaussian(2), 1e-8),
        (gs.Rational(2, alpha=2), 1e-8),
        (gs.Matern(2, nu=1.5, rescale=2), 1e-4),
        (gs.Stable(2, alpha=0.8), 1e-4),
        (gs.TPLGaussian(2, hurst=0.4), 1e-4),
    ],
    ids=lambda x: getattr(x, "name", ""),
)
def test_all_maps_at_once(model, tol):
    assert_exact(model, MAPS, [AXES[0][::2], AXES[1]], tol=tol)


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_a_given_tol_at_points_that_crowd_and_coincide(tol):
    points = np.random.default_rng(0).uniform(0, 6, (2, 20))
    points = np.hstack(
        [points, points[:, :6] + 10.0 ** -np.arange(1, 13, 2), points[:, :1]]
    )
    srf = rc.SRF(
        rc.Nonstationary(gs.Exponential(2), **MAPS), tol=tol, generator="RowColumn"
    )
    recorded, (_, found) = srf(points).covariance_error, joint_covariance(srf)
    expected = local_covariance(gs.Exponential(2), points, **MAPS)
    assert np.abs(found - expected).max() <= recorded * expected.max()
    assert recorded <= tol


def test_a_line():
    maps = {"len_scale": lambda x: np.where(x < 10, 2.0, 9)}
    assert_exact(gs.Exponential(1), maps, [np.r_[0:20:40j] ** 1.2])


@pytest.mark.parametrize(
    "angles", [lambda x, y, z: x / 2, lambda x, y, z: [0.4, x / 5, np.sin(y + z)]]
)
def test_a_block(angles):
    axes = [np.arange(3.0), np.arange(2.0), np.arange(3.0) / 2]
    assert_exact(gs.Exponential(3, 1, [4, 2, 1.5]), {"angles": angles}, axes)


UPRIGHT = {"angles": lambda x, y, z: x / 2 + z * (y > 1)}
BLOCK = [np.arange(3.0), np.arange(3.0), np.arange(3.0)[::-1]]
HOLES = np.array([[1, 1.1, 1.1, 0.4, 2], [1, 0.9, 0.9, 2, 2], [1, 0.9, 1.05, 2.2, 0.5]])


def test_data_between_the_levels_of_a_block():
    model = gs.Exponential(3, 1, [8, 4, 2])
    field = rc.SRF(rc.Nonstationary(model, **UPRIGHT), tol=1e-3, generator="RowColumn")
    field = field.condition(HOLES, np.zeros(5), 0.5)
    field.structured([x[:2] for x in BLOCK])
    points, found = joint_covariance(field)
    plan = field._choice._last.value
    assert len(plan.sampler.source.whole.field.levels.from_planes) > 1
    assert (
        np.abs(found - local_covariance(model, points, **UPRIGHT)).max()
        <= plan.error
        <= 1e-3
    )


@pytest.mark.parametrize(
    "model", [gs.Exponential(3, 1, [8, 4, 2]), gs.Gaussian(3, 1, [3, 2, 1])]
)
@pytest.mark.parametrize("angles", [UPRIGHT["angles"], lambda x, y, z: x / 2])
def test_levels_give_the_field_whose_weights_were_checked(model, angles):
    srf = rc.SRF(rc.Nonstationary(model, angles=angles), seed=1)
    found = srf.structured(BLOCK, realizations=3)
    local = srf._choice._last.value.sampler.source.whole.field
    points = gs.generate_grid(BLOCK)
    expected = local.at(points, local.roots(points), stream(Stream.FIELD, 1, range(3)))
    # They differ in the corners of a cylinder, which lie beyond the cut.
    assert (
        0
        < np.abs(found.values.reshape(3, -1) - expected).max()
        < 3 * found.covariance_error
    )


def test_map_coordinates_and_a_shared_anisotropy():
    maps = {"angles": lambda x, y: 0.7 + (x - 5e5) / 500}
    model, axes = gs.Exponential(2, 1, [400, 8]), [5e5 + 9 * AXES[0], 6e6 + 6 * AXES[1]]
    assert_exact(model, maps, axes)


@given(st.integers(0, 10_000), st.integers(1, 3), st.floats(1e-7, 0.03))
@settings(max_examples=25, deadline=None, derandomize=True)
def test_any_ellipses_keep_to_the_recorded_error(seed, dim, tol):
    """Each point has an ellipse of its own, and they lie at all lags of one layer."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 12 / dim, (dim, 40))
    waves = rng.normal(0, 9, (dim + 3, dim))

    def noisy(rows, *x):
        return np.sin(np.tensordot(waves[rows], np.array(x), 1))

    maps = {"len_scale": lambda *x: [*1.5 ** noisy(slice(dim), *x)]}
    if dim > 1:
        maps["angles"] = lambda *x: [
            *3 * noisy(slice(dim, 3 * dim - 3), *x)[: 2 * dim - 3]
        ]
    srf = rc.SRF(
        rc.Nonstationary(gs.Gaussian(dim), **maps), tol=tol, generator="RowColumn"
    )
    recorded, (_, found) = srf(points).covariance_error, joint_covariance(srf)
    error = np.abs(found - local_covariance(gs.Gaussian(dim), points, **maps)).max()
    assert error <= recorded <= tol


def test_the_sampler_applies_the_weights_that_were_checked():
    srf = rc.SRF(rc.Nonstationary(gs.Exponential(2, nugget=0.3), **MAPS), tol=0.03)
    axes = [AXES[0][:3], AXES[1][1:3]]
    found = implied_covariance(srf, axes) - 0.3 * np.eye(6)
    np.testing.assert_allclose(found, joint_covariance(srf)[1], atol=1e-12)


@pytest.mark.parametrize(
    "model", [gs.Exponential(2, len_scale=[20, 5]), gs.Matern(2, 1, [900, 300], nu=1.5)]
)
def test_the_variogram_between_neighbours_and_second_differences(model):
    maps = {"angles": lambda x, y: 0.3 + x / 1e4}
    found, expected = assert_exact(model, maps, [np.arange(4.0), np.arange(3.0)])
    for stencil, share in (([1, -1, 0], 0.01), ([1, -2, 1], 0.05)):
        ratio = (stencil @ found[:3, :3] @ stencil) / (
            stencil @ expected[:3, :3] @ stencil
        )
        assert abs(ratio - 1) < share


DATA = np.array([[1, 2.5, 4.001, 7.5, 3], [1.5, 3.2, 4.5, -1, 3 + 1e-14]])
VALUES = np.array([1, -0.5, 0.3, 2, 0])


@pytest.mark.parametrize(
    "model", [gs.Exponential(2), gs.Gaussian(2)], ids=lambda m: m.name
)
@pytest.mark.parametrize("mesh_type", ["structured", "unstructured"])
def test_with_data_on_near_between_and_beyond_the_nodes(model, mesh_type):
    maps = {**MAPS, "var": lambda x, y: 1 + x / 3}
    field = rc.SRF(rc.Nonstationary(model, **maps)).condition(DATA, VALUES)
    result = field(
        AXES if mesh_type == "structured" else gs.generate_grid(AXES),
        mesh_type=mesh_type,
    )
    points, found = joint_covariance(field)
    expected = local_covariance(model, points, **maps)
    weights, left = given_data(expected, 5)
    kriging = np.hstack([-weights.T, np.eye(30)])
    error = np.abs(kriging @ found @ kriging.T - left).max()
    assert error <= result.covariance_error * expected[5:, 5:].max() < 2e-2
    values = VALUES[field._cache.kriging.value.system.kept]
    np.testing.assert_allclose(
        field.kriging_mean().values.ravel(), values @ weights, atol=1e-7
    )
    np.testing.assert_allclose(
        field.kriging_variance().values.ravel(), left.diagonal(), atol=1e-7
    )


def test_constant_maps_give_the_plain_model():
    plain = gs.Exponential(3, 2, 3, anis=0.5, angles=[0.4, 0.2])
    numbers = {"var": 2, "len_scale": 3, "anis": 0.5, "angles": [0.4, 0.2]}
    axes = [np.arange(3.0), np.arange(2.0), np.arange(2.0)]
    same = rc.SRF(rc.Nonstationary(gs.Exponential(3), **numbers), seed=1).structured(
        axes
    )
    np.testing.assert_array_equal(same, rc.SRF(plain, seed=1).structured(axes))
    maps = {
        k: (lambda *x, v=v: [c + 0 * x[0] for c in np.atleast_1d(v)])
        for k, v in numbers.items()
    }
    srf = rc.SRF(rc.Nonstationary(gs.Exponential(3), **maps))
    recorded = srf.structured(axes).covariance_error
    assert (
        np.abs(joint_covariance(srf)[1] - dense_covariance(plain, axes)).max()
        < 2 * recorded
    )


@pytest.mark.parametrize(
    "model",
    [
        gs.Spherical(2, 7, [4, 2], 0.2, angles=1),
        rc.OrnsteinUhlenbeck(len_scale=[3, 2]),
        gs.Exponential(latlon=True, len_scale=0.1),
    ],
    ids=["Spherical", "separable", "globe"],
)
def test_a_map_of_the_variance_suits_any_model(model):
    def var(x, y):
        return np.where(x < 3, 0.5, 2 + y**2)

    points = np.hstack([DATA[:, :3], gs.generate_grid(AXES)])
    lags = points[:, :, None] - points[:, None]
    if model.latlon:
        places = model.isometrize(points)
        shape = model.correlation(
            np.linalg.norm(places[:, :, None] - places[:, None], axis=0)
        )
    else:
        shape = model.cor_spatial(lags.reshape(2, -1)).reshape(33, 33)
    expected = shape * np.sqrt(np.outer(var(*points), var(*points)))
    expected[3:, 3:] += model.nugget * np.eye(30)
    srf = rc.SRF(rc.Nonstationary(model, var=var))
    field = srf.condition(DATA[:, :3], VALUES[:3])
    for each, wanted in (
        (srf, expected[3:, 3:]),
        (field, given_data(expected, 3, model.nugget)[1]),
    ):
        recorded = each.structured(AXES).covariance_error
        error = np.abs(implied_covariance(each, AXES) - wanted).max()
        assert error <= (recorded + 1e-12) * expected.max() and recorded < 1e-2
    np.testing.assert_allclose(
        field.kriging_variance().values.ravel(), wanted.diagonal(), atol=1e-9
    )


def test_as_terms_of_a_sum_with_means_as_data():
    local = gs.Exponential(2)
    scaled = gs.Spherical(2, 1, 3)
    plain = gs.Gaussian(2, 0.5, [3, 1])
    model = (
        rc.Nonstationary(local, **MAPS)
        + rc.Nonstationary(scaled, var=MAPS["var"])
        + plain
    )
    nodes = gs.generate_grid(AXES)
    along = np.array([[2.0], [2.2]]) + np.outer([3, 0], np.arange(-29.5, 30) / 60)
    points = np.hstack([along, nodes])
    expected = local_covariance(local, points, **MAPS)
    expected += local_covariance(scaled, points, var=MAPS["var"]) + local_covariance(
        plain, points
    )
    means = scipy.sparse.block_diag([np.full((1, 60), 1 / 60), np.eye(30)]).toarray()
    srf = rc.SRF(model, generator="DenseFactor")
    np.testing.assert_allclose(
        implied_covariance(srf, AXES), expected[60:, 60:], atol=1e-8
    )
    field = srf.condition([[2], [2.2]], [1], support=(3, 0))
    error = (
        implied_covariance(field, AXES) - given_data(means @ expected @ means.T, 1)[1]
    )
    assert (
        np.abs(error).max()
        <= field.structured(AXES).covariance_error * expected.max()
        < 0.05
    )


def test_as_a_structure_of_several_variables():
    sills, shape = np.array([[1, 6], [6, 100]]), gs.Exponential(2)
    model = rc.Coregionalization(["a", "b"], [(rc.Nonstationary(shape, **MAPS), sills)])
    field = rc.MultiSRF(model, generator="DenseFactor").condition(
        {"a": (DATA[:, :3], VALUES[:3])}
    )
    one = local_covariance(
        shape, np.hstack([DATA[:, :3], gs.generate_grid(AXES)]), **MAPS
    )
    used = np.r_[:33, 36:66]
    weights, left = given_data(np.kron(sills, one)[np.ix_(used, used)], 3)

    def both(count):
        return (
            field.structured(AXES, realizations=count)
            .to_dataarray()
            .values.swapaxes(0, 1)
        )

    factor = linear_map(both)
    np.testing.assert_allclose(factor.T @ factor, left, atol=1e-5)
    for found, wanted in (
        (field.kriging_mean(), VALUES[:3] @ weights),
        (field.kriging_variance(), left.diagonal()),
    ):
        np.testing.assert_allclose(
            found.to_dataarray().values.ravel(), wanted, atol=1e-8
        )
