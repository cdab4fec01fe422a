"""Conditioned fields against the dense formula and GSTools' kriging."""

import pickle
import tracemalloc
from unittest import mock

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense_kriging import assert_conditional, dense_conditional, on_grid
from hypothesis import given
from hypothesis import strategies as st
from support import assert_ensemble_covariance, shared_data

import gstools_rowcol as rc
from gstools_rowcol.conditioning import kriged

AXES = [np.arange(9.0), np.arange(8.0)[::-1]]
ON_NODES = np.array([[0, 3, 4, 8, 6, 1.0], [0, 5, 5, 2, 7, 3]])
OFF_NODES = np.array([[0.3, 3.5, 3.7, 11, 6, -2.2], [0.6, 5.1, 5.4, 2, 7, 9.5]])
VALUES = np.array([0.5, 1.2, 1.1, 0.3, 2.0, 0.9])


def slope(x, y):
    return 0.1 * x - 0.05 * y


HEIGHT = np.sin(gs.generate_grid(AXES).sum(axis=0))
KINDS = {
    "simple": lambda *a: gs.krige.Simple(*a, mean=1),
    "ordinary": gs.krige.Ordinary,
    "universal": lambda *a: gs.krige.Universal(*a, "linear"),
    "external": lambda *a: gs.krige.ExtDrift(*a, np.sin(a[1].sum(axis=0))),
    "detrended": lambda *a: gs.krige.Detrended(*a, slope),
    "exact": lambda *a: gs.krige.Ordinary(*a, exact=True),
    "errors": lambda *a: gs.krige.Simple(*a, cond_err=np.arange(6) / 50),
    "lognormal": lambda *a: gs.Krige(
        *a, mean=slope, normalizer=gs.normalizer.LogNormal, trend=-0.2
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("nugget", [0, 0.2])
@pytest.mark.parametrize(
    ("family", "points"),
    [(gs.Gaussian, OFF_NODES), (gs.Exponential, ON_NODES), (gs.Spherical, OFF_NODES)],
)
def test_every_kind_of_kriging(kind, nugget, family, points):
    model = family(dim=2, var=2, len_scale=[4, 2], angles=0.5, nugget=nugget)
    krige = KINDS[kind](model, points, VALUES)
    external = [HEIGHT] * (kind == "external")
    drift = {"ext_drift": HEIGHT} if external else {}
    mean, variance = krige.structured(AXES, store=False, **drift)
    field = rc.CondSRF(krige, seed=1)
    assert_conditional(
        field, on_grid(AXES, post_process=False, **drift), 1e-6, external
    )
    np.testing.assert_allclose(field.kriging_mean(**drift), mean, atol=1e-9)
    np.testing.assert_allclose(field.kriging_variance(**drift), variance, atol=1e-9)
    members = field.structured(AXES, realizations=4000, post_process=False, **drift)
    raw = krige.structured(AXES, post_process=False, store=False, **drift)[0]
    assert (
        np.abs(members.mean("realization") - raw)
        <= 4.5 * np.sqrt(variance / 4000) + 1e-7
    ).all()


def test_opposite_sides_of_a_datum_are_anticorrelated():
    krige = gs.krige.Simple(gs.Gaussian(dim=1, len_scale=5), [0], [1])
    members = rc.CondSRF(krige, seed=1)([-1, 1], realizations=20_000)
    correlation = np.corrcoef(members.T)[0, 1]
    assert correlation == pytest.approx(-0.939, abs=4 * (1 - 0.939**2) / 20_000**0.5)


@pytest.mark.parametrize(
    "model",
    [
        gs.Exponential(dim=2, len_scale=6),
        gs.Exponential(dim=2, len_scale=[20, 1], angles=0.5),
        gs.Matern(dim=2, nu=2.5, len_scale=2),
        rc.Spherical(len_scale=6),
        rc.OrnsteinUhlenbeck(len_scale=3, angles=np.pi / 2, anis=0.5),
        rc.DampedOscillator(len_scale=3, damping=[0.3, 2]),
        gs.Exponential(dim=3, len_scale=3),
        gs.Exponential(dim=1, len_scale=30),
    ],
    ids=str,
)
def test_data_between_and_beyond_the_nodes(model):
    side = {1: 300, 2: 18, 3: 7}[model.dim]
    points = np.random.default_rng(0).uniform(-0.2, 1.2, (model.dim, 25)) * side
    field = rc.SRF(model, tol=1e-4 if model.dim == 3 else 1e-8).condition(
        points, np.zeros(25)
    )
    separable = isinstance(model, rc.OrnsteinUhlenbeck | rc.DampedOscillator)
    call = on_grid([np.arange(side)] * model.dim)
    assert_conditional(field, call, 1e-6 if separable else 1e-2)


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (gs.Exponential(dim=2, len_scale=3), 1e-2),
        (gs.Gaussian(dim=2, len_scale=2), 1e-6),
    ],
)
def test_polar_grids_and_scattered_points(model, limit):
    field = rc.CondSRF(gs.krige.Ordinary(model, OFF_NODES, VALUES))
    grid = np.linspace(0, 5, 12), 30, (4, 4)
    assert_conditional(field, lambda f, **more: f.polar(*grid, **more), limit)
    points = np.hstack([np.random.default_rng(0).uniform(0, 9, (2, 30)), OFF_NODES])
    result = assert_conditional(field, lambda f, **more: f(points, **more), 1e-6)
    np.testing.assert_array_equal(result[30:], VALUES)


