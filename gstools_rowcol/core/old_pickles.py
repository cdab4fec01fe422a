"""Loading of pickles that name modules which have moved, or that come from 0.1.0.

Any pickle may name a public class by its module. Pickles of 0.1.0 hold raw attributes,
which are converted here, and also name ``GeneratorChoice``, ``StockGenerator``,
``Layout`` and ``Record``. If any of these classes moves, it needs a row in `_HOMES`.
"""

import sys
from functools import partial
from pkgutil import resolve_name
from types import ModuleType, SimpleNamespace
from typing import Any

from .pickling import FORMAT, State

_PACKAGE = "gstools_rowcol"
_CONDITIONING_DATA = ".conditioning.data.conditioning_data:ConditioningData"
_HOMES: dict[str, dict[str, str | None]] = {
    "accuracy": {"AccuracyWarning": ""},
    "conditioning.cond_srf": {"CondSRF": ""},
    "conditioning.data_set": {"DataSet": ".conditioning.data.data_set"},
    "conditioning.simple_kriging": {"SimpleKriging": _CONDITIONING_DATA},
    "fields.srf": {"SRF": ""},
    "fields.cond_srf": {"CondSRF": ""},
    "fields.indicator": {"SequentialIndicator": ""},
    "fields.simple_kriging": {"SimpleKriging": _CONDITIONING_DATA},
    "fields.rule": {"Rule": ".facies.rules.rule"},
    "fields.facies_job": {"Wells": None},
    "generators.bessel": {"BesselExpansion": ""},
    "generators.circulant": {"CirculantEmbedding": ""},
    "generators.dense": {"DenseFactor": ""},
    "generators.recursion": {"OURecursion": ""},
    "generators.rowcolumn": {"RowColumn": ""},
    "generators.zonal": {"ZonalExpansion": ""},
    "generators.facies_data": {"Labelled": None},
    "sampling": {},
    "sampling.facies": {},
    "sampling.facies.tree": {"Split": None},
    "sampling.facies.truncation": {"Truncation": None},
    "sampling.mesh": dict.fromkeys(["Grid", "Points", "Polar"]),
    "sampling.scale_mixture": {"Mixture": None},
}
"""For each former module, the module that each of its classes has moved to.

Any new name follows a colon. "" is the package itself. None means that only the
attributes of the object matter, so it loads as a plain namespace.
"""

# The attributes that 0.1.0 itself set on fields and on generators.
_OF_FIELDS = """_mesh_type _pos _field_shape _field_names _model _value_type _mean _dim
    _normalizer _trend _layout _records _latest _dtype _workers _progress _generator
    _upscaling _upscaling_func _choice _krige _conditioner _drift_order _models _mask
    _proportions _rule _truncation _sweeps _wells _seed _choices"""
_OF_GENERATORS = (
    "_tol _workers _fingerprint _planned _model _seed _randomized _order _warns"
)


def _find(homes: dict[str, str | None], name: str) -> type:
    """Return the present class for a `name` in a former module, given its `homes`."""
    if name not in homes:
        raise AttributeError(name)
    home = homes[name]
    if home is None:
        return SimpleNamespace
    return resolve_name(_PACKAGE + (home if ":" in home else f"{home}:{name}"))


def register_old_modules() -> None:
    """Let ``pickle.load`` find the classes under their former names."""
    for name, homes in _HOMES.items():
        module = sys.modules[f"{_PACKAGE}.{name}"] = ModuleType(f"{_PACKAGE}.{name}")
        vars(module)["__getattr__"] = partial(_find, homes)


def _extras(old: State, known: list[str]) -> State:
    """Return the attributes that are not `known`, which a user or a subclass added."""
    return {name: value for name, value in old.items() if name not in known}


def generator_state(old: State) -> State:
    """Convert the raw attributes of a generator of 0.1.0 to the present state."""
    arguments = {key: old[f"_{key}"] for key in ("model", "seed", "tol", "workers")}
    if old.get("_randomized"):
        arguments["mixture"] = "randomized"
    if old.get("_order") is not None:
        arguments.update(
            order=old["_order"], tol=old["_tol"] if old["_warns"] else None
        )
    extras = _extras(old, _OF_GENERATORS.split())
    return {"format": FORMAT, "arguments": arguments, "extras": extras}


def _generator_arguments(choice: Any) -> State:
    old = vars(choice)
    engine = vars(old["_engine"])
    kind = "auto" if old["_auto"] else old["_kind"]
    options = {**old["_options"], **engine.get("_options", {})}
    return {"generator": kind, **options, "seed": engine["_seed"]}


def _facies_arguments(old: State) -> State:
    choices = old["_choices"]
    arguments = {
        **_generator_arguments(choices[0]),
        **{key: old[f"_{key}"] for key in ("proportions", "rule", "mask", "sweeps")},
        "model": old["_models"],
        "correlation": old["_truncation"].correlation,
        "seed": old["_seed"],
    }
    if old["_wells"]:
        data = old["_wells"].data
        conflicts = vars(old["_wells"])["_conflicts"]
        labels = [data.names[code] for code in data.codes]
        arguments.update(cond_pos=data.points, cond_val=labels, conflicts=conflicts)
    return arguments


def _field_arguments(old: State) -> State:
    if "_choices" in old:
        return _facies_arguments(old)
    arguments = {**_generator_arguments(old["_choice"]), "dtype": old["_dtype"]}
    if "_krige" in old:
        return {**arguments, "krige": old["_krige"], "drift": old["_drift_order"]}
    names = ("model", "mean", "normalizer", "trend", "upscaling")
    return {**arguments, **{key: old[f"_{key}"] for key in names}}


def field_state(old: State) -> State:
    """Convert the raw attributes of a field of 0.1.0 to the present state."""
    layout = old["_layout"] and vars(old["_layout"])
    records = old["_records"]
    if layout:
        keys = ("given", "radii", "angles", "center")
        mesh = {k: v for k, v in vars(layout["mesh"]).items() if k in keys}
        layout = {**layout, "mesh": mesh}
    threads = {"workers": old["_workers"], "progress": old["_progress"]}
    return {
        "format": FORMAT,
        "arguments": {**_field_arguments(old), **threads},
        "layout": layout,
        "stored": {name: old[name] for name in old["_field_names"]},
        "records": {name: vars(record) for name, record in records.items()},
        "latest": vars(old["_latest"]),
        "extras": _extras(old, _OF_FIELDS.split() + old["_field_names"]),
    }
