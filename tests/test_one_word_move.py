"""The kinds of script in GSTools' gallery, run with its classes and with ours.

Each script takes the module that provides SRF and CondSRF, and asserts what its author
would look for. So a pass under both means that the one-word move works.
"""

import gstools as gs
import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay

import gstools_rowcol as rc

X = np.arange(40.0)
WELLS, HEADS = [1.0, 6.5, 14, 23, 35], [0.4, 0.9, -0.3, 1.4, 0.2]


def scattered(count, side=40, dim=2):
    return np.random.default_rng(5).uniform(0, side, (dim, count))


def first_field(lib, folder):
    srf = lib.SRF(gs.Gaussian(dim=2, var=3, len_scale=[6, 2], angles=0.4), seed=7)
    field = srf((X, X[:30]), mesh_type="structured")
    assert field.shape == (40, 30)
    assert np.array_equal(field, srf.structured([X, X[:30]]))
    assert srf.plot().figure
    srf.vtk_export(str(folder / "field"))
    assert (folder / "field.vtr").exists()


def ensemble_by_a_loop(lib, folder):
    srf, seeds = lib.SRF(gs.Exponential(dim=2, len_scale=3)), gs.random.MasterRNG(3)
    srf.set_pos([X[:20], X[:20]], "structured")
    for number in range(3):
        srf(seed=seeds(), store=f"member{number}")
    assert srf.field_names == ["member0", "member1", "member2"]
    assert not np.allclose(srf[0], srf[1])
    assert plt.imshow(srf[2].T).get_array().shape == (20, 20)


def variogram_and_fit(lib, folder):
    points = scattered(700, 100)
    field = lib.SRF(gs.Exponential(dim=2, var=2, len_scale=4), seed=11)(points)
    fitted = gs.Exponential(dim=2)
    fitted.fit_variogram(*gs.vario_estimate(points, field, np.arange(20)), nugget=False)
    assert 1.4 < fitted.var < 2.8
    assert 2 < fitted.len_scale < 8


def variograms_along_the_axes(lib, folder):
    field = lib.SRF(gs.Gaussian(dim=2, len_scale=[8, 2]), seed=1).structured([X, X])
    along, across = (gs.vario_estimate_axis(field, axis)[2] for axis in "xy")
    assert along < across / 3


def two_meshes_of_one_field(lib, folder):
    options = {"generator": "RowColumn"} if lib is rc else {}
    srf = lib.SRF(gs.Exponential(dim=2, len_scale=15), seed=2, **options)
    coarse = np.asarray(srf.structured([X[::2], X[::2]]))
    fine = np.asarray(srf.structured([X, X]))
    assert np.corrcoef(coarse.ravel(), fine[::2, ::2].ravel())[0, 1] > 0.85


def triangles_with_upscaling(lib, folder):
    nodes = scattered(200).T
    corners = Delaunay(nodes).simplices
    mesh = meshio.Mesh(nodes, [("triangle", corners)])
    srf = lib.SRF(gs.Gaussian(dim=2, len_scale=4), upscaling="coarse_graining", seed=4)
    srf.mesh(mesh, name="plain")
    srf.mesh(mesh, name="damped", point_volumes=np.full(len(corners), 192.0))
    assert np.allclose(mesh.cell_data["damped"][0], mesh.cell_data["plain"][0] / 2)


def own_model_and_sum(lib, folder):
    class Cauchy(gs.CovModel):
        def cor(self, h):
            return (1 + h**2) ** -2

    model = Cauchy(dim=1, var=0.5) + gs.Gaussian(dim=1, var=0.5, len_scale=3)
    assert abs(np.var(np.asarray(lib.SRF(model, seed=3)(np.arange(2000.0)))) - 1) < 0.25


def transformations(lib, folder):
    srf = lib.SRF(gs.Gaussian(dim=2, len_scale=3), seed=5)
    srf.structured([X, X])
    gs.transform.normal_force_moments(srf)
    assert np.isclose(srf.field.var(), 1)
    srf.transform("zinnharvey", conn="high", store="connected")
    srf.transform("discrete", values=[-1, 0, 1], field="connected", store="classes")
    assert set(np.unique(srf.classes)) == {-1, 0, 1}
    assert srf.transform("lognormal").min() > 0


