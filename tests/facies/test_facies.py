"""The law of the facies, with and without data, and their labels."""

import pickle
from types import MappingProxyType

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from scipy import stats
from support import dense_covariance, shared_data
from test_contacts import contacts

import gstools_rowcol as rc

Facies = rc.SequentialIndicator
PUBLISHED = {"sand": 0.3061, "silt": 0.3673, "clay": 0.3265}
SMOOTH = gs.Gaussian(dim=2, len_scale=6)
AXES = [np.arange(20), np.arange(16)]


def assert_shares(codes, expected, over):
    """Compare with the standard error between members."""
    for code, share in enumerate(expected):
        members = (codes == code).mean(over)
        error = members.std("realization") / codes.realization.size**0.5
        assert (abs(members.mean("realization") - share) <= 4 * error + 1e-12).all()


def test_published_proportions():
    codes = Facies(gs.Gaussian(dim=2, len_scale=4), PUBLISHED, seed=1).structured(
        [range(50)] * 2, realizations=2000
    )
    assert codes.dtype == np.int8
    shares = np.bincount(codes.values.ravel()) / codes.size
    np.testing.assert_allclose(shares, list(PUBLISHED.values()), rtol=0.01)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gs.Exponential(dim=2, var=7, nugget=2, len_scale=3), {}),
        ([SMOOTH, rc.OrnsteinUhlenbeck(var=0.1)], {"correlation": -0.8}),
        (SMOOTH, {"rule": [["silt", "sand"], "clay"], "correlation": 0.95}),
        (rc.RandomizedUniform(len_scale=5), {"mixture": "randomized"}),
    ],
)
def test_proportions_are_unbiased(model, options):
    count = 100 if "mixture" in options else 3000
    codes = Facies(model, PUBLISHED, seed=1, **options).structured(
        AXES, realizations=count
    )
    assert_shares(codes, PUBLISHED.values(), ["x", "y"])


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_vertical_proportion_curve(correlation):
    sand = xr.DataArray([0.8, 0.4, 0], {"Depth": [8, 4, 0]})
    shares = {"sand": sand, "silt": 0.2, "clay": 0.8 - sand}
    facies = Facies(gs.Gaussian(len_scale=4), shares, correlation=correlation, seed=1)
    codes = facies.structured([range(5), range(4), range(9)], realizations=1500)
    assert_shares(codes, [0.1 * codes.z, 0.2, 0.8 - 0.1 * codes.z], ["x", "y"])
    assert (facies([[1], [2], [8]], realizations=50) != 2).all()
    with pytest.raises(ValueError, match="beyond the coordinates"):
        facies.structured([range(5), range(4), range(30)])


def test_mask_and_maps_follow_their_labels():
    template = xr.DataArray(
        np.zeros((16, 20)), {"north": AXES[1][::-1], "east": AXES[0]}
    )
    domain = (template.east + template.north + template) < 25
    sand = (template + template.east / 20).where(domain)
    maps = xr.Dataset({"sand": sand, "clay": 1 - sand})
    options = {"pos": template, "axes": ("east", "north")}
    expected = Facies(SMOOTH, maps, mask=domain, seed=1).structured(**options)
    np.testing.assert_array_equal(expected >= 0, domain.transpose(*expected.dims))
    plain = {name: maps[name].values for name in maps}
    stacked = maps.to_dataarray("category").sortby("north")
    for shares, mask in (
        (plain, domain.transpose(*template.dims).values),
        (stacked, domain.T.astype(int)),
    ):
        xr.testing.assert_identical(
            Facies(SMOOTH, shares, seed=1).structured(mask=mask, **options), expected
        )
    with pytest.raises(ValueError, match="sum to nan at some nodes"):
        Facies(SMOOTH, maps).structured(**options)


def reference_codes(models, nodes, correlation, count):
    """[a, [b, c]] with shares (0.3, 0.3, 0.4), from dense factors and SciPy."""
    rng = np.random.default_rng(0)
    first, second = (
        rng.multivariate_normal(
            np.zeros(len(nodes)), dense_covariance(m, [nodes]) / m.sill, count
        )
        for m in models
    )
    second = correlation * first + (1 - correlation**2) ** 0.5 * second
    rest = first > stats.norm.ppf(0.3)
    return rest * (1 + (second > np.quantile(second[rest], 3 / 7)))


