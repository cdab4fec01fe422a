"""Seeds, options, and what users do with a gs.SRF."""

import copy
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import gstools as gs
import meshio
import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info

import gstools_rowcol as rc
from gstools_rowcol.core.noise import Noise

AXES = [np.arange(12.0), np.arange(9.0)]


@pytest.fixture
def model():
    return rc.RotatedGaussian(var=2, len_scale=[6, 4], angles=0.5)


def test_result_is_labelled(model):
    srf = rc.SRF(model, seed=1)
    field = srf.structured(AXES)
    assert isinstance(srf, gs.SRF)
    assert isinstance(srf.generator, rc.RowColumn)
    assert field.dims == ("x", "y")
    assert field.attrs["seed"] == 1
    assert field.attrs["gstools_rowcol_version"] == rc.__version__
    points = srf([[1, 2, 3], [4, 5, 6]], realizations=range(3, 5))
    assert points.dims == ("realization", "point")
    assert points.realization.values.tolist() == [3, 4]
    assert points.y.values.tolist() == [4, 5, 6]


def test_realization_depends_on_seed_and_number_alone(model):
    model.nugget = 0.2
    srf = rc.SRF(model, seed=1)
    members = srf.structured(AXES, realizations=700)
    np.testing.assert_allclose(srf.structured(AXES), members[0], atol=1e-13)
    picked = srf.structured(AXES, realizations=range(650, 0, -200), workers=1)
    xr.testing.assert_allclose(picked, members.sel(realization=picked.realization))
    assert not np.allclose(srf.structured(AXES, seed=2), members[1])


@pytest.mark.parametrize(
    "seed",
    [
        None,
        0,
        np.uint8(3),
        2**200,
        np.random.SeedSequence(4).spawn(2)[1],
        np.random.SeedSequence([1, 2]),
        np.random.default_rng(5),
    ],
)
def test_result_can_be_made_again_from_its_attributes(model, seed):
    model.len_scale = np.pi
    srf = rc.SRF(model, seed=seed)
    field = srf.structured(AXES)
    xr.testing.assert_identical(srf.structured(), field)
    again = rc.SRF(eval(field.attrs["model"], vars(rc)), seed=field.attrs["seed"])
    xr.testing.assert_identical(again.structured(AXES), field)


def test_distinct_seeds_give_distinct_fields(model):
    rng = np.random.default_rng(0)
    seeds = [None, None, rng, rng, 1, 1 + 2**64, *np.random.SeedSequence(1).spawn(2)]
    srf = rc.SRF(model)
    assert len({srf((0, 0), seed=seed).item() for seed in seeds}) == len(seeds)


def test_float32_is_the_rounded_field(model):
    double = rc.SRF(model, mean=1, seed=1).structured(AXES)
    srf = rc.SRF(model, mean=1, seed=1, dtype="float32")
    single = srf.structured(AXES)
    assert single.dtype == srf.transform("lognormal").dtype == np.float32
    np.testing.assert_allclose(single, double, atol=1e-6)
    assert srf.structured(dtype=float).dtype == np.float64


def blas_threads():
    return {
        pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
    }


def test_one_worker_means_one_thread(model, monkeypatch):
    seen, box, before = set(), Noise.box, blas_threads()

    def spy(self, *address):
        seen.update({threading.get_ident()}, blas_threads())
        return box(self, *address)

    axes = [np.arange(900.0)] * 2
    threaded = rc.SRF(model, seed=1, workers=3).structured(axes)
    monkeypatch.setattr(Noise, "box", spy)
    xr.testing.assert_allclose(
        rc.SRF(model, seed=1, workers=1).structured(axes), threaded
    )
    assert seen == {threading.get_ident(), 1}
    assert blas_threads() == before


def test_overlapping_calls_restore_blas(model):
    before = blas_threads()
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(
                lambda k: rc.SRF(model, seed=k).structured([range(300)] * 2), range(16)
            )
        )
    assert blas_threads() == before


@pytest.mark.parametrize("mesh_type", ["structured", "unstructured"])
def test_post_processing_equals_gstools(model, mesh_type):
    options = {
        "mean": lambda x, y: 0.1 * x,
        "normalizer": gs.normalizer.LogNormal,
        "trend": lambda x, y: x - 2 * y,
        "upscaling": "coarse_graining",
        "seed": 1,
    }
    pos = AXES if mesh_type == "structured" else gs.generate_grid(AXES)
    ours = rc.SRF(model, **options)
    stock = gs.SRF(model, generator=rc.RowColumn, **options)
    for call in ({}, {"post_process": False}, {"point_volumes": np.arange(108.0)}):
        members = ours(pos, mesh_type=mesh_type, realizations=2, **call)
        np.testing.assert_allclose(members[0], stock(pos, mesh_type=mesh_type, **call))


