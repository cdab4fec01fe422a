"""The promises to users of earlier releases. Nothing here is evidence of exactness."""

import ast
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import gstools as gs
import numpy as np
import pytest
import record
import seeded_routes
import stored_things as things
import xarray as xr

import gstools_rowcol as rc
from gstools_rowcol.conditioning.variance.trials import white_noise
from gstools_rowcol.core.noise import Noise

HERE = Path(__file__).parent
RELEASES = ["0.1.0", "0.2.0", "0.3.0"]
EXPECTED = {each: dict(np.load(HERE / each / "expected.npz")) for each in RELEASES}
SEEDS = {
    each: json.loads((HERE / each / "seeds.json").read_text()) for each in RELEASES
}
FIELDS = [key[:-6] for key in EXPECTED[RELEASES[-1]] if key.endswith(".again")]
# The manual of 0.2.0 did not name these members of its generators, so they may go.
INTERNAL_HOOKS = {
    *(
        "annotate",
        "default_tol",
        "draw",
        "holds",
        "is_sure",
        "nugget_mesh",
        "objection",
    ),
    *("of_position", "plan", "plan_beside", "plan_grid", "rank", "require_fit"),
    *("shortfall", "splits", "twin", "with_tol"),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*the least share")
every_release = pytest.mark.parametrize("release", RELEASES)
misses_its_tol = pytest.mark.filterwarnings("ignore:.*not tol=1e-08")


def every_pickle_of(names):
    """Parametrize by each release, and those of `names` that it stored."""
    assert all((HERE / RELEASES[-1] / f"{name}.pickle").exists() for name in names)
    paths = [HERE / each / f"{name}.pickle" for each in RELEASES for name in names]
    found = [(path.parent.name, path.stem) for path in paths if path.exists()]
    return pytest.mark.parametrize(("release", "name"), found)


def load(release, name):
    return pickle.loads((HERE / release / f"{name}.pickle").read_bytes())


@pytest.fixture(params=["netcdf", "zarr"])
def stored(request, tmp_path):
    def read(release, name, load=xr.load_dataarray):
        if request.param == "netcdf":
            return load(HERE / release / f"{name}.nc")
        pytest.importorskip("zarr", "3", "the stores are in Zarr's format 3")
        shutil.unpack_archive(HERE / release / f"{name}.zarr.zip", tmp_path)
        return load(tmp_path, engine="zarr")

    return read


def model_of(result):
    return eval(result.attrs["model"], {**vars(gs), **vars(rc)})


@every_release
def test_attributes_rebuild_a_stored_field(stored, release):
    old = stored(release, "srf")
    new = rc.SRF(model_of(old), seed=old.seed).structured(old, realizations=2)
    xr.testing.assert_allclose(new, old, atol=1e-10)
    assert new.generator == old.generator
    assert old.gstools_rowcol_version == release


@pytest.mark.parametrize("name", ["dated", "curved", "periodic"])
@pytest.mark.parametrize("release", RELEASES[1:])
def test_attributes_rebuild_fields_with_dates_curves_and_periods(stored, release, name):
    old = stored(release, name)
    new = rc.SRF(
        model_of(old),
        seed=old.seed,
        time_unit=old.attrs.get("time_unit"),
        period=json.loads(old.attrs.get("period", "null")),
    ).structured(old, realizations=old.sizes.get("realization"))
    xr.testing.assert_allclose(new, old, atol=1e-10)
    assert new.attrs.keys() == old.attrs.keys() - {"coordinates"}


@every_release
def test_attributes_rebuild_a_stored_conditioned_field(stored, release):
    old = stored(release, "conditioned")
    krige = gs.krige.Ordinary(model_of(old), things.NODES, things.VALUES)
    new = rc.CondSRF(krige, seed=old.seed).structured(old)
    xr.testing.assert_allclose(new, old, atol=1e-10)


@pytest.fixture(scope="module")
def todays_results():
    return things.results()


@pytest.mark.parametrize("name", ["bounded", "bent", "metals", "cross_validation"])
@pytest.mark.parametrize("release", RELEASES[2:])
def test_stored_results_open_whole(stored, release, name, todays_results):
    new = todays_results[name]
    is_one = isinstance(new, xr.DataArray)
    old = stored(release, name, xr.load_dataarray if is_one else xr.load_dataset)
    xr.testing.assert_allclose(new, old, atol=1e-6)
    assert old.attrs.keys() <= new.attrs.keys()
    assert old.gstools_rowcol_version == release


@every_release
def test_stored_facies_give_their_labels(stored, release):
    old = stored(release, "facies")
    labels = rc.SequentialIndicator.labels(old)
    assert [labels.sel(x=x, y=y).item() for x, y in things.NODES.T] == things.LABELS
    np.testing.assert_array_equal(labels.isnull(), np.add.outer(*things.AXES) >= 8)
    assert rc.SequentialIndicator.plot_map(old).get_legend()


@every_pickle_of(things.models())
def test_pickled_models(release, name):
    old, new = load(release, name), things.models()[name]
    assert type(old) is type(new)
    assert old == new
    xr.testing.assert_identical(
        *(rc.SRF(model, seed=1).structured(things.AXES) for model in (old, new))
    )


@pytest.fixture(scope="module")
def todays():
    return things.fields()


@every_pickle_of(FIELDS)
@pytest.mark.parametrize("pickled_again", [False, True])
def test_pickled_fields(release, name, pickled_again, todays):
    old, new = load(release, name), todays[name]
    if pickled_again:
        old = pickle.loads(pickle.dumps(old))
    assert type(old) is type(new)
    assert old.field_names == [n for n in new.field_names if not n.startswith("raw")]
    for stored in old.field_names:
        np.testing.assert_array_equal(
            old[stored], EXPECTED[release][f"{name}.{stored}"]
        )
    if name == "universal":
        assert old.krige.field_names == ["krige_var"]
        np.testing.assert_allclose(old.krige.krige_var, new.krige.krige_var, atol=1e-12)
    if name in ("srf", "randomized"):  # The labels of the stored arrays survive too.
        xr.testing.assert_allclose(
            *(
                field.transform("function", function=abs, store=False)
                for field in (old, new)
            )
        )
    again = old(store=False)
    # The latent fields of 0.1.0 shared their seeds with SeedSequence.spawn, a fault.
    if release != "0.1.0" or not isinstance(old, rc.SequentialIndicator):
        expected = EXPECTED[release][f"{name}.again"]
        np.testing.assert_allclose(again, expected, rtol=1e-6, atol=1e-9)
    xr.testing.assert_identical(again, new(store=False))


@every_pickle_of(things.others())
def test_other_pickles(release, name):
    for thing in (load(release, name), pickle.loads(pickle.dumps(load(release, name)))):
        np.testing.assert_allclose(
            things.on_grid(thing), EXPECTED[release][name], atol=1e-9
        )


@pytest.mark.parametrize("release", RELEASES[2:])
def test_pickled_parts_of_fields(release):
    new = things.parts()
    old = {name: load(release, name) for name in new}
    assert repr(old["Coregionalization"]) == repr(new["Coregionalization"])
    for fit in (old["fit"], load(release, "fitted").fit):
        assert (fit.data_count, fit.restricted) == (60, True)
        np.testing.assert_allclose(fit.parameters, new["fit"].parameters, 1e-4, 1e-8)
    xr.testing.assert_identical(
        *(rc.CondSRF(x["krige"], seed=1).structured(things.AXES) for x in (old, new))
    )


@every_release
def test_pickles_that_name_a_class_or_a_function(release):
    names = load(release, "names")
    assert len(names) > 15
    assert names == {name: getattr(rc, name) for name in names}


@every_release
def test_pickled_rule(release):
    assert load(release, "rule") == things.facies().rule


@every_release
def test_pickles_load_before_the_package_is_imported(release):
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))()"
    subprocess.run(
        [sys.executable, "-c", code, HERE / release / "wells.pickle"], check=True
    )