def test_masked_grid_and_short_scales():
    points = gs.generate_grid([np.arange(20.0)] * 2)
    points = points[:, np.hypot(*(points - 9)) < 10]
    field = rc.SRF(gs.Exponential(dim=2, len_scale=3), generator="CirculantEmbedding")
    assert_conditional(
        field.condition(OFF_NODES, VALUES), lambda f, **k: f(points, **k), 1e-2
    )
    field = rc.SRF(gs.Gaussian(dim=2, len_scale=0.15), generator="RowColumn")
    near = field.condition([[1.05, 2], [1, 0.1]], [0, 0])
    assert_conditional(near, on_grid([range(3)] * 2), 1e-6)


@given(
    st.lists(st.integers(-30, 130), min_size=1, max_size=6, unique=True),
    st.integers(0, 2),
)
def test_any_data_on_a_line(tenths, which):
    family = [gs.Exponential, gs.Rational, rc.DampedOscillator][which]
    field = rc.SRF(family(dim=1, len_scale=0.8))
    data = np.array(tenths) / 10
    assert_conditional(
        field.condition(data, 0 * data), on_grid([np.arange(11.0)]), 1e-6
    )


@pytest.mark.parametrize("family", [gs.Gaussian, gs.Exponential, rc.OrnsteinUhlenbeck])
def test_members_depend_on_the_seed_and_their_number_alone(family):
    axes = [np.arange(40), np.arange(30)]
    field = rc.SRF(family(dim=2, len_scale=5, nugget=0.1), seed=3).condition(
        OFF_NODES, VALUES
    )
    members = field.structured(axes, realizations=6)
    np.testing.assert_allclose(
        field.structured(axes, workers=1), members[0], atol=1e-11
    )
    single = field.structured(axes, realizations=range(4, 6), dtype="float32")
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, members[4:], atol=1e-5)


def test_randmeth_and_latlon():
    model = gs.Gaussian(latlon=True, len_scale=500, geo_scale=gs.KM_SCALE)
    krige = gs.krige.Ordinary(model, ON_NODES, VALUES)
    mean, variance = krige.structured(AXES)
    field = rc.CondSRF(krige, seed=1, mode_no=50)
    assert field.structured(AXES).sel(lat=3, lon=5) == 1.2
    np.testing.assert_allclose(field.kriging_mean(), mean, atol=1e-8)
    np.testing.assert_allclose(field.kriging_variance(), variance, atol=1e-8)
    close = rc.CondSRF(krige, "RandMeth", seed=1, mode_no=50)(ON_NODES + 1e-5)
    np.testing.assert_allclose(close, VALUES, atol=1e-3)


