"""The promises to users of earlier releases. Nothing here is evidence of exactness."""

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
import xarray as xr

import gstools_rowcol as rc

FOLDER = Path(__file__).with_name("0.1.0")
EXPECTED = dict(np.load(FOLDER / "expected.npz"))
FIELDS = [key.removesuffix(".again") for key in EXPECTED if key.endswith(".again")]

pytestmark = pytest.mark.filterwarnings("ignore:.*the least share")


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.fixture(params=["netcdf", "zarr"])
def stored(request, tmp_path):
    def read(name):
        if request.param == "netcdf":
            return xr.load_dataarray(FOLDER / f"{name}.nc")
        pytest.importorskip("zarr", "3", "the stores are in Zarr's format 3")
        shutil.unpack_archive(FOLDER / f"{name}.zarr.zip", tmp_path)
        return xr.load_dataarray(tmp_path, engine="zarr")

    return read


def model_of(result):
    return eval(result.attrs["model"], {**vars(gs), **vars(rc)})


def test_attributes_rebuild_a_stored_field(stored):
    old = stored("srf")
    new = rc.SRF(model_of(old), seed=old.seed).structured(old, realizations=2)
    xr.testing.assert_allclose(new, old, atol=1e-10)
    assert new.generator == old.generator
    assert old.gstools_rowcol_version == "0.1.0"


def test_attributes_rebuild_a_stored_conditioned_field(stored):
    old = stored("conditioned")
    krige = gs.krige.Ordinary(model_of(old), record.NODES, record.VALUES)
    new = rc.CondSRF(krige, seed=old.seed).structured(old)
    xr.testing.assert_allclose(new, old, atol=1e-10)


def test_stored_facies_give_their_labels(stored):
    old = stored("facies")
    labels = rc.SequentialIndicator.labels(old)
    assert [labels.sel(x=x, y=y).item() for x, y in record.NODES.T] == record.LABELS
    np.testing.assert_array_equal(labels.isnull(), np.add.outer(*record.AXES) >= 8)
    assert rc.SequentialIndicator.plot_map(old).get_legend()


@pytest.mark.parametrize("name", record.models())
def test_pickled_models(name):
    old, new = load(name), record.models()[name]
    assert type(old) is type(new)
    assert old == new
    xr.testing.assert_identical(
        *(rc.SRF(model, seed=1).structured(record.AXES) for model in (old, new))
    )


@pytest.fixture(scope="module")
def todays():
    return record.fields()


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("pickled_again", [False, True])
def test_pickled_fields(name, pickled_again, todays):
    old, new = load(name), todays[name]
    if pickled_again:
        old = pickle.loads(pickle.dumps(old))
    assert type(old) is type(new)
    assert old.field_names == [n for n in new.field_names if not n.startswith("raw")]
    for stored in old.field_names:
        np.testing.assert_array_equal(old[stored], EXPECTED[f"{name}.{stored}"])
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
    if not isinstance(old, rc.SequentialIndicator):
        expected = EXPECTED[f"{name}.again"]
        np.testing.assert_allclose(again, expected, rtol=1e-6, atol=1e-9)
    xr.testing.assert_identical(again, new(store=False))


@pytest.mark.parametrize("name", record.others())
def test_other_pickles(name):
    for thing in (load(name), pickle.loads(pickle.dumps(load(name)))):
        np.testing.assert_allclose(record.on_grid(thing), EXPECTED[name], atol=1e-9)


def test_pickled_rule():
    assert load("rule") == record.facies().rule


def test_pickles_load_before_the_package_is_imported():
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))()"
    subprocess.run([sys.executable, "-c", code, FOLDER / "wells.pickle"], check=True)


@pytest.mark.parametrize("name", record.SEEDED)
def test_seeds_keep_their_values(name):
    old = json.loads((FOLDER / "seeds.json").read_text())[name]
    new = record.seeded(name)
    assert new["generator"] == old["generator"]
    np.testing.assert_allclose(new["values"], old["values"], rtol=0, atol=1e-8)


def test_every_released_call_still_binds():
    today = record.interface()
    for name, old in json.loads((FOLDER / "interface.json").read_text()).items():
        new = today[name]
        # These defaults became None, which gives at least what they gave.
        chosen = (["tol", "1e-08"], ["sweeps", "12"])
        old = old and [[*p[:2], "None"] if p[::2] in chosen else p for p in old]
        assert (old is None) == (new is None), name
        by_position = [p for p in old or () if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert by_position == (new or [])[: len(by_position)], name
        assert [p for p in old or () if p not in new] == [], name
        added = [p for p in new or () if p not in old and not p[1].startswith("VAR")]
        assert all(default is not None for _, _, default in added), name