LINE_MODELS = [
    gs.Gaussian(dim=1, len_scale=5),
    gs.Exponential(dim=1, var=2, len_scale=4, nugget=0.2),
]


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_conditional_probabilities_match_rejection_sampling(correlation):
    nodes, data, labels = np.arange(-2.0, 10), np.array([-2, 2, 3, 7]), [0, 1, 2, 0]
    codes = reference_codes(LINE_MODELS, nodes, correlation, 1_500_000)
    accepted = codes[(codes[:, data + 2] == labels).all(axis=1), 2:]
    facies = Facies(
        LINE_MODELS,
        [0.3, 0.3, 0.4],
        correlation=correlation,
        cond_pos=data,
        cond_val=labels,
        seed=1,
    )
    ours = facies.probabilities(facies.structured([nodes[2:]], realizations=6000))
    theirs = np.array([(accepted == k).mean(axis=0) for k in range(3)])
    pooled = (ours + theirs) / 2
    error = np.sqrt(pooled * (1 - pooled) * (1 / 6000 + 1 / len(accepted)))
    assert len(accepted) > 1000
    assert (abs(ours - theirs) <= 4 * error).all()


@pytest.mark.parametrize("correlation", [0, -0.7])
def test_indicator_covariance(correlation):
    lags = np.array([0, 0.5, 2, 6, 50])
    codes = reference_codes(LINE_MODELS, lags, correlation, 1_000_000)
    table = Facies(
        LINE_MODELS, [0.3, 0.3, 0.4], correlation=correlation
    ).indicator_covariance(lags)
    assert table.dims == ("category", "other", "lag")
    shares = np.array([0.3, 0.3, 0.4])
    for a, b in np.ndindex(3, 3):
        both = ((codes[:, :1] == a) & (codes == b)).mean(axis=0)
        np.testing.assert_allclose(
            table[a, b], both - shares[a] * shares[b], atol=4.5 * 0.5e-3
        )


def test_indicator_covariance_of_halves_is_the_arcsine_law():
    model = gs.Exponential(dim=2, len_scale=[5, 2], angles=0.3)
    lags = [[0, 1, 4], [0, 2, -1]]
    table = Facies(model, [0.5, 0.5]).indicator_covariance(lags)
    np.testing.assert_allclose(
        table[0, 0], np.arcsin(model.cor_spatial(lags)) / (2 * np.pi), atol=1e-12
    )


def test_fit_recovers_latent_scales():
    truth = [
        gs.Gaussian(dim=2, len_scale=[12, 4]),
        gs.Gaussian(dim=2, len_scale=[5, 5]),
    ]
    points = np.random.default_rng(0).uniform(0, 250, (2, 2500))
    codes = Facies(truth, PUBLISHED, seed=1)(points)
    start = gs.Gaussian(dim=2)
    facies = Facies(start, PUBLISHED, cond_pos=points, cond_val=Facies.labels(codes))
    fitted = facies.fit_len_scales(anis=True)
    np.testing.assert_allclose(
        [m.len_scale_vec for m in fitted], [[12, 4], [5, 5]], rtol=0.25
    )
    assert start.len_scale == 1
    assert facies.models == fitted


def with_wells(**options):
    model = gs.Gaussian(dim=2, len_scale=9)
    truth = Facies(model, PUBLISHED, seed=5).structured([range(30)] * 2)[::7]
    wells = Facies.labels(truth).to_dataframe().reset_index()
    return Facies(
        model, PUBLISHED, cond_pos=[wells.x, wells.y], cond_val=wells.field, **options
    ), truth