def test_ensemble_has_the_conditional_covariance():
    model = rc.Spherical(len_scale=8, nugget=0.1)
    field = rc.SRF(model, mean=1, seed=2).condition(OFF_NODES, VALUES, cond_err=0.3)
    members = field.structured([np.arange(20), np.arange(20)], realizations=4000)
    window = (members - field.kriging_mean())[:, :6, 3:7]
    nodes = gs.generate_grid([window.x, window.y])
    assert_ensemble_covariance(window, dense_conditional(field.krige, nodes))


def test_condition_equals_simple_kriging():
    model = gs.Exponential(dim=2, len_scale=3)
    options = {"normalizer": gs.normalizer.LogNormal, "mean": 0.2}
    krige = gs.krige.Simple(model, OFF_NODES, VALUES, cond_err=0.1, **options)
    expected = rc.CondSRF(krige, seed=5).structured(AXES)
    table = pd.DataFrame({"x": OFF_NODES[0], "y": OFF_NODES[1], "v": VALUES, "e": 0.1})
    table.loc[6], table.loc[7] = [1, 1, np.nan, np.nan], [np.nan, 2, 3, 0.1]
    field = rc.SRF(model, seed=5, **options).condition(
        [table.x, table.y], table.v, table.e
    )
    xr.testing.assert_identical(field.structured(AXES), expected)


def test_follows_new_data_and_a_new_model():
    def fresh(length, points, values):
        krige = gs.krige.Ordinary(
            gs.Exponential(dim=2, len_scale=length), points, values
        )
        return rc.CondSRF(krige, seed=1)

    field = fresh(3, ON_NODES, VALUES)
    field.structured(AXES)
    field.krige.set_condition(cond_val=-VALUES)
    xr.testing.assert_allclose(field(), fresh(3, ON_NODES, -VALUES).structured(AXES))
    field.krige.set_condition(OFF_NODES, VALUES)
    field.model.len_scale = 6
    xr.testing.assert_allclose(field(), fresh(6, OFF_NODES, VALUES).structured(AXES))


@pytest.mark.parametrize("gap", [0, 1e-9])
@pytest.mark.parametrize("family", [gs.Gaussian, gs.Exponential, rc.OrnsteinUhlenbeck])
def test_repeated_points(gap, family):
    srf = rc.SRF(family(dim=2, len_scale=3), seed=1)
    points = [[2.5, 2.5 + gap, 6], [3, 3, 1]]
    twice = srf.condition(points, [1, 1, 0])
    once = srf.condition([[2.5, 6], [3, 1]], [1, 0])
    assert np.abs(twice.structured(AXES, realizations=20)).max() < 6
    np.testing.assert_allclose(
        twice.kriging_mean(), once.kriging_mean(AXES, "structured"), atol=1e-4
    )
    conflict = srf.condition(points, [1, 2, 0])
    if gap and family is not gs.Gaussian:
        np.testing.assert_allclose(conflict(points), [1, 2, 0])
        assert np.abs(conflict.structured(AXES)).max() < 6
    else:
        with pytest.raises(
            ValueError, match=r"1 at \(2.5, 3\) and 2 at \(2.5.*cond_err"
        ):
            conflict.structured(AXES)
    conflict.krige.set_condition(cond_err=1e-4)
    assert conflict.kriging_mean([[2.5], [3]]) == pytest.approx(1.5, abs=1e-3)


def test_wild_swings_are_named():
    field = rc.SRF(gs.Gaussian(dim=1, len_scale=5)).condition([0, 0.01, 9], [0, 1, 0])
    with pytest.warns(
        rc.AccuracyWarning, match=r"0 at \(0\) and 1 at \(0.01\).*nugget"
    ):
        field.structured([range(10)])


def test_dense_data_of_a_smooth_field():
    srf = rc.SRF(gs.Gaussian(dim=2, len_scale=20), seed=1)
    points = np.random.default_rng(0).uniform(0, 50, (2, 400))
    truth = srf.structured([range(5, 45)] * 2)
    field = srf.condition(points, srf(points)).structured([range(5, 45)] * 2, seed=2)
    assert field.redundant_data > 100
    np.testing.assert_allclose(field, truth, atol=1e-4)


