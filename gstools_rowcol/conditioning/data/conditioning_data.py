"""The object that holds the data of `SRF.condition`, in place of a `gs.Krige`.

A `gs.Krige` cannot serve, since it would refuse a separable model. The functions here
take either kind of object as `krige`. The *prior* is what a field is before it has
data: its model, mean, normalizer and trend.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cache
from typing import Any, Self

import gstools as gs
import numpy as np
from gstools.field import Field

from ...core.mesh import Floats
from ...core.pickling import State, shallow_copy
from ...labels.axes import ModelAxes
from ...labels.dates import Clock
from ...labels.geography import crs_of, require_same_crs
from ...labels.inputs import Positions, UserArray, UserDrift
from ...labels.positions import read_points
from ...labels.raster import Raster, as_term
from .data_set import DataSet, read_errors, warn_of_infinite
from .drift import drift_of, polynomial, read_drift


def prior_of(field: Field) -> State:
    """Return the model, mean, normalizer and trend of a field, by name."""
    return {
        key: getattr(field, key) for key in ("model", "mean", "normalizer", "trend")
    }


def plain_terms(prior: State) -> State:
    """Return the prior with each `Raster` turned back into the user's DataArray."""
    return {k: v.array if isinstance(v, Raster) else v for k, v in prior.items()}


def _released_set(given: Sequence[Any], state: State) -> DataSet:
    """Return the data in a pickle of 0.2.0 or before: one set of values at points."""
    points, values, errors = given
    return DataSet(points, values, errors, state["exact"], state.get("crs"))


class ConditioningData(Field):
    """The prior, drift and data of a field, under the names of ``gstools.Krige``.

    It does no kriging itself. `sets` has one `DataSet` for each call of `condition`,
    and `cond_pos` and `cond_val` join the usable rows of all of them.
    """

    clock = Clock()  # For the pickles of 0.1.0.
    default_field_names = gs.Krige.default_field_names
    unbiased = False
    cond_ext_drift = np.empty(0)

    def __init__(
        self,
        prior: State,
        sets: Sequence[DataSet],
        clock: Clock,
        *,
        unbiased: bool = False,
        drift: UserDrift = None,
    ) -> None:
        """`clock` is the one that turned any dates in the `sets` into numbers."""
        self.clock = clock
        own = ModelAxes.of(prior["model"], clock)
        terms = {key: as_term(prior[key], own, key) for key in ("mean", "trend")}
        super().__init__(**{**prior, **terms})
        self._order, self.drift_maps = read_drift(drift, own)
        self.unbiased = bool(unbiased or self._order or self.drift_maps)
        self._adopt(sets)

    def _adopt(self, sets: Sequence[DataSet]) -> None:
        """Check the `sets` and keep them, and fill `cond_pos` and `cond_val`."""
        crs = next((each.crs for each in sets if each.crs), None)
        for each in sets:
            require_same_crs(each.crs, "the new data", crs, "the earlier ones")
        if any(each.has_means for each in sets):
            require_no_normalizer(self.normalizer)
        self.sets = tuple(sets)
        self.crs = crs
        self.cond_pos = np.hstack([each.points[:, each.rows] for each in sets])
        self.cond_val = np.hstack([each.values[each.rows] for each in sets])

    def set_condition(
        self,
        cond_pos: Positions | None = None,
        cond_val: UserArray | None = None,
        *,
        cond_err: UserArray | None = None,
    ) -> None:
        """Replace the positions, values or errors. Rows with NaN are dropped."""
        data, *others = sets_of(self)
        has_new = not (cond_pos is None and cond_val is None and cond_err is None)
        if has_new and (others or data.has_means or data.bounds is not None):
            raise ValueError(
                "These data hold bounds or means, or came from several calls of "
                "condition, and set_condition replaces one set of values at points. "
                "Call condition on the unconditional field again."
            )
        own = ModelAxes.of(self.model, self.clock)
        if cond_pos is not None:
            points = read_points(cond_pos, own, of_data=True).given
            crs = crs_of(cond_pos)
            data = replace(data, points=points, crs=crs, rounding=(), image=None)
        if cond_val is not None:
            data = replace(data, values=data.in_row_order(cond_val, own, "cond_val"))
            warn_of_infinite(data.values)
        if cond_err is not None:
            errors = read_errors(cond_err)
            if errors is not None:
                errors = data.in_row_order(cond_err, own, "cond_err")
            data = replace(data, errors=errors)
        self._adopt([data.checked(), *others])

    @property
    def drift_functions(self) -> list[Any]:
        return polynomial(self.dim, self._order)

    def _given_drift(self) -> list[Any]:
        """Return the terms of the drift as `condition` takes them."""
        maps = [f.array if isinstance(f, Raster) else f for f in self.drift_maps]
        return [*["linear", "quadratic"][: self._order], *maps]

    def arguments(self) -> State:
        """Return the present state as plain arguments, which `rebuilt` takes."""
        return {
            "prior": plain_terms(prior_of(self)),
            "sets": [
                {f.name: getattr(each, f.name) for f in fields(each)}
                for each in sets_of(self)
            ],
            "time_unit": self.clock.unit,
            "calendar": self.clock.calendar,
            "positions": None if self.pos is None else (self.pos, self.mesh_type),
            "unbiased": self.unbiased,
            "drift": self._given_drift(),
        }

    @classmethod
    def rebuilt(cls, state: State) -> Self:
        """Return the object for the `arguments` of this or an earlier release."""
        if "sets" in state:
            sets = [DataSet(**each) for each in state["sets"]]
        else:
            given = [state[key] for key in ("cond_pos", "cond_val", "cond_err")]
            sets = [_released_set(given, state)]
        clock = Clock(state.get("time_unit"), state.get("calendar"))
        kind = {key: state[key] for key in ("unbiased", "drift") if key in state}
        krige = cls(state["prior"], sets, clock, **kind)
        if positions := state.get("positions"):
            krige.set_pos(*positions)
        return krige

    def __setstate__(self, state: State) -> None:
        self.__dict__.update(state)
        if "sets" not in state:
            self._order = 0
            self.drift_maps = []
            self._adopt([_released_set(state["_given"], state)])

    @property
    def exact(self) -> bool:
        return all(each.exact for each in self.sets)

    @exact.setter
    def exact(self, exact: bool) -> None:
        self.sets = tuple(replace(each, exact=bool(exact)) for each in self.sets)

    @property
    def cond_err(self) -> float | Floats:
        nugget = self.model.nugget
        if all(each.errors is None and not each.has_means for each in self.sets):
            return nugget
        return np.hstack([each.variances(nugget) for each in self.sets])

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError(
            "This object only holds the data of a conditioned field. Call that field's "
            "kriging_mean() and kriging_variance()."
        )


