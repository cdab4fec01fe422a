"""Splitting users' arguments and tables among the variables of a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.accuracy import warn


def _keys_of(given: Any) -> list[Any] | None:
    """Return the names in a dict, a Dataset, a table, a Series or a record array."""
    if isinstance(given, Mapping | pd.DataFrame | pd.Series):
        return list(given.keys())
    names = getattr(getattr(given, "dtype", None), "names", None)
    columns = names or getattr(given, "columns", None)
    return None if columns is None else list(columns)


def _require_known(keys: Sequence[Any], names: Sequence[str], argument: str) -> None:
    for key in keys:
        if key not in names:
            raise ValueError(
                f"{argument} has an entry for {key!r}, which is no variable of the "
                f"model. Use the names {list(names)}."
            )


def for_each(
    given: Any, names: Sequence[str], argument: str, default: Any
) -> list[Any]:
    """Return the value of an argument for each variable in `names`.

    An argument that is keyed by variable gives its entries, and the `default` where it
    has none. Any other argument serves all variables alike.
    """
    keys = _keys_of(given) or []
    if isinstance(given, Mapping):
        _require_known(keys, names, argument)
    elif not set(keys) & set(names):
        return [given] * len(names)
    elif set(keys) - set(names) and (missing := set(names) - set(keys)):
        warn(
            f"{argument} has no entry for {min(missing)!r}, which gets the default. "
            f"Its labels are {keys[:20]}. Rename one, or pass a dict."
        )
    return [given[name] if name in keys else default for name in names]


def is_named(given: Any, name: str) -> bool:
    """Tell whether an argument has an entry or a column for the variable `name`."""
    return name in (_keys_of(given) or ())


def _columns_of(table: Any, names: Sequence[str]) -> dict[str, Any]:
    """Return a table's column for each variable that has one."""
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if (keys := _keys_of(table)) is None:
        return dict(zip(names, _plain_columns(table, names), strict=True))
    missing = [name for name in names if name not in keys]
    if len(missing) == len(names):
        raise ValueError(
            f"The table has the columns {keys[:20]}, and none of the variables "
            f"{list(names)}. Give the two the same names."
        )
    if missing and (others := [key for key in keys if key not in names]):
        warn(
            f"The table has no column {missing[0]!r}, so it gives no data of that "
            f"variable. Its other columns are {others[:20]}. Rename one, or pass only "
            "the columns of variables."
        )
    return {name: table[name] for name in names if name in keys}


def _plain_columns(table: Any, names: Sequence[str]) -> list[Any]:
    """Split an array (variable, n) without names into the values of each variable."""
    shape = (
        np.shape(table) if hasattr(table, "shape") else np.array(table, object).shape
    )
    if len(shape) == 1 == len(names):
        return [table]
    if len(shape) != 2 or shape[0] != len(names):
        raise ValueError(
            f"The values have the shape {shape}, and no names. Give a table with the "
            f"columns {list(names)}, or one row for each of those: (variable, n)."
        )
    return list(table)


def data_by_variable(
    pos: Any, table: Any, names: Sequence[str]
) -> dict[str, tuple[Any, Any]]:
    """Return the pair (positions, values) of each variable that has data.

    Either all share `pos` and have a column in `table`, or `pos` maps each name to its
    own data. A DataArray holds both positions and values, and gives (array, None).
    """
    if table is not None:
        return {k: (pos, values) for k, values in _columns_of(table, names).items()}
    if not isinstance(pos, Mapping):
        return {}
    _require_known(list(pos), names, "The data")
    found = {}
    for name in (name for name in names if name in pos):
        if hasattr(entry := pos[name], "coords"):
            found[name] = entry, None
        elif isinstance(entry, tuple | list) and len(entry) == 2:
            found[name] = entry[0], entry[1]
        else:
            raise TypeError(
                f"The data of {name!r} are a {type(entry).__name__}. Give a pair "
                "(points, values), or a DataArray with coordinates."
            )
    return found
