"""No member of a later release takes a name away from a user's stored fields."""

import json
import pickle
from pathlib import Path

import gstools as gs
import numpy as np
import pytest
import stored_things as things

import gstools_rowcol as rc

pytestmark = pytest.mark.filterwarnings("ignore:.*the least share")

FIRST = json.loads((Path(__file__).parent / "0.1.0/interface.json").read_text())
FIELDS = {
    "SRF": lambda: rc.SRF(things.ROUGH, seed=1),
    "CondSRF": lambda: FIELDS["SRF"]().condition(things.POINTS, things.VALUES),
    "SequentialIndicator": things.facies,
}
OF_GSTOOLS = {"SRF": gs.SRF, "CondSRF": gs.CondSRF}


def members(kind, *, later):
    """Return the public names that 0.1.0 lacked, or else those that it had."""
    stock = OF_GSTOOLS.get(kind, gs.field.Field)
    names = {name for name in dir(FIELDS[kind]()) if not name.startswith("_")}
    first = {n for n in names if f"{kind}.{n}" in FIRST or hasattr(stock, n)}
    return sorted(names - first if later else first)


@pytest.mark.parametrize(
    ("kind", "name"), [(k, name) for k in FIELDS for name in members(k, later=True)]
)
def test_a_later_member_gives_way(kind, name):
    field = FIELDS[kind]()
    values = field.structured(things.AXES, store=name)
    for each in (field, pickle.loads(pickle.dumps(field))):
        np.testing.assert_array_equal(getattr(each, name), values)
        np.testing.assert_array_equal(each(store=name), values)
        del each[name]
        assert name not in vars(each)
        setattr(each, name, "my note")
        assert getattr(pickle.loads(pickle.dumps(each)), name) == "my note"


@pytest.mark.parametrize("kind", FIELDS)
def test_the_first_members_and_the_private_ones_stay_reserved(kind):
    field = FIELDS[kind]()
    for name in [*members(kind, later=False), "_layout", "_finish"]:
        with pytest.raises(ValueError, match="cannot name a field"):
            field.structured(things.AXES, store=name)


def test_a_fit_is_there_again_once_the_name_is_free():
    for field in (things.fitted(), things.metals()):
        fit = field.fit
        field.fit = "my note"
        del field.fit
        assert field.fit is fit


def test_the_kriging_stores_under_free_names_only():
    field = FIELDS["CondSRF"]()
    field.structured(things.AXES, krige_store=["drift", "fit"])
    np.testing.assert_allclose(field.krige.drift, field.kriging_mean())
    assert pickle.loads(pickle.dumps(field)).krige.field_names == ["drift"]
    with pytest.raises(ValueError, match="krige_store='model' cannot name"):
        field(krige_store="model")