def test_stored_fields(model):
    srf = rc.SRF(model, seed=1)
    first = srf.structured(AXES)
    assert np.shares_memory(first.values, srf.field)
    assert srf(seed=2, store="second").name == "second"
    srf(seed=3, store=False)
    assert srf.field_names == ["field", "second"]
    np.testing.assert_array_equal(srf[0], first)
    srf.set_pos([AXES[0] + 5e6, AXES[1]], "structured")
    srf(store="here")
    srf.pos = [AXES[0] + 5e6 + 10, AXES[1]]
    assert srf.field_names == []
    assert srf().x[0] == 5e6 + 10


def test_transform_treats_each_member(model):
    srf = rc.SRF(model, mean=5, seed=1)
    members = srf.structured(AXES, realizations=3)
    forced = srf.transform("force_moments", store="forced")
    np.testing.assert_allclose(forced.mean(["x", "y"]), 5)
    np.testing.assert_allclose(forced.var(["x", "y"]), 2)
    assert forced.attrs == members.attrs
    xr.testing.assert_allclose(gs.transform.normal_to_lognormal(srf), np.exp(members))


def test_transform_leaves_the_earlier_result(model):
    srf = rc.SRF(model, trend=lambda x, y: x, seed=1)
    field = srf.structured(AXES)
    kept = field.copy()
    result = srf.transform("function", function=np.negative, process=True)
    xr.testing.assert_identical(field, kept)
    xr.testing.assert_allclose(result, -(field - field.x) + field.x)


@pytest.mark.parametrize("realizations", [None, 2])
def test_plot_and_vtk(model, tmp_path, realizations):
    srf = rc.SRF(model, seed=1)
    srf.structured(AXES, realizations=realizations)
    assert srf.plot().get_xlim() == (0, 11)
    srf.vtk_export(tmp_path / "ours")
    written = (tmp_path / "ours.vtr").read_bytes()
    last = srf.field if realizations is None else srf.field[-1]
    assert last.tobytes("F") in written
    assert (b'"field_1"' in written) == (realizations == 2)


def test_mesh(model):
    nodes = np.array([[0.0, 0], [3, 0], [0, 3], [3, 3]])
    mesh = meshio.Mesh(nodes, [("triangle", [[0, 1, 2], [1, 2, 3]])])
    srf = rc.SRF(model, seed=1)
    srf.mesh(mesh)
    np.testing.assert_allclose(mesh.cell_data["field"][0], srf([[1, 2], [1, 2]]))
    members = srf.mesh(mesh, points="points", name="k", realizations=2)
    np.testing.assert_array_equal(mesh.point_data["k1"], members[1])


@pytest.mark.parametrize(
    "change", [{"len_scale": 6.00001}, {"angles": 2}, {"var": 1e-12}, {"nugget": 1}]
)
def test_follows_changes_of_the_model(model, change):
    srf = rc.SRF(model, seed=1)
    before = srf.structured(AXES)
    for name, value in change.items():
        setattr(srf.model, name, value)
    assert not srf.structured(AXES).equals(before)
    xr.testing.assert_identical(srf(), rc.SRF(model, seed=1).structured(AXES))


def test_zero_variance():
    srf = rc.SRF(rc.RotatedGaussian(var=0), mean=2)
    assert (srf.structured(AXES) == 2).all()


@pytest.mark.parametrize("generator", ["auto", "RowColumn", "RandMeth", "VectorField"])
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_pickles(model, generator, clone, monkeypatch):
    # Where it is installed, it rounds a vector field differently from call to call.
    monkeypatch.setattr(gs.config, "USE_GSTOOLS_CORE", False)
    srf = rc.SRF(model, normalizer=gs.normalizer.LogNormal, generator=generator)
    field = srf.structured(AXES)
    twin = clone(srf)
    np.testing.assert_array_equal(twin.field, field)
    xr.testing.assert_identical(twin(), field)


@pytest.mark.parametrize(
    "options",
    [
        {"generator": "RandMeth", "mode_no": 50},
        {"generator": "VectorField", "mean_velocity": 2, "mean": (1, 2)},
        {"generator": "Fourier", "period": [20, 20], "mode_no": 8},
    ],
)
def test_gstools_generators_keep_their_values(model, options):
    ours, stock = rc.SRF(model, seed=7, **options), gs.SRF(model, seed=7, **options)
    members = ours.structured(AXES, realizations=2)
    np.testing.assert_allclose(members[0], stock.structured(AXES))
    assert not np.allclose(members[0], members[1])
    for srf in (ours, stock):
        srf.generator.mode_no, srf.generator.seed = 16, 8
    np.testing.assert_allclose(ours(), stock())


