"""The interpolated embedding, against the dense covariance."""

import pickle
import threading

import gstools as gs
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from dense_kriging import assert_conditional, between, dense_conditional, on_grid
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support import assert_ensemble_covariance, assert_exact, dense_covariance

import gstools_rowcol as rc
from gstools_rowcol.methods.interpolated.cells import GridCells
from gstools_rowcol.methods.sparse import preconditioned_root
from gstools_rowcol.planning.interpolated import grid_candidates, terms

TILTED = gs.Spherical(dim=2, len_scale=[9, 5], angles=1)
KM = {"latlon": True, "geo_scale": gs.KM_SCALE}


class Leaning(gs.CovModel):
    """A product of two smooth covariances, which is no function of distance."""

    def cor(self, h):
        return np.exp(-(h**2))

    def cov_spatial(self, pos):
        x, y = np.reshape(pos, (2, -1)) / self.len_scale
        return (
            self.var * np.exp(-((x - y) ** 2)) * (1 + 3 * abs(y)) * np.exp(-3 * abs(y))
        )


def interpolated(model, **options):
    return rc.SRF(model, generator="InterpolatedEmbedding", seed=1, **options)


def cloud(count, *sides):
    return np.random.default_rng(count).uniform(0, sides, (count, len(sides))).T


def through(srf, points):
    return srf.condition(points, np.zeros(points.shape[1]))


@pytest.fixture
def on_grids(monkeypatch):
    """So few points as these tests can bear would need no grid."""
    monkeypatch.setattr(
        grid_candidates.GridCandidates,
        "_without_a_grid",
        lambda self: grid_candidates.GridCandidate(
            None, None, grid_candidates.Cost(np.inf), 0, False
        ),
    )


@pytest.mark.usefixtures("on_grids")
@pytest.mark.parametrize(
    ("model", "tol"),
    [
        (TILTED, 1e-3),
        (gs.Exponential(dim=2, len_scale=1.5, var=1e-9, nugget=1e-10), 1e-4),
        (gs.Gaussian(dim=2, len_scale=[4, 2], angles=0.3), 1e-4),
        (gs.Linear(dim=1, len_scale=4), 1e-3),
        (gs.Matern(dim=1, nu=1.5, len_scale=300), 1e-4),
        (rc.Nested(gs.Cubic(dim=2, len_scale=12), TILTED), 1e-3),
    ],
    ids=repr,
)
def test_points_are_exact(model, tol):
    points = cloud(40, *[7] * model.dim) + 4e6
    points[:, 1] = points[:, 0]
    assert_exact(interpolated(model), points, "unstructured", tol)


@pytest.mark.usefixtures("on_grids")
def test_a_model_that_is_not_radial():
    srf = interpolated(Leaning(dim=2, len_scale=4), tol=5e-3)
    assert_exact(srf, cloud(40, 7, 7), "unstructured", 5e-3)


@pytest.mark.usefixtures("on_grids")
@settings(max_examples=15)
@given(
    st.sampled_from([gs.Spherical, gs.Exponential, gs.Cubic, gs.Stable]),
    st.floats(2, 60),
    st.integers(1, 30),
)
def test_any_line_is_exact(kind, length, count):
    model = kind(dim=1, len_scale=length)
    assert_exact(interpolated(model), cloud(count, 20), "unstructured", 1e-3)


def test_a_short_range_needs_no_grid():
    srf = interpolated(gs.Spherical(dim=3, len_scale=[9, 5, 2], angles=1))
    assert_exact(srf, cloud(700, 60, 60, 20), "unstructured", 1e-3)
    assert (
        type(srf._choice._last.value.sampler.source.terms[0]).__name__ == "GridlessTerm"
    )


