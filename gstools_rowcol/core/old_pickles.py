"""Pickles of 0.1.0, which name its internal modules."""

import sys
from functools import partial
from pkgutil import resolve_name
from types import ModuleType

_PACKAGE = "gstools_rowcol"
_MOVED = {
    "fields.srf": {"SRF": ""},
    "fields.cond_srf": {"CondSRF": ""},
    "fields.indicator": {"SequentialIndicator": ""},
    "fields.simple_kriging": {"SimpleKriging": ".conditioning.simple_kriging"},
    "fields.rule": {"Rule": ".facies.rules.rule"},
    "fields.facies_job": {"Wells": ".facies.job"},
    "generators.facies_data": {"Labelled": ".facies.wells.placement"},
    "sampling": {},
    "sampling.facies": {},
    "sampling.facies.tree": {"Split": ".facies.rules.tree"},
    "sampling.facies.truncation": {"Truncation": ".facies.rules.thresholds"},
    "sampling.mesh": dict.fromkeys(["Grid", "Points", "Polar"], ".core.mesh"),
    "sampling.scale_mixture": {"Mixture": ".methods.rowcolumn.scale_mixture"},
}


def _find(homes: dict[str, str], name: str) -> type:
    if name not in homes:
        raise AttributeError(name)
    return resolve_name(f"{_PACKAGE}{homes[name]}:{name}")


def register_old_modules() -> None:
    """Let ``pickle.load`` find the classes under their former names."""
    for name, homes in _MOVED.items():
        module = sys.modules[f"{_PACKAGE}.{name}"] = ModuleType(f"{_PACKAGE}.{name}")
        vars(module)["__getattr__"] = partial(_find, homes)
