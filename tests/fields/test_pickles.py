"""Fields pickle as their arguments and stored arrays."""

import copy
import io
import pickle

import gstools as gs
import numpy as np
import pytest
import stored_things as things
import xarray as xr

import gstools_rowcol as rc

pytestmark = pytest.mark.filterwarnings("ignore:.*the least share")


def test_pickles_name_no_internal_module():
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    for thing in (*things.fields().values(), *things.others().values()):
        Spy(io.BytesIO(pickle.dumps(thing))).load()
    ours = {module for module in named if module.startswith("gstools_rowcol")}
    assert {module.split(".")[1] for module in ours} == {"models"}


class Porosity(rc.SRF):
    def __init__(self, length):
        self.unit = "%"
        super().__init__(gs.Exponential(dim=2, len_scale=length), mean=20)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_subclass_keeps_its_own_attributes_and_later_changes(clone):
    field = Porosity(3)
    field.mean, field.model.len_scale, field.note = 25, 4, "changed"
    expected = field.structured(things.TEMPLATE, seed=7)
    twin = clone(field)
    assert (type(twin), twin.unit, twin.note) == (Porosity, "%", "changed")
    xr.testing.assert_identical(twin(), expected)


def test_pickling_leaves_the_original_whole():
    field = things.fields()["universal"]
    names = list(field.krige.field_names)
    twin = pickle.loads(pickle.dumps(field))
    assert field.krige.field_names == names
    assert len(field.krige.drift_functions) == len(twin.krige.drift_functions) == 2
    np.testing.assert_array_equal(twin(), field())


def test_a_newer_format_is_refused():
    state = {**rc.SRF(things.ROUGH).__getstate__(), "format": 99}
    with pytest.raises(ValueError, match=r"format 99.*newer"):
        object.__new__(rc.SRF).__setstate__(state)
