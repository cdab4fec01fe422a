"""Maps of a model as users hold them, and with the other features."""

import pickle

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from local_formula import given_data, local_covariance
from scipy.interpolate import RegularGridInterpolator
from support import assert_ensemble_covariance, implied_covariance

import gstools_rowcol as rc
from gstools_rowcol.models import local

PLAIN = gs.Exponential(dim=2, len_scale=[8, 2])
X, Y = np.arange(24.0), np.arange(18.0)
GRID = xr.Dataset(coords={"y": Y, "x": X})
WELLS, VALUES = np.array([[3, 11.5, 20], [4, 9.25, 15]]), np.array([1, -1, 0.5])


def bend(x, y):
    return x / 12 + y / 20


def field(model=PLAIN, seed=1, **maps):
    return rc.SRF(rc.Nonstationary(model, **maps), seed=seed)


def test_an_ensemble_has_the_covariance_of_the_formula():
    maps = {"angles": bend, "len_scale": lambda x, y: 4 + x, "var": lambda x, y: 1 + y}
    axes = [X[:4], Y[:3]]
    members = field(**maps).structured(axes, realizations=3000)
    expected = local_covariance(PLAIN, gs.generate_grid(axes), **maps)
    assert_ensemble_covariance(members, expected)


@pytest.mark.parametrize(
    "held",
    [
        lambda a: a,
        lambda a: a.T[::-1].astype("float32"),
        lambda a: a.chunk(7),
        lambda a: a.rename(x="easting", y="northing").expand_dims(band=[1]),
    ],
    ids=["plain", "turned, float32", "lazy", "other names"],
)
def test_a_raster_gives_what_its_function_does(held):
    maps = {"angles": bend, "var": lambda x, y: 1 + x + y}
    rasters = {name: held(f(GRID.x, GRID.y)) for name, f in maps.items()}
    found, expected = (field(**x).condition(WELLS, VALUES) for x in (rasters, maps))
    xr.testing.assert_allclose(
        found.kriging_variance(GRID, "structured"),
        expected.kriging_variance(GRID, "structured"),
        atol=1e-4,
    )
    assert np.isclose(found.structured(GRID).sel(x=3, y=4), 1)


def test_a_raster_goes_by_the_axes_of_the_call():
    template = GRID.rename(x="a", y="b")
    found = field(var=(1 + template.a)).structured(template, axes=("a", "b"))
    plain = rc.SRF(PLAIN, seed=1).structured(GRID)
    np.testing.assert_allclose(found, plain * np.sqrt(1 + plain.x))


def test_directions_meet_across_half_a_turn():
    ends = xr.DataArray(np.radians([179, 1]), {"x": [0, 10]})
    pair = field(angles=ends).condition([[5], [0]], [1])
    along, across = pair.kriging_mean([[5.001, 5], [0, 0.001]]).values
    assert (1 - along, 1 - across) == pytest.approx((0.001 / 8, 0.001 / 2), rel=1e-3)