def test_short_and_long_chains_agree_and_members_are_independent():
    count, axes = 400, [range(30)] * 2
    (short, truth), (long, _) = with_wells(seed=1), with_wells(seed=2, sweeps=80)
    members = short.structured(axes, realizations=count)
    assert (members[:, ::7] == truth).all()
    p = Facies.probabilities(members)
    q = Facies.probabilities(long.structured(axes, realizations=count))
    variance = (p + q) * (1 - (p + q) / 2) / count
    assert (abs(p - q) <= 5 * np.sqrt(variance)).all()
    assert ((p - q) ** 2).sum() < 1.6 * variance.sum()
    sand = (members == 0).mean(["x", "y"]).values
    assert abs(np.corrcoef(sand[1:], sand[:-1])[0, 1]) < 4 / count**0.5
    again = with_wells(seed=1, workers=1)[0].structured(axes, realizations=range(7, 10))
    np.testing.assert_array_equal(again, members[7:10])


def test_labels_too_rough_for_the_model():
    x = np.arange(30)
    facies = Facies(gs.Gaussian(dim=1, len_scale=100), cond_pos=x, cond_val=x % 2)
    with pytest.raises(ValueError, match=r"change faster.* at \(.*nugget"):
        facies.structured([x])
    facies.model.nugget = 0.01
    np.testing.assert_array_equal(facies.structured([x]), x % 2)


def test_jura():
    wells, cells = (
        pd.read_csv(shared_data(f"jura_{name}.csv")).round(3)
        for name in ("pred", "grid")
    )
    mask = cells.set_index(["Yloc", "Xloc"]).Rock.to_xarray().notnull()
    facies = Facies(
        gs.Exponential(dim=2),
        forbidden=[("Argovian", "Portlandian")],
        mask=mask,
        cond_pos=[wells.Xloc, wells.Yloc],
        cond_val=wells.Rock,
        seed=1,
    )
    facies.fit_len_scales()
    codes = facies.structured(mask, axes=("Xloc", "Yloc"), realizations=20)
    assert (codes >= 0).sum() == 20 * 5957
    assert (0, 2) not in contacts(codes)
    on_a_face = (wells[["Xloc", "Yloc"]].mul(1000).round() % 50 == 25).any(axis=1)
    wells = wells[~on_a_face].to_xarray()
    at = codes.sel(Xloc=wells.Xloc, Yloc=wells.Yloc, method="nearest")
    assert ((facies.labels(at) == wells.Rock) | (at < 0)).all()
    assert (at[0] >= 0).sum() > 230


POINTS = [[1, 9, 15, 4, np.nan], [2, 8, 3, 12, 5]]