def test_auto_falls_back_aloud_and_keeps_the_seed(model):
    srf = rc.SRF(model, seed=1, mode_no=64)
    exact = srf.structured(AXES)
    srf.model = gs.Exponential(dim=5)
    points = np.random.default_rng(0).random((5, 8001))
    with pytest.warns(rc.AccuracyWarning, match="RandMeth"):
        field = srf(points)
    np.testing.assert_allclose(field, gs.SRF(srf.model, seed=1, mode_no=64)(points))
    srf.model = model
    xr.testing.assert_identical(srf.structured(AXES), exact)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sed": 1}, "'sed'.*seed"),
        ({"generator": "RandMeth", "modes": 1}, "'modes'"),
        ({"generator": rc.RowColumn, "mode_no": 1}, "'mode_no'"),
        ({"generator": "rows"}, "'rows' is unknown"),
        ({"tol": 0}, "tol=0"),
        ({"workers": 0}, "workers=0"),
        ({"dtype": int}, "float32"),
        ({"seed": -1}, "seed=-1"),
        ({"seed": 1.5}, "seed=1.5"),
        ({"mean": [1, 2]}, "several values"),
    ],
)
def test_bad_options(model, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rc.SRF(model, **options)


@pytest.mark.parametrize("name", ["len_scale", "angles", "var"])
def test_nan_parameter(name):
    with pytest.raises(ValueError, match=f"{name}=.*nan"):
        rc.SRF(rc.RotatedGaussian(**{name: np.nan}))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        ({"realizations": 0}, ValueError, "realizations=0"),
        ({"realizations": [1, 2]}, TypeError, "range"),
        ({"realizations": range(-1, 2)}, ValueError, "from 0"),
        ({"store": "plot"}, ValueError, "store='plot'"),
        ({"point_volumes": [1, 2]}, ValueError, "point_volumes"),
        ({"realisations": 2}, TypeError, "realisations"),
        ({"pos": [range(10**6)] * 2}, MemoryError, "8,000.0 GB"),
        ({"realizations": 10**13}, MemoryError, "fewer realizations"),
        ({"pos": [[0, np.nan], [0]]}, ValueError, "nan at index 1"),
    ],
)
def test_bad_call_changes_nothing(model, call, error, message):
    srf = rc.SRF(model, seed=1)
    field = srf.structured(AXES)
    with pytest.raises(error, match=message):
        srf.structured(**{"pos": [range(3), range(4)], "seed": 2, **call})
    assert srf.field_names == ["field"]
    xr.testing.assert_identical(srf(), field)


@pytest.mark.parametrize(
    "model",
    [
        gs.Exponential(dim=2, len_scale=3, angles=0.5, anis=0.5, nugget=0.1),
        rc.OrnsteinUhlenbeck(),
        rc.StepSpectrum(),
    ],
    ids=lambda model: model.name,
)
def test_fields_that_belong_to_their_mesh(model):
    x, srf = np.arange(60.0), rc.SRF(model, trend=np.subtract, seed=1)
    for field in (srf.condition([[3.3], [70]], [1]), srf):
        upright = field.structured([x, x], post_process=False)
        turned = field.structured([x[::-1], x[::-1]], post_process=False)
        xr.testing.assert_allclose(turned[::-1, ::-1], upright)
    shifted = srf.structured([x + 60, x], post_process=False)
    assert np.abs(shifted.values - upright.values).mean() > 0.5


@pytest.mark.parametrize(
    "generator",
    ["RowColumn", "CirculantEmbedding", "InterpolatedEmbedding", "DenseFactor"],
)
def test_a_nugget_alone_is_the_same_under_every_generator(generator):
    model, axes = gs.Exponential(dim=2, var=0, nugget=1), [np.arange(5), np.arange(4)]
    named = rc.SRF(model, generator=generator, seed=1).structured(axes)
    np.testing.assert_array_equal(named, rc.SRF(model, seed=1).structured(axes))


@pytest.mark.parametrize("several", [False, True])
def test_a_mesh_is_sampled_at_its_nodes_only_for_a_word_that_means_them(several):
    model = gs.Gaussian(dim=2)
    field = (
        rc.MultiSRF(rc.Coregionalization(["a"], [model])) if several else rc.SRF(model)
    )
    mesh = meshio.Mesh([[0, 0], [1, 0], [0, 1]], [("triangle", [[0, 1, 2]])])
    for word in ("points", "Nodes", "vertices"):
        assert field.mesh(mesh, word).sizes["point"] == 3
    for word in ("centroid", "Centroids", "cells", None):
        with pytest.raises(ValueError, match=f"points={word!r} is no place.*centroids"):
            field.mesh(mesh, points=word)