@pytest.mark.parametrize("length", [0.01, 0.1, 0.3, 1])
def test_gaussian_model_on_jura(length, recwarn):
    jura = pd.read_csv(shared_data("jura_pred.csv"))
    model = gs.Gaussian(dim=2, var=jura.Co.var(), len_scale=length)
    field = rc.CondSRF(
        gs.krige.Ordinary(model, [jura.Xloc, jura.Yloc], jura.Co), seed=1
    )
    try:
        wild = np.abs(field.structured([np.arange(0.5, 5, 0.02)] * 2) - 10).max() > 80
        message = " ".join(str(warning.message) for warning in recwarn)
    except ValueError as error:
        wild, message = True, str(error)
    assert wild == (length > 0.01)
    assert (" at (" in message and "nugget" in message) == wild


def test_meuse_intervals():
    meuse = pd.read_csv(shared_data("meuse.csv"))
    points, zinc = meuse[["x", "y"]].to_numpy().T, meuse.zinc.to_numpy()
    model = rc.Spherical(len_scale=900)
    model.fit_variogram(
        *gs.vario_estimate(points, np.log(zinc), np.arange(0, 1501, 100))
    )
    inside = []
    for fold in range(10):
        held = np.arange(zinc.size) % 10 == fold
        krige = gs.krige.Ordinary(
            model, points[:, ~held], zinc[~held], gs.normalizer.LogNormal
        )
        members = rc.CondSRF(krige, seed=fold)(points[:, held], realizations=2000)
        low, high = members.quantile([0.05, 0.95], "realization").values
        inside += list((low <= zinc[held]) & (zinc[held] <= high))
    assert abs(np.mean(inside) - 0.9) < 2.5 * np.sqrt(0.09 / zinc.size)


def test_quadratic_drift_at_map_coordinates():
    points = np.random.default_rng(0).uniform(0, 9, (2, 20))
    model, far = gs.Exponential(dim=2, len_scale=3), np.array([[4e5], [5e6]])
    near = gs.krige.Universal(model, points, points[0] ** 2, 2).structured(AXES)
    field = rc.CondSRF(gs.krige.Universal(model, points + far, points[0] ** 2, 2))
    field.set_pos([x + shift for x, shift in zip(AXES, far, strict=True)], "structured")
    np.testing.assert_allclose(field.kriging_mean(), near[0], atol=1e-6)
    np.testing.assert_allclose(field.kriging_variance(), near[1], atol=1e-6)


def test_external_drift_on_a_template():
    krige = KINDS["external"](gs.Exponential(dim=2, len_scale=3), OFF_NODES, VALUES)
    expected = rc.CondSRF(krige, seed=1).structured(AXES, ext_drift=HEIGHT).T
    height = expected.copy(data=HEIGHT.reshape(9, 8).T)
    for drift in (height, height.values, [height.sortby("y").T], height.to_dataset()):
        field = rc.CondSRF(krige, seed=1).structured(height, ext_drift=drift)
        xr.testing.assert_allclose(field, expected)
    holes = height.where(height.x > 0)
    assert rc.CondSRF(krige).structured(height, ext_drift=holes).count() == 64
    with pytest.warns(UserWarning, match="ext_drift spans"):
        assert rc.CondSRF(krige).structured(height, ext_drift=height[1:]).count() == 64
    for drift, message in (
        (None, "ext_drift="),
        (HEIGHT[1:], "shape"),
    ):
        with pytest.raises(ValueError, match=message):
            rc.CondSRF(krige).structured(height, ext_drift=drift)


def test_float32_labels_and_missing_points():
    x = (1000 + 0.1 * np.arange(30)).astype(np.float32)
    field = rc.SRF(gs.Exponential(dim=1, nugget=0.5)).condition(
        x[[3, 17]], [1, 2], exact=True
    )
    assert field.structured([x])[[3, 17]].values.tolist() == [1, 2]
    np.testing.assert_array_equal(field([x[3], np.nan]), [1, np.nan])


def test_models_without_a_correlated_part():
    field = rc.SRF(gs.Nugget(dim=1, nugget=1), seed=1).condition([1], [5], exact=True)
    members = field([0, 1], realizations=100)
    assert (members[:, 1] == 5).all()
    assert 0.7 < members[:, 0].std() < 1.3