@pytest.mark.parametrize(
    ("labels", "categories"),
    [
        (["b", "a", None, "b", "a"], ["a", "b"]),
        (pd.Series(["b", "a", pd.NA, "b", "a"], dtype="string"), ["a", "b"]),
        (np.array(["b", "a", "", "b", "a"]), ["a", "b"]),
        (np.array(["b", "a", np.nan, "b", "a"]), ["a", "b"]),
        (xr.DataArray([7, 3, -1, 7, 3], attrs={"_FillValue": -1}), [3, 7]),
        (pd.Series([7, 3, np.nan, 7, 3]), [3, 7]),
        (np.ma.masked_equal([7, 3, -9, 7, 3], -9), [3, 7]),
        (pd.Categorical(["k", "z", None, "k", "z"], ["z", "k"]), ["z", "k"]),
    ],
)
def test_labels_as_users_hold_them(labels, categories):
    clean = Facies(
        SMOOTH,
        [1 / 3, 2 / 3],
        cond_pos=[[1, 9, 4], [2, 8, 12]],
        cond_val=[1, 0, 1],
        seed=1,
    )
    facies = Facies(SMOOTH, cond_pos=POINTS, cond_val=labels, seed=1)
    assert facies.categories == categories
    np.testing.assert_array_equal(facies.structured(AXES), clean.structured(AXES))


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Glyph")
@pytest.mark.parametrize("engine", ["netcdf4", "scipy", "zarr"])
def test_labels_survive_files(engine, tmp_path):
    names = ["grès fin", "gres_fin", "1", 1, "砂", "_$x^$"]
    facies = Facies(
        gs.Gaussian(dim=2, len_scale=4),
        dict.fromkeys(names, 1 / 6),
        mask=np.tri(20, 16),
        seed=1,
    )
    codes = facies.structured(AXES, realizations=3)
    assert codes.flag_meanings == "gres_fin gres_fin_1 1 1_3 code_4 x"
    assert codes.flag_values.tolist() == list(range(6))
    path = tmp_path / "facies"
    codes.to_zarr(path) if engine == "zarr" else codes.to_netcdf(path, engine=engine)
    loaded = xr.load_dataarray(path, engine=engine)
    expected = codes.copy(data=np.array([*names, np.nan], object)[codes.values])
    assert Facies.labels(loaded).variable.equals(expected.variable)
    chances = Facies.probabilities(loaded)
    assert chances.category.values.tolist() == names
    xr.testing.assert_allclose(chances, Facies.probabilities(codes))
    np.testing.assert_allclose(chances.sum("category"), np.tri(20, 16))
    ax = Facies.plot_map(loaded.rename("facies").isel(realization=0))
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        *map(str, names)
    ]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_behaves_like_a_field(dim, tmp_path):
    facies = Facies(
        gs.Gaussian(dim=dim, len_scale=4),
        PUBLISHED,
        cond_pos=np.ones((dim, 1)),
        cond_val=["clay"],
    )
    codes = facies.structured([range(6)] * dim)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(facies))(), codes)
    xr.testing.assert_identical(facies(seed=codes.seed), codes)
    facies.vtk_export(tmp_path / "facies")
    assert facies.plot(colors={"sand": "gold"}).get_legend()
    scattered = facies(np.tile([1, np.nan, 3], (dim, 1)))
    assert scattered[:2].values.tolist() == [2, -1]
    assert facies.plot().collections


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rule": list("abcd")},
        {"forbidden": [("a", "d"), ("b", "c")]},
        {"rule": [["a", "c", "d"], "b"], "correlation": 0.5},
    ],
)
def test_zero_proportion(options):
    shares = {"a": 0.3, "b": 0, "c": 0.4, "d": 0.3}
    codes = Facies(SMOOTH, shares, seed=1, **options).structured(AXES, realizations=500)
    assert_shares(codes, shares.values(), ["x", "y"])
    assert (Facies(SMOOTH, {"a": 0, "b": 1}).structured(AXES) == 1).all()
    assert (
        Facies(SMOOTH, cond_pos=[[1], [1]], cond_val=["a"]).structured(AXES) == 0
    ).all()


ONE = {"cond_pos": [[1], [2]]}


@pytest.mark.parametrize(
    ("shares", "options", "message"),
    [
        (PUBLISHED, {**ONE, "cond_val": ["Sandy"]}, "unknown label 'Sandy'"),
        (PUBLISHED, {"forbidden": [("sand", "peat")]}, "unknown label 'peat'"),
        (PUBLISHED, {"forbidden": ("sand", "clay")}, "list of pairs"),
        (PUBLISHED, {"rule": ["sand", "clay"]}, "'silt' 0 times"),
        (
            PUBLISHED,
            {"rule": list(PUBLISHED), "forbidden": [("sand", "silt")]},
            "lets the forbidden",
        ),
        (PUBLISHED, {"rule": list(PUBLISHED), "correlation": 0.5}, "two latent fields"),
        (PUBLISHED, {"correlation": 1}, "correlation=1"),
        (PUBLISHED, ONE, "together"),
        (PUBLISHED, {**ONE, "cond_val": ["sand", "clay"]}, "1 positions and 2 labels"),
        (PUBLISHED, {"mask": np.ones((16, 20))}, r"shape \(16, 20\)"),
        (PUBLISHED, {**ONE, "cond_val": ["sand"], "mixture": "randomized"}, "jointly"),
        ([1.1, -0.1], {}, "-0.1"),
        ([30, 70], {}, "sum to 100"),
        ([0.5, 0.49], {}, "sum to 0.99"),
        ([0.5, 0, 0.5], {"forbidden": [(0, 2)]}, "proportion above 0"),
        ([0, 1], {**ONE, "cond_val": [0]}, "proportion of 0"),
        (None, {}, "proportions"),
    ],
)
def test_bad_input(shares, options, message):
    with pytest.raises(ValueError, match=message):
        Facies(SMOOTH, shares, **options).structured(AXES)


def test_wrong_number_of_models():
    with pytest.raises(ValueError, match=r"3 models.*2 latent"):
        Facies([SMOOTH] * 3, PUBLISHED)