AXES = [np.arange(9.0), np.arange(7.0)]
TURNED = gs.rotated_main_axes(2, 0.4).T @ gs.generate_grid(AXES)
MESHES = {
    "grid": on_grid(AXES),
    "descending": on_grid([AXES[0][::-1], AXES[1].astype(np.float32)]),
    "section": on_grid([AXES[0], [2.5]]),
    "uneven": on_grid([AXES[0] ** 1.1, AXES[1]]),
    "some nodes": lambda f, **more: f(gs.generate_grid(AXES)[:, ::-2], **more),
    "turned": lambda f, **more: f(TURNED, **more),
}


@pytest.mark.usefixtures("on_grids")
@pytest.mark.parametrize("mesh", MESHES)
def test_data_anywhere(mesh):
    # Between the nodes, on one, close to another datum, and outside.
    data = np.array([[0.3, 3, 4.2, 4.25, -2.5, 12], [1.2, 2, 3.9, 3.9, 0.4, 9]])
    assert_conditional(through(interpolated(TILTED), data), MESHES[mesh], 5e-3)


def implied_from_the_stencils(srf, grids, chosen):
    """Return the covariance among some of the mesh's nodes and then the data.

    It takes that of each grid for the model's, as the tests of the embedding show.
    """
    total = 0
    field = srf._choice._last.value.sampler.source
    for term, (covariance, grid) in zip(field.terms, grids, strict=True):
        nodes, beside = scipy.sparse.eye_array(grid.size, format="csr"), term.beside
        rows = [nodes[term.on_nodes], *(w @ nodes[run] for _, run, w in beside._blocks)]
        index, mesh = term.index, np.arange(grid.size).reshape(grid.shape)[term.window]
        if term.window:
            index = np.r_[sum(r.shape[0] for r in rows) + np.arange(mesh.size), index]
            rows.append(nodes[mesh.ravel()])
        weights = scipy.sparse.vstack(rows, "csr")[index[chosen]]
        used = np.unique(weights.indices)
        places, weights = (covariance.isometry @ grid.points(used)).T, weights[:, used]
        for part in np.array_split(np.arange(used.size), 1 + used.size // 500):
            among = covariance.at_distances(cdist(places, places[part]))
            total += weights[:, part] @ (weights @ among).T
        root = np.zeros((index.max() + 1, beside._count))
        root[term.on_nodes.size :][: beside._count] = beside._root.apply(
            np.eye(beside._count)
        )
        total += root[index[chosen]] @ root[index[chosen]].T
    return total


@pytest.mark.usefixtures("on_grids")
@pytest.mark.parametrize("points", [False, True])
def test_a_mine(points, monkeypatch):
    grids, embed = [], terms.on_even_grid

    def spy(request, grid, frame):
        grids.append((request.covariance, grid))
        return embed(request, grid, frame)

    monkeypatch.setattr(terms, "on_even_grid", spy)
    model = rc.Nested(
        gs.Spherical(var=0.4, len_scale=[60, 40, 12], angles=[1, 0.35, 0]),
        gs.Exponential(var=0.4, len_scale=[50, 30, 10], angles=[0.8, 0.5, 0.2]),
        nugget=0.05,
    )
    holes = (
        cloud(3, 80, 80, 1)[..., None]
        + np.outer([0.3, -0.2, 1], 2.5 * np.arange(12))[:, None]
    )
    data = holes.reshape(3, -1)
    axes = [5 * np.arange(17), 5 * np.arange(17), 2.5 * np.arange(12)]
    nodes = cloud(40, 80, 80, 30) if points else gs.generate_grid(axes)
    field = through(interpolated(model), data)
    result = field(nodes) if points else field.structured(axes)
    some = np.arange(0, nodes.shape[1], 1 if points else 7)
    data = field._cache.kriging.value.kept_structures.leading.points
    chosen = np.r_[some, nodes.shape[1] + np.arange(data.shape[1])]
    both = np.hstack([nodes[:, some], data])
    exact = between(model, both, both)
    error = (implied_from_the_stencils(field, grids, chosen) - exact) / model.var
    recorded = field._choice._last.value.error
    assert recorded / 6 < np.abs(error).max() <= recorded <= 1e-3
    among_data = exact[some.size :, some.size :] + 0.05 * np.eye(data.shape[1])
    weights = np.linalg.solve(among_data, exact[some.size :, : some.size])
    less_kriging = np.vstack([np.eye(some.size), -weights])
    assert (
        np.abs(less_kriging.T @ error @ less_kriging).max()
        <= result.covariance_error
        < 3e-3
    )


@pytest.mark.parametrize("crowded", [False, True])
def test_sparse_roots(crowded, monkeypatch):
    monkeypatch.setattr(preconditioned_root, "_FEW_PRODUCTS", 0)
    places = np.hstack(
        [cloud(500, 30, 30), cloud(300, *[0.5 if crowded else 30] * 2)]
    ).T
    matrix = gs.Spherical(dim=2).covariance(cdist(places, places))
    pairs = np.array(np.nonzero(np.triu(matrix, 1)), np.int32)
    root, error = preconditioned_root.cheapest_root(
        places, np.ones(800), pairs, matrix[*pairs], 1e-4, 1
    )
    factor = root.apply(np.eye(800))
    assert isinstance(root, preconditioned_root.PreconditionedRoot) == crowded
    assert np.abs(factor @ factor.T - matrix).max() <= error <= 1e-4


@pytest.mark.parametrize("few_products", [0, np.inf])
def test_a_root_of_what_is_no_covariance_tells_its_error(few_products, monkeypatch):
    monkeypatch.setattr(preconditioned_root, "_FEW_PRODUCTS", few_products)
    places = cloud(600, 3, 3).T
    matrix = np.exp(-cdist(places, places, "sqeuclidean") * 16)
    matrix[matrix < 3e-4] = 0
    pairs = np.array(np.nonzero(np.triu(matrix, 1)), np.int32)
    root, error = preconditioned_root.cheapest_root(
        places, np.ones(600), pairs, matrix[*pairs], 1e-5, 1
    )
    factor = root.apply(np.eye(600))
    assert np.linalg.eigvalsh(matrix)[0] < -1e-4
    assert np.abs(factor @ factor.T - matrix).max() <= error < 2e-2


@given(st.integers(0, 2**32), st.integers(1, 3))
def test_cells_are_compact_and_tile_the_grid(seed, dim):
    rng = np.random.default_rng(seed)
    cells = GridCells(10 ** rng.uniform(-2, 0, (dim, 1)) * rng.normal(size=(dim, dim)))
    assert abs(round(np.linalg.det(cells.moves))) == 1
    # Minkowski's bound on the defect of a reduced basis, up to 3-D.
    assert cells.lengths.prod() <= 1.415 * abs(np.linalg.det(cells.steps))
    numbers = rng.uniform(-50, 50, (dim, 20))
    within = np.linalg.solve(cells.moves, numbers - cells.nodes_near(numbers))
    assert np.abs(within).max() <= 0.5001


@pytest.mark.parametrize("tilt", [0, 0.5])
@pytest.mark.parametrize("points", [False, True])
def test_a_zonal_model(tilt, points):
    model = gs.Spherical(dim=2, len_scale=[1e6, 30], angles=tilt)
    field, axes = through(interpolated(model), cloud(9, 80, 80)), [np.arange(80)] * 2
    nodes = cloud(3000, 80, 80) if points else gs.generate_grid(axes)
    members = field(nodes, realizations=300)
    some = np.arange(0, 3000, 150)
    assert members.covariance_error < 1e-2
    assert_ensemble_covariance(
        members[:, some], dense_conditional(field.krige, nodes[:, some])
    )


@pytest.mark.parametrize("twin", [lambda x: x + 1e-12, np.float32])
def test_points_that_differ_by_rounding(twin):
    points = cloud(4000, 200, 200)
    values = interpolated(gs.Spherical(dim=2, len_scale=30))(
        np.c_[points, twin(points)]
    ).values
    assert np.mean((values[:4000] - values[4000:]) ** 2) < 1e-3


def test_a_very_thin_grid_with_data():
    field = through(interpolated(gs.Spherical(dim=2, len_scale=10)), cloud(12, 30, 30))
    thin = field.structured([1e-3 * np.arange(12), np.arange(30)])
    assert thin.covariance_error < 1e-2


def test_the_globe():
    model = gs.Spherical(len_scale=5000, **KM)
    points = cloud(3000, 180, 360) - [[90], [0]]
    members = interpolated(model)(points, realizations=150)[:, :25]
    places = model.isometrize(points[:, :25]).T
    assert_ensemble_covariance(members, model.covariance(cdist(places, places)))


def test_auto_takes_it_for_any_model_in_place_of_randmeth():
    model, points = Leaning(dim=2, len_scale=4), cloud(13_000, 60, 60)
    members = rc.SRF(model, seed=1)(points, realizations=100)
    assert (members.generator, members.covariance_error < 1e-3) == (
        "InterpolatedEmbedding",
        True,
    )
    near = np.argsort(np.hypot(*(points - 30)))[:400:16]
    assert_ensemble_covariance(
        members[:, near], dense_covariance(model, points[:, near], "")
    )


def test_it_combines_with_the_other_features():
    field = through(rc.SRF(TILTED, seed=1), cloud(30, 90, 70))
    axes, mask = [np.arange(90), np.arange(70)], np.arange(90)[:, None] > np.arange(70)
    members = field.structured(axes, realizations=5)
    assert members.generator == "InterpolatedEmbedding"
    for other in (
        pickle.loads(pickle.dumps(field)).structured(axes, realizations=5, workers=1),
        field.structured(axes, realizations=5, chunks={"realization": 2}).compute(),
        field.structured(axes, realizations=5, dtype="float32"),
    ):
        xr.testing.assert_allclose(other, members, atol=1e-5)
    one = field.structured(axes, realizations=range(3, 4), mask=mask)
    xr.testing.assert_allclose(one, members[3:4].where(mask), atol=1e-12)
    generator = pickle.loads(pickle.dumps(rc.InterpolatedEmbedding(TILTED, seed=2)))
    stock = gs.SRF(TILTED, generator=rc.InterpolatedEmbedding, seed=2)
    np.testing.assert_array_equal(generator(TILTED.isometrize(TURNED)), stock(TURNED))


def test_facies_through_wells():
    wells, labels = cloud(12, 40, 40), np.arange(12) % 3
    facies = rc.SequentialIndicator(
        TILTED,
        [0.3, 0.3, 0.4],
        cond_pos=wells,
        cond_val=labels,
        generator="InterpolatedEmbedding",
        seed=1,
    )
    members = facies(np.hstack([wells, cloud(2000, 400, 400)]), realizations=20)
    assert (members[:, :12] == labels).all()
    shares = (members[:, 12:] == 2).mean("point")
    assert abs(shares.mean() - 0.4) < 4 * shares.std() / 20**0.5


def test_refusals():
    with pytest.raises(ValueError, match=r"3-D at most.*RowColumn"):
        interpolated(gs.Exponential(dim=4))
    with pytest.raises(ValueError, match="cannot be split"):
        interpolated(TILTED).structured(AXES, chunks=3)
    with pytest.warns(rc.AccuracyWarning, match="not tol=1e-12"):
        interpolated(gs.Spherical(dim=1, len_scale=30), tol=1e-12)(cloud(20_000, 100))


def test_helper_threads_never_run_the_sparse_solver(monkeypatch):
    threads, solve = set(), preconditioned_root.spsolve_triangular

    def traced(*arguments, **options):
        threads.add(threading.current_thread())
        return solve(*arguments, **options)

    monkeypatch.setattr(preconditioned_root, "spsolve_triangular", traced)
    points = np.c_[cloud(3000, 1, 1), cloud(300, 60, 60)]
    interpolated(gs.Spherical(dim=2, len_scale=10))(points, realizations=32, workers=2)
    assert threads == {threading.current_thread()}
