"""Store what a release makes, for later releases to be tested against.

Run it once, with the release first on the path:

    PYTHONPATH=path/to/release python tests/releases/record.py

It writes a folder named after the version. Never write an existing one again.
"""

import inspect
import json
import pickle
import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from seeded_routes import SEEDED, seeded
from stored_things import (
    facies,
    fields,
    models,
    on_grid,
    others,
    parts,
    public_names,
    results,
)

import gstools_rowcol as rc


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def interface():
    """Return the parameters of each public callable; None for other public names."""
    found = {}
    public = {name: getattr(rc, name) for name in rc.__all__}
    for name, thing in {**public, "Rule": type(facies().rule)}.items():
        called = callable(thing) and name not in ("AccuracyWarning", "Rule")
        found[name] = _parameters(thing) if called else None
        for kind in getattr(thing, "__mro__", ()):
            if kind.__module__.startswith("gstools_rowcol"):
                for member in vars(kind):
                    if member == "__call__" or not member.startswith("_"):
                        value = getattr(thing, member)
                        found[f"{name}.{member}"] = (
                            _parameters(value) if callable(value) else None
                        )
    return found


@cache
def passing_on():
    """Return the public callables that take any keyword, and show a signature."""
    return {
        f"{name}.{member}".removesuffix(".__init__")
        for name in rc.__all__
        for member, value in inspect.getmembers(getattr(rc, name), inspect.isfunction)
        if hasattr(value, "__signature__")
        and value.__code__.co_flags & inspect.CO_VARKEYWORDS
    }


def _write_json(path, table):
    rows = (f"{json.dumps(key)}: {json.dumps(table[key])}" for key in sorted(table))
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n")


def main():
    folder = Path(__file__).with_name(rc.__version__)
    folder.mkdir()
    for name, result in results().items():
        result.to_netcdf(folder / f"{name}.nc")
        with tempfile.TemporaryDirectory() as store:
            result.to_zarr(store, mode="w")
            shutil.make_archive(folder / f"{name}.zarr", "zip", store)
    expected = {}
    for name, thing in {**models(), **fields(), **others(), **parts()}.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    for name, field in fields().items():
        expected[f"{name}.again"] = field(store=False).values
        expected.update(
            {f"{name}.{n}": np.asarray(field[n]) for n in field.field_names}
        )
    expected.update({name: on_grid(thing) for name, thing in others().items()})
    (folder / "rule.pickle").write_bytes(pickle.dumps(facies().rule))
    (folder / "names.pickle").write_bytes(pickle.dumps(public_names()))
    np.savez_compressed(folder / "expected.npz", **expected)
    _write_json(folder / "seeds.json", {name: seeded(name) for name in SEEDED})
    _write_json(folder / "interface.json", interface())


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