def with_more_data(
    holder: Field, data: DataSet, clock: Clock, *, unbiased: bool, drift: UserDrift
) -> ConditioningData:
    """Return the prior, drift and any data of `holder`, with `data` and `drift` added.

    `holder` is an unconditional field, or the kriging object of a conditioned one.
    """
    sets = list[DataSet]()
    before = list[Any]()
    if isinstance(holder, ConditioningData | gs.Krige):
        sets = sets_of(holder)
        unbiased = unbiased or holder.unbiased
    if isinstance(holder, ConditioningData):
        before = holder._given_drift()
    elif isinstance(holder, gs.Krige):
        before = drift_of(holder, gets_constant=unbiased)
    drifts = [*before, *(drift if isinstance(drift, list | tuple) else [drift])]
    prior = prior_of(holder)
    data = data.aligned_with(sets, on_the_globe=holder.latlon)
    return ConditioningData(
        prior, [*sets, data], clock, unbiased=unbiased, drift=drifts
    )


def require_no_normalizer(normalizer: gs.normalizer.Normalizer) -> None:
    """Refuse a normalizer beside data that are means, which it would make nonlinear."""
    if type(normalizer) is not gs.normalizer.Normalizer:
        raise ValueError(
            f"The data hold means, and the field has the normalizer {normalizer.name}, "
            "under which a mean is no linear reading of the normal field. Leave the "
            "normalizer out, or give the data as values at points."
        )


def summary_of(krige: gs.Krige) -> State:
    """Return the facts about the data and the kind of kriging that a repr shows.

    A datum without a value has only bounds. "exact" tells whether any data are exact.
    """
    kind = "ordinary" if krige.unbiased else "simple"
    has_drift = getattr(krige, "drift_maps", None) or krige.drift_functions
    return {
        "data": np.size(krige.cond_val),
        "bounded": int(np.isnan(krige.cond_val).sum()),
        "kriging": "universal" if has_drift or len(krige.cond_ext_drift) else kind,
        "exact": any(each.exact for each in sets_of(krige)),
    }


@cache
def _model_with_a_vast_nugget() -> gs.CovModel:
    return gs.Nugget(nugget=1e300)


def _errors_are_the_nugget(krige: gs.Krige) -> bool:
    """Tell whether `cond_err` was given as "nugget", and not as a number.

    GSTools shows a number in both cases, and one may equal the nugget by chance. But
    only "nugget" changes when a copy gets another model.
    """
    probe = shallow_copy(krige)
    probe.model = _model_with_a_vast_nugget()
    return np.array_equal(probe.cond_err, probe.model.nugget)


def _with_rows(data: DataSet, points: Floats, values: Floats) -> DataSet:
    """Return the set with `points` and `values` in its usable rows.

    If they are there already, the result is the same object.
    """
    if np.array_equal(data.points[:, data.rows], points) and np.array_equal(
        data.values[data.rows], values, equal_nan=True
    ):
        return data
    all_points = data.points.copy()
    all_values = data.values.copy()
    all_points[:, data.rows] = points
    all_values[data.rows] = values
    return replace(data, points=all_points, values=all_values)


def sets_of(krige: gs.Krige) -> list[DataSet]:
    """Return the data of any kriging object, as `condition` would have read them."""
    # Users may have put other points or values into the attributes.
    points = np.array(krige.cond_pos)
    values = np.array(krige.cond_val)
    sets = krige.sets if isinstance(krige, ConditioningData) else ()
    ends = np.cumsum([each.rows.size for each in sets])
    if sets and points.shape == (krige.dim, ends[-1]) and values.size == ends[-1]:
        columns = np.hsplit(points, ends[:-1]), np.split(values, ends[:-1])
        return list(map(_with_rows, sets, *columns))
    is_nugget = _errors_are_the_nugget(krige)
    errors = None if is_nugget else np.array(krige.cond_err, float).ravel()
    return [DataSet(points, values, errors, bool(krige.exact))]