def lognormal_with_a_trend(lib, folder):
    srf = lib.SRF(
        gs.Gaussian(dim=1),
        normalizer=gs.normalizer.LogNormal,
        trend=lambda x: x,
        seed=1,
    )
    assert np.allclose(np.log(srf(X) - X), srf(X, post_process=False))


def conditioned_ensemble(lib, folder):
    krige = gs.krige.Ordinary(gs.Gaussian(dim=1, var=0.5, len_scale=4), WELLS, HEADS)
    field = lib.CondSRF(krige)
    field.set_pos(np.arange(0, 40, 0.5))
    members = [field(seed=k, store=[f"f{k}", False, False]) for k in range(20)]
    assert np.allclose(np.array(members)[:, 13], 0.9, atol=1e-5)
    bound = 4 * np.sqrt(krige.krige_var / 20) + 1e-5
    assert (np.abs(np.mean(members, axis=0) - krige.field) < bound).all()


def generated_external_drift(lib, folder):
    model = gs.Gaussian(dim=1, len_scale=6)
    drift = lib.SRF(model, seed=9)
    at_wells, on_line = drift(WELLS), drift(X)
    krige = gs.krige.ExtDrift(model, WELLS, 2 * np.asarray(at_wells), at_wells)
    assert np.allclose(krige(X, ext_drift=on_line)[0], 2 * on_line, atol=1e-6)
    assert np.isclose(
        lib.CondSRF(krige, seed=1)(X, ext_drift=on_line)[14], 2 * at_wells[2], atol=1e-5
    )


def space_and_time(lib, folder):
    model = gs.Exponential(temporal=True, spatial_dim=1, len_scale=5, anis=4)
    field = np.asarray(lib.SRF(model, seed=6).structured([X, X]))
    assert np.var(np.diff(field, axis=1)) < np.var(np.diff(field, axis=0)) / 2


def vector_field(lib, folder):
    srf = lib.SRF(gs.Gaussian(dim=2, len_scale=9), generator="VectorField", seed=8)
    u, v = np.asarray(srf.structured([X, X]))
    du, dv = np.gradient(u, axis=0), np.gradient(v, axis=1)
    assert np.std((du + dv)[1:-1, 1:-1]) < np.std(du) / 10


def periodic_field(lib, folder):
    srf = lib.SRF(
        gs.Gaussian(dim=1, len_scale=5),
        generator="Fourier",
        period=39,
        mode_no=30,
        seed=1,
    )
    field = np.asarray(srf(X))
    assert np.isclose(field[0], field[-1])


def plurigaussian(lib, folder):
    srf = lib.SRF(gs.Gaussian(dim=2, len_scale=5))
    fields = [srf.structured([X, X], seed=seed) for seed in (1, 2)]
    lithotypes = np.zeros((20, 20))
    lithotypes[5:15, 5:15] = 1
    assert set(np.unique(gs.PGS(2, fields)(lithotypes))) == {0, 1}


def on_the_globe(lib, folder):
    model = gs.Gaussian(latlon=True, len_scale=2000, geo_scale=gs.KM_SCALE)
    field = np.asarray(
        lib.SRF(model, seed=3).structured([range(-80, 81, 20), range(0, 361, 30)])
    )
    assert np.allclose(field[:, 0], field[:, -1])


SCRIPTS = [
    first_field,
    ensemble_by_a_loop,
    variogram_and_fit,
    variograms_along_the_axes,
    two_meshes_of_one_field,
    triangles_with_upscaling,
    own_model_and_sum,
    transformations,
    lognormal_with_a_trend,
    conditioned_ensemble,
    generated_external_drift,
    space_and_time,
    vector_field,
    periodic_field,
    plurigaussian,
    on_the_globe,
]


@pytest.mark.parametrize("lib", [gs, rc], ids=["gs", "rc"])
@pytest.mark.parametrize("script", SCRIPTS)
def test_script(script, lib, tmp_path):
    script(lib, tmp_path)