def test_nodes_on_the_edge_of_a_zone_keep_their_side():
    maps = {
        "angles": lambda x, y: np.where(x < 0.3, 0, 1.2),
        "var": lambda x, y: 1.0 + (y >= 0.7),
    }
    axes = [np.arange(8) / 10, np.arange(9) / 10]
    wells = np.array([[0.3, 0.111], [0.7, 0.35]])
    expected = local_covariance(
        PLAIN, np.hstack([wells, gs.generate_grid(axes)]), **maps
    )
    found = field(**maps).condition(wells, [1, 2]).kriging_mean(axes, "structured")
    np.testing.assert_allclose(
        found.values.ravel(), [1, 2] @ given_data(expected, 2)[0]
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_chunks_threads_and_batches_change_nothing(dim):
    model = gs.Exponential(dim, 1, [8, 3, 2][:dim], nugget=0.1)
    bent = rc.Nonstationary(
        model, angles=lambda x, y, *z: bend(x, y), var=lambda x, *_: 1 + x
    )
    wells, axes = np.vstack([WELLS, [0, 1.3, 2]])[:dim], [X, Y[::-1], X[:4]][:dim]
    both = rc.SRF(
        bent + gs.Gaussian(dim, 0.3, 5), generator="RowColumn", seed=1
    ).condition(wells, VALUES)
    whole = both.structured(axes, realizations=3, workers=2)
    chunks = dict(zip(whole.dims, [2, 13, 11, 3], strict=False))
    xr.testing.assert_allclose(
        both.structured(axes, realizations=3, chunks=chunks), whole, atol=1e-10
    )
    one = both.structured(axes, realizations=range(2, 3), workers=1, dtype="float32")
    np.testing.assert_allclose(one, whole[2:], atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_one_field_on_every_mesh():
    smooth, rough = field(gs.Gaussian(2, 1, [8, 2]), angles=bend), field(angles=bend)
    nodes = gs.generate_grid([X[5:9], Y[3:6]])
    on_grid = smooth.structured([X, Y])[5:9, 3:6]
    np.testing.assert_allclose(smooth(nodes), on_grid.values.ravel(), atol=1e-12)
    coarse = rough.structured([X, Y])
    fine = rough.structured([np.arange(0, 24, 0.25), np.arange(0, 18, 0.5)])
    assert xr.corr(coarse, fine.sel(coarse.coords)) > 0.95


def test_lattices_that_follow_the_mesh_are_reported():
    growing = field(gs.Gaussian(2), len_scale=lambda x, y: 2 + x)
    growing.structured([X, Y])
    with pytest.warns(UserWarning, match="unrelated fields.*range of the model's maps"):
        growing.structured([X[9:], Y])


def test_a_function_is_read_afresh_by_each_call():
    turn = [0.0]
    srf = field(angles=lambda x, y: bend(x, y) + turn[0]).condition(WELLS, VALUES)
    first, lazy = srf.structured(GRID), srf.structured(GRID, chunks={"x": 12})
    kriging = srf._cache.kriging.value
    srf.structured(GRID, seed=2, chunks={"x": 12})
    assert srf._cache.kriging.value is kriging
    turn[0] = 1.0
    assert abs(srf.structured(GRID, seed=1) - first).max() > 0.5
    xr.testing.assert_allclose(lazy.compute(), first, atol=1e-10)


def test_a_function_is_read_afresh_at_the_data_too():
    beyond = [1.0]
    srf = field(var=lambda x, y: np.where(x > 23.5, beyond[0], 1))
    old = srf.condition([[24, 3], [3, 3]], [3, 1])
    old.kriging_mean(GRID, "structured")
    beyond[0] = 100
    new = srf.condition([[24, 3], [3, 3]], [3, 1])
    xr.testing.assert_allclose(
        *(x.kriging_mean(GRID, "structured") for x in (old, new))
    )


@pytest.mark.parametrize("lengths", [[9, 3], np.array([9, 3])])
@pytest.mark.parametrize("nodes", [2, 30])
def test_a_function_may_return_plain_numbers(lengths, nodes):
    points = [np.arange(nodes), np.ones(nodes)]
    found, expected = (
        field(model, **maps).condition(WELLS[:, :2], VALUES[:2]).kriging_mean(points)
        for model, maps in [
            (PLAIN, {"len_scale": lambda x, y: lengths}),
            (gs.Exponential(2, 1, [9, 3]), {}),
        ]
    )
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_values_under_a_mask_change_nothing():
    kept = (GRID.x < 12) & (GRID.y < 12)
    model = gs.Gaussian(2, 1, [8, 2])
    first, second = (
        field(model, len_scale=(6 + GRID.x / 9).where(kept, fill)).structured(
            GRID, mask=kept
        )
        for fill in (np.nan, 999_999)
    )
    xr.testing.assert_allclose(first, second)
    assert field(angles=bend).structured(GRID, mask=GRID.x < 0).isnull().all()


def test_only_transformations_that_need_the_sill_refuse_a_map_of_it():
    srf = field(var=1 + GRID.x)
    plain = srf.structured(GRID)
    for method in ("zinnharvey", "normal_to_uniform", "binary", "normal_force_moments"):
        with pytest.raises(ValueError, match="takes one variance"):
            srf.transform(method)
    with pytest.raises(ValueError, match="takes one variance"):
        gs.transform.normal_to_arcsin(srf)
    assert (srf.transform("binary", store=False, lower=0, upper=1) == (plain > 0)).all()
    np.testing.assert_allclose(srf.transform("lognormal"), np.exp(plain))


def test_pickles_and_files(tmp_path):
    srf = field(angles=bend, var=1 + GRID.x).condition(WELLS, VALUES)
    result, stream = srf.structured(GRID), pickle.dumps(srf)
    assert b"models.nonstationary" not in stream
    again = pickle.loads(stream)
    assert (
        again.model == srf.model != rc.Nonstationary(PLAIN, angles=bend, var=2 + GRID.x)
    )
    xr.testing.assert_identical(again(), result)
    result.to_netcdf(tmp_path / "bent.nc")
    assert "angles=<function bend>" in xr.load_dataarray(tmp_path / "bent.nc").model


def test_bounds_and_cross_validation():
    srf = field(angles=bend, var=lambda x, y: 1 + x)
    members = srf.condition(WELLS, [np.nan, 1, 0], upper=-3).structured(
        GRID, realizations=9
    )
    assert members.sel(x=3, y=4).max() <= -3
    check = srf.condition(WELLS, VALUES).cross_validate()
    weights, left = given_data(
        local_covariance(PLAIN, WELLS, lambda x, y: 1 + x, angles=bend), 2
    )
    assert (check["mean"][2], check.variance[2]) == pytest.approx(
        (VALUES[:2] @ weights[:, 0], left.item())
    )


def test_facies_follow_the_angles_through_their_wells():
    model = rc.Nonstationary(
        gs.Gaussian(2, 1, [12, 2]), angles=lambda x, y: np.pi / 2 * (x >= 30)
    )
    shares = {"sand": 0.3, "silt": 0.4, "clay": 0.3}
    facies = rc.SequentialIndicator(
        model,
        shares,
        forbidden=[("sand", "clay")],
        cond_pos=[[5, 40], [7, 9]],
        cond_val=["sand", "clay"],
        seed=1,
    )
    codes = facies.structured([range(60), range(40)], realizations=20)
    assert (codes.sel(x=5, y=7) == 0).all() and (codes.sel(x=40, y=9) == 2).all()
    assert max(abs(codes.diff(dim)).max() for dim in "xy") == 1
    west, east = (
        [float((part.diff(dim) != 0).mean()) for dim in "xy"]
        for part in (codes[:, :30], codes[:, 30:])
    )
    assert 3 * west[0] < west[1] and east[0] > 3 * east[1]


def test_a_gap_is_an_error_unless_a_mask_hides_it():
    holed = field(len_scale=(5 + 0 * GRID.x + 0 * GRID.y).where(GRID.x < 20))
    with pytest.raises(ValueError, match=r"len_scale is nan at \(20, 0\).* 72 nodes"):
        holed.structured(GRID)
    assert holed.structured(GRID, mask=GRID.x < 20).isnull().sum() == 72
    with pytest.raises(ValueError, match=r"nan at \(20, 15\).*points of the data"):
        holed.condition(WELLS, VALUES).structured(GRID, mask=GRID.x < 20)


def test_a_huge_mesh_is_checked_as_it_is_sampled(monkeypatch):
    for module in ("models.local", "planning.local", "planning.local_terms"):
        monkeypatch.setattr(f"gstools_rowcol.{module}.MOST_PROBES", 100)
    assert (
        local.probes_of(rc.SRF(PLAIN)._read_layout(GRID, "structured").mesh).size <= 25
    )
    field(len_scale=lambda x, y: 4 + np.sin(x / 9)).structured(GRID)
    with pytest.raises(ValueError, match="go beyond the range"):
        field(len_scale=lambda x, y: np.where(x == 1, 2, 8)).structured(GRID)
    for name in ("var", "angles"):
        holed = field(**{name: lambda x, y: np.where(x == 1, np.nan, 1)})
        with pytest.raises(ValueError, match=rf"{name} is nan at \(1, 0\)"):
            holed.structured(GRID, chunks={"x": 12}).compute()


@pytest.mark.parametrize("zone", [(3.3, 9), (3.2, 3.4)])
@pytest.mark.filterwarnings("ignore::gstools_rowcol.AccuracyWarning")
def test_a_mean_across_a_jump(zone):
    def var(x):
        return np.where((zone[0] < x) & (x < zone[1]), 9.0, 1.0)

    srf = field(gs.Gaussian(1, 1, 20), var=var).condition([[3.5]], [1], support=5)
    members = srf.structured([1 + (np.arange(2000) + 0.5) / 400], realizations=3)
    np.testing.assert_allclose(members.mean("x"), 1, atol=5e-3)


@pytest.mark.parametrize(
    "angles",
    [
        45,
        45 + 0 * GRID.x,
        lambda x, y: 15.0 * (x > 9),
        lambda x, y: 19 * np.sin(x / 15),
        lambda x, y: 3 + x,
    ],
    ids=["number", "constant", "zones", "quick", "far"],
)
def test_angles_that_look_like_degrees(angles):
    with pytest.warns(UserWarning, match="looks like degrees"):
        field(angles=angles).structured(GRID)


@pytest.mark.filterwarnings("error")
def test_radians_may_wind_up():
    field(gs.Gaussian(2, 1, [8, 2]), angles=bend).structured([np.arange(0, 200, 2), Y])


@pytest.mark.filterwarnings("error")
def test_angles_are_checked_only_where_they_are_defined():
    ramp = RegularGridInterpolator((X, Y), np.add.outer(X, Y) / 5)
    for angles in (
        lambda x, y: ramp((x, y)),
        lambda x, y: np.arctan2(y - 7, x - 10) % (2 * np.pi) + np.pi / 2,
    ):
        field(gs.Gaussian(2, 1, [3, 2]), angles=angles).structured(GRID)


def _sample(model=PLAIN, pos=GRID, **maps):
    return lambda: field(model, **maps).structured(pos)


BENT = rc.Nonstationary(PLAIN, angles=bend)
MISUSES = {
    "mixture of Gaussians.*Take Exponential": _sample(gs.Spherical(2), angles=bend),
    "without latlon": _sample(gs.Gaussian(latlon=True), len_scale=bend),
    "join them with Nested": _sample(PLAIN + PLAIN, anis=bend),
    r"len_scale is 0 at \(0, 0\).*positive": _sample(len_scale=bend),
    r"var is -1 at .*>= 0": _sample(var=GRID.x - 1),
    "anis is inf": _sample(anis=lambda x, y: 1 / x),
    "ends before": _sample(angles=GRID.x[:9] / 9),
    "an array of shape": _sample(var=np.ones((24, 18))),
    "has 2 entries": _sample(angles=[bend, bend]),
    "gives 3 values": _sample(len_scale=lambda x, y: [x + 1] * 3),
    "one array for each of x, y": _sample(angles=lambda x: x),
    r"as x / x.max\(\) does": _sample(angles=lambda x, y: x / x.max()),
    "another value among": _sample(
        pos=[range(10), range(100)], var=lambda x, y: 1 + x / x.max()
    ),
    r"var is nan at \(0, 0\)": _sample(var=lambda x, y: np.ma.masked_less(x, 3)),
    "sets the anisotropy": _sample(len_scale=lambda x, y: [8, 2], anis=1 + GRID.x),
    "where its var is 0": lambda: (
        field(var=1.0 * (GRID.x > 5)).condition(WELLS, VALUES).structured(GRID)
    ),
    "takes one len_scale": lambda: rc.SRF(
        rc.Nonstationary(PLAIN, len_scale=1 + GRID.x), upscaling="coarse_graining"
    ).structured(GRID, point_volumes=4.0),
    "built in 2-D": lambda: setattr(BENT, "dim", 3),
    "integral_scale cannot be set": lambda: setattr(
        rc.Nonstationary(PLAIN, len_scale=bend), "integral_scale", 3
    ),
    "works with lags": lambda: rc.SequentialIndicator(
        BENT, [0.5, 0.5]
    ).indicator_covariance([1]),
    "Leave anis out": _sample(len_scale=[bend, 3], anis=0.5),
    "too wide.* from 0.1 to 1e.03": _sample(
        pos=[np.arange(500.0)] * 2, len_scale=lambda x, y: np.where(x < 9, 0.4, 1e3)
    ),
    "no function of the lag": lambda: gs.SRF(BENT)([X, X]),
    "rc.SRF.condition": lambda: gs.krige.Simple(BENT, WELLS, VALUES),
    "cannot sample scales": lambda: rc.SRF(
        BENT, generator="CirculantEmbedding"
    ).structured(GRID),
    "neither period": lambda: rc.SRF(BENT, period=24).structured(GRID),
    "cannot be set": lambda: setattr(BENT, "angles", 0.3),
    "only a stationary": lambda: rc.SRF(BENT).condition(WELLS, VALUES).fit_model(),
    "cannot expand": lambda: rc.spectral_coefficients(
        rc.Nonstationary(gs.Gaussian(2), var=bend), [1], 2
    ),
    "no meaning for facies": lambda: rc.SequentialIndicator(
        rc.Nonstationary(PLAIN, var=bend), [0.5, 0.5]
    ),
}


@pytest.mark.parametrize("message", MISUSES)
def test_misuse(message):
    with pytest.raises(ValueError, match=message):
        MISUSES[message]()


@pytest.mark.parametrize("model", [BENT, PLAIN + rc.Nonstationary(PLAIN, var=bend)])
@pytest.mark.parametrize("generator", ["RandMeth", rc.RowColumn])
def test_no_other_route_ignores_the_maps(model, generator):
    kind = rc.SRF if generator == "RandMeth" else gs.SRF
    with pytest.raises(ValueError, match="maps"):
        kind(model, generator=generator).structured([X, Y])


def test_a_lower_cutoff_is_refused_when_it_is_set_later():
    model = rc.Nonstationary(gs.TPLGaussian(dim=2), len_scale=lambda x, y: 2 + x)
    model.len_low = 3
    with pytest.raises(ValueError, match="len_low would not follow"):
        rc.SRF(model).structured(GRID)


def test_a_number_for_anis_beside_a_function_for_len_scale():
    def field(len_scale, **others):
        model = rc.Nonstationary(PLAIN, len_scale=len_scale, **others)
        return rc.SRF(model, seed=1).structured(GRID)

    def both(x, y):
        return 4 + x, 2 + x / 2

    np.testing.assert_allclose(field(lambda x, y: 4 + x, anis=0.5), field(both))
    with pytest.raises(ValueError, match="anis"):
        field(both, anis=0.1)


def test_facies_notice_a_map_that_changes_only_at_their_wells():
    outside = [10.0]
    line = gs.Exponential(dim=1, len_scale=10)
    model = rc.Nonstationary(line, len_scale=lambda x: np.where(x < 0, outside[0], 10))
    used, fresh = (
        rc.SequentialIndicator(model, [0.5, 0.5], cond_pos=[[-2]], cond_val=[1], seed=1)
        for _ in range(2)
    )
    before = used.structured([X], realizations=50)
    outside[0] = 0.5
    after = used.structured([X], realizations=50)
    assert after.equals(fresh.structured([X], realizations=50))
    assert not after.equals(before)


def test_a_term_on_a_line_may_take_a_method_that_the_whole_model_cannot():
    line, other = gs.Exponential(dim=1, len_scale=3), gs.Spherical(dim=1, len_scale=2)
    model = rc.Nested(rc.Nonstationary(line, var=lambda x: 1 + x), other)
    x = np.array([[0, 0.7, 2.1, 2.5]])
    srf = rc.SRF(model).condition([[1.3]], [0])
    assert "OURecursion" in srf(x).generator
    both = np.c_[1.3, x]
    joint = local_covariance(line, both, var=lambda x: 1 + x)
    joint += other.covariance(np.abs(both - both.T))
    found = implied_covariance(srf, x, "unstructured")
    np.testing.assert_allclose(found, given_data(joint, 1)[1], atol=1e-7)