def test_stored_fields_cost_nothing_until_used():
    krige = KINDS["universal"](gs.Gaussian(dim=2, len_scale=3), OFF_NODES, VALUES)
    mean, variance = krige.structured(AXES, store=False)
    field = rc.CondSRF(krige, seed=1)
    with mock.patch.object(kriged, "nodes_as_targets", side_effect=AssertionError):
        first = field.structured(AXES, store="first")
        xr.testing.assert_identical(
            pickle.loads(pickle.dumps(field))(store="first"), first
        )
    field(seed=2, store=["second", False, False], krige_store=False)
    krige.set_condition(cond_val=-VALUES)
    assert field.field_names == ["raw_krige", "raw_field", "first", "second"]
    np.testing.assert_allclose(
        krige.field - 2 * np.sqrt(krige.krige_var), mean - 2 * variance**0.5, atol=1e-6
    )
    np.testing.assert_allclose(
        field.raw_field, rc.SRF(krige.model, seed=1).structured(AXES)
    )
    assert krige.plot().figure and field.plot("raw_krige").figure


def test_memory_is_not_data_times_nodes():
    points = np.random.default_rng(0).uniform(0, 300, (2, 400))
    field = rc.SRF(gs.Rational(dim=2, len_scale=9, nugget=0.1), workers=2).condition(
        points, points[0] * 0
    )
    tracemalloc.start()
    field.structured([range(300)] * 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 300**2 * 8 / 4


def line(*arguments, **options):
    return rc.SRF(gs.Exponential(dim=1), **options).condition(*arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rc.CondSRF(gs.Gaussian()), "no kriging object"),
        (
            lambda: rc.SRF(rc.RandomizedUniform(), mixture="randomized").condition(
                [[0], [0]], [1]
            ),
            "jointly Gaussian",
        ),
        (
            lambda: rc.CondSRF(
                gs.krige.Simple(gs.Gaussian(dim=2), ON_NODES, VALUES), "VectorField"
            ),
            "vector",
        ),
        (lambda: line([0, 1], [1]), "2 positions"),
        (lambda: line([0, 1], [1, 2], -1)([3]), "variance >= 0"),
        (lambda: line([0], [np.nan])([3]), "0 data"),
        (
            lambda: line([0, 1], [1, -2], normalizer=gs.normalizer.LogNormal)([3]),
            r"-2 at \(1\)",
        ),
        (
            lambda: rc.CondSRF(
                gs.krige.Universal(gs.Gaussian(dim=2), [[0, 1, 2]] * 2, [1, 2, 2], 1)
            )(ON_NODES),
            "on a line",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*out of range")
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_listed_drift_is_matched_by_its_coordinates():
    field = rc.CondSRF(KINDS["external"](gs.Exponential(dim=2), OFF_NODES, VALUES))
    points = gs.generate_grid(AXES)
    expected = field.kriging_mean(points, ext_drift=pd.DataFrame(HEIGHT[None]))
    listed = expected.copy(data=HEIGHT).sortby("y")
    np.testing.assert_allclose(field.kriging_mean(points, ext_drift=listed), expected)
    gridded = field.kriging_mean(AXES, "structured", ext_drift=listed)
    np.testing.assert_allclose(gridded.values.ravel(), expected)
    with pytest.raises(ValueError, match="no value at"):
        field.kriging_mean(points + 100, ext_drift=listed)


def test_positions_and_fields_of_the_kriging_object():
    field = rc.CondSRF(gs.krige.Simple(gs.Exponential(dim=2), OFF_NODES, VALUES))
    variance = field.krige.structured(AXES)[1]
    assert field.structured().shape == (9, 8)
    np.testing.assert_allclose(field.krige.krige_var, variance, atol=1e-12)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(field)).krige.krige_var, variance, atol=1e-12
    )


def test_points_that_coincide_keep_their_own_drift():
    field = rc.CondSRF(KINDS["external"](gs.Exponential(dim=2), OFF_NODES, VALUES))
    points = [[2, 2], [3, 3]]
    expected = field.kriging_mean(points, ext_drift=[0, 1])
    listed = expected.copy(data=[0, 1])
    xr.testing.assert_allclose(field.kriging_mean(points, ext_drift=listed), expected)