def test_fit_of_each_axis_from_vertical_wells():
    wells = np.random.default_rng(3).uniform(0, 700, (2, 25))
    points = np.array([*np.repeat(wells, 40, 1), np.tile(np.arange(40.0), 25)])
    truth = Facies(
        gs.Gaussian(len_scale=[200, 150, 4]), PUBLISHED, rule=list(PUBLISHED)
    )
    fits = []
    for codes in truth(points, seed=0, realizations=3):  # One survey can mislead.
        options = {"rule": list(PUBLISHED), "cond_val": Facies.labels(codes)}
        facies = Facies(
            gs.Gaussian(len_scale=50), PUBLISHED, cond_pos=points, **options
        )
        fits.append(facies.fit_len_scales(anis=True)[0].len_scale_vec)
    np.testing.assert_allclose(np.median(fits, axis=0), [200, 150, 4], rtol=0.4)
    one_well = Facies(
        gs.Gaussian(),
        PUBLISHED,
        rule=list(PUBLISHED),
        cond_pos=points[:, :40],
        cond_val=options["cond_val"][:40],
    )
    with pytest.warns(rc.AccuracyWarning, match="next to nothing.*axis 0"):
        one_well.fit_len_scales(anis=True)


def test_forms_of_proportions():
    labelled = xr.DataArray([0.8, 0.2, 1 - 0.8 - 0.2], {"facies": [2, 0, 1]})
    assert str(Facies(SMOOTH, labelled).rule).split()[6:8] == ["2", "(80.0%)"]
    outer = xr.DataArray([1.0, 1, 0, 0], {"r": [3, 2, 1, 0]})
    codes = Facies(SMOOTH, [1 - outer, outer]).polar(range(4), 6)
    np.testing.assert_array_equal(codes[:, 0], [0, 0, 1, 1])
    coarse = xr.DataArray([[0.4, 0.6, np.nan]], {"band": [1], "x": [0, 10, 20]})
    facies = Facies(SMOOTH, [coarse, 1 - coarse], mask=coarse.notnull(), seed=1)
    assert (facies.structured(AXES) >= 0).all("y").values.tolist() == [True] * 15 + [
        False
    ] * 5
    assert Facies(SMOOTH, [[1, np.nan], [0, np.nan]])(
        [[0, np.nan], [0, 0]]
    ).values.tolist() == [0, -1]


@pytest.mark.filterwarnings("ignore:.*the least share")
def test_longitude_wraps():
    mask = xr.DataArray(np.ones(36), {"lon": np.arange(-180, 180, 10)})
    facies = Facies(
        gs.Exponential(latlon=True, len_scale=0.2),
        PUBLISHED,
        rule=list(PUBLISHED),
        mask=mask,
        cond_pos=[[11], [-61]],
        cond_val=["clay"],
        generator="RandMeth",
        mode_no=30,
        seed=1,
    )
    codes = facies.structured(
        [np.arange(-40, 50, 10), np.arange(0, 360, 10)], realizations=8
    )
    assert (codes >= 0).all()
    assert (codes.sel(lat=10, lon=300) == 2).all()
    assert (0, 2) not in contacts(codes.roll(lon=1))


def test_maps_are_drawn_the_right_way_round():
    layer = Facies(gs.Gaussian(len_scale=4), PUBLISHED).structured(
        [range(9), range(8), [5]]
    )
    ax = Facies.plot_map(layer.rename(x="Xloc", y="Yloc").T)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.yaxis_inverted()) == (
        "Xloc",
        "Yloc",
        False,
    )
    assert Facies.plot_map(layer.rename(y="depth")).yaxis_inverted()


@pytest.mark.parametrize("kind", [dict, MappingProxyType])
def test_colours_come_from_any_mapping(kind):
    facies = Facies(gs.Gaussian(dim=2), {"red": 0.5, "blue": 0.5}, seed=1)
    facies.structured([range(9)] * 2)
    legend = facies.plot(colors=kind({"red": "gold", "blue": "navy"})).get_legend()
    shown = [to_hex(patch.get_facecolor()) for patch in legend.get_patches()]
    assert shown == [to_hex("gold"), to_hex("navy")]
