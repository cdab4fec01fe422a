"""The mean, normalizer, trend and data of each variable of a `MultiSRF`.

They live in one *holder* for each variable: a plain GSTools `Field`, or a
`ConditioningData` once the variable has data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np
from gstools.field import Field

from ..conditioning.data.conditioning_data import ConditioningData, with_more_data
from ..conditioning.data.data_set import DataSet, read_data_set
from ..core.pickling import State
from ..labels.axes import ModelAxes
from ..labels.geography import require_same_crs
from ..labels.raster import as_term
from ..labels.variables import data_by_variable, for_each, is_named

PRIOR = {"mean": 0.0, "normalizer": None, "trend": None}
_DEFAULTS = {
    "cond_err": "nugget",
    "exact": False,
    "unbiased": False,
    **dict.fromkeys(["lower", "upper", "support", "drift"]),
}


def holder_of(name: str, model: gs.CovModel, prior: State, own: ModelAxes) -> Field:
    """Return the holder of a variable without data, from its `prior` terms."""
    terms: State = {key: as_term(prior[key], own, key) for key in ("mean", "trend")}
    for key, term in terms.items():
        if not callable(term) and np.size(term) > 1:
            raise ValueError(
                f"{key}={term} has several values. Give one number or function for all "
                f"the variables, or a dict such as {{{name!r}: 1.0}}."
            )
    return Field(model, normalizer=prior["normalizer"], **terms)


def _sets_in(holder: Field) -> Sequence[DataSet]:
    return holder.sets if isinstance(holder, ConditioningData) else ()


def with_data(
    holders: Sequence[Field],
    names: Sequence[str],
    own: ModelAxes,
    given: tuple[Any, Any],
    options: State,
) -> list[Field]:
    """Return new holders that also have the data of one call of `condition`.

    `given` is that call's `cond_pos` and `cond_val`, and `options` its other arguments.
    """
    each = {k: for_each(options[k], names, k, _DEFAULTS[k]) for k in _DEFAULTS}
    found = data_by_variable(*given, names)
    pos = given[0]
    out = list(holders)
    calendar = own.clock.calendar
    earlier = [x.call or 0 for holder in holders for x in _sets_in(holder)]
    call = 1 + max(earlier, default=0)
    for i, name in enumerate(names):
        mine = {key: values[i] for key, values in each.items()}
        bounds = mine["lower"], mine["upper"]
        # With a table, a bound that names no variable holds for its columns alone.
        is_bounded = any(
            mine[side] is not None and (not found or is_named(options[side], name))
            for side in ("lower", "upper")
        )
        if name not in found and (isinstance(pos, Mapping) or not is_bounded):
            continue
        points, values = found.get(name, (pos, None))
        try:
            data = read_data_set(
                points,
                values,
                mine["cond_err"],
                own,
                exact=mine["exact"],
                bounds=bounds,
                support=mine["support"],
            )
            own.clock.require_calendar(calendar)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name!r}: {error}") from None
        calendar = own.clock.calendar
        if data.rows.size:
            others = [x for other in out[:i] + out[i + 1 :] for x in _sets_in(other)]
            data = replace(data, call=call).aligned_with(
                others, on_the_globe=own.on_the_globe
            )
            kind = {key: mine[key] for key in ("unbiased", "drift")}
            out[i] = with_more_data(holders[i], data, own.clock, **kind)
    if all(new is old for new, old in zip(out, holders, strict=True)):
        raise ValueError(
            f"There is no datum of {list(names)}. Pass the points and a table with "
            "those columns, or a dict of (points, values) or DataArrays by variable."
        )
    for i, name in enumerate(names):
        for key in ("unbiased", "drift"):
            is_set = each[key][i] is not None and each[key][i] is not False
            if out[i] is holders[i] and is_set and is_named(options[key], name):
                raise ValueError(
                    f"{key}= names {name!r}, which has no data in this call. Give it "
                    "in the call that has them."
                )
    _require_one_crs(out, names)
    return out


def _require_one_crs(holders: Sequence[Field], names: Sequence[str]) -> None:
    """Refuse variables whose data lie in different coordinate systems."""
    located = [
        (holder.crs, f"the data of {name!r}")
        for holder, name in zip(holders, names, strict=True)
        if isinstance(holder, ConditioningData) and holder.crs
    ]
    for other in located[1:]:
        require_same_crs(*other, *located[0])