@misses_its_tol
@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("name", seeded_routes.SEEDED)
def test_seeds_keep_their_values(name):
    new = seeded_routes.seeded(name)
    olds = [s[name] for s in SEEDS.values() if name in s]
    assert olds
    rounding = 1e-5 if "float32" in name else 1e-8
    if name == "many data between the nodes":  # 0.2.0 iterated only this far.
        rounding = 1e-6
    for old in olds:
        assert new["generator"] == old["generator"]
        np.testing.assert_allclose(new["values"], old["values"], rtol=0, atol=rounding)


@misses_its_tol
def test_every_line_that_reads_noise_is_pinned(monkeypatch):
    readers, reached = {"add_bumps", "box", "child", "normal"}, set()

    def traced(method):
        def call(*arguments, **options):
            caller = sys._getframe(1)
            reached.add((Path(caller.f_code.co_filename), caller.f_lineno))
            return method(*arguments, **options)

        return call

    for name in readers:
        monkeypatch.setattr(Noise, name, traced(getattr(Noise, name)))
    for name in seeded_routes.SEEDED:
        seeded_routes.seeded(name)
    rc.RowColumn(things.SMOOTH).get_nugget(3)  # Its stream is that of any nugget.
    white_noise(1)  # No seeded value depends on the trials of a variance.
    lines = {
        (path, node.func.end_lineno)
        for path in Path(rc.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in readers
        if ast.unparse(node.func) != "shapely.box"
    }
    assert len(lines) > 20
    assert lines - reached == set()


@every_release
def test_every_released_call_still_binds(release):
    today = record.interface()
    for name, old in json.loads(
        (HERE / release / "interface.json").read_text()
    ).items():
        if name.partition(".")[2] in INTERNAL_HOOKS:
            continue
        new = today[name]
        # These defaults became None, which gives at least what they gave.
        chosen = [["tol", "1e-08"], ["sweeps", "12"]] if release == "0.1.0" else []
        chosen += [["cond_val", None]] if name == "SRF.condition" else []
        old = old and [[*p[:2], "None"] if p[::2] in chosen else p for p in old]
        assert (old is None) == (new is None), name
        if name in record.passing_on():  # They show what *args and **kwargs stand for.
            old = [p for p in old if not p[1].startswith("VAR")]
        by_position = [p for p in old or () if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert by_position == (new or [])[: len(by_position)], name
        assert [p for p in old or () if p not in new] == [], name
        added = [p for p in new or () if p not in old and not p[1].startswith("VAR")]
        if name.endswith(".fit_variogram"):  # GSTools has always required the data.
            added = [p for p in added if p[0] not in ("x_data", "y_data")]
        assert all(default is not None for _, _, default in added), name
