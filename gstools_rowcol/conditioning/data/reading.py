"""From the data of one variable, as the user gave them, to rows of the observations.

A value z becomes normalizer(z - trend) - mean, and a bound goes the same way. The data
are read afresh for each call, since users may change them in between.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import gstools as gs
import numpy as np
from gstools.tools.misc import eval_func

from ...core.accuracy import warn_accuracy
from ...core.mesh import Floats, Ints, Mask, Points
from ...labels.axes import check_latitudes
from ...labels.inputs import Term
from ...labels.layout import Layout
from ...labels.raster import Raster
from ...survey.normal_score import NormalScore, normal_spans
from ..model import KrigingModel
from ..own_kriging import overrides
from ..solvers.bounds import holds_the_drift, is_within_reach
from .checks import warn_of_errors_in_data_units, warn_of_missing_codes
from .conditioning_data import require_no_normalizer
from .data_set import DataSet
from .drift import DriftTerms
from .observations import Observations, name_point
from .places import coarsest
from .supports.reading import Discretization
from .supports.supports import Supports

_NORMALIZED_RULE = (
    "its normalized value must be finite, and one below a detection limit is given as "
    "NaN, with that limit as upper="
)


@dataclass(frozen=True, eq=False)
class _Columns:
    """The usable rows of all the sets of one variable. The last axis is the datum.

    The fields that `Observations` has too mean the same as there.
    """

    points: Floats
    given: Floats
    limits: Floats
    """(2, n), the bounds in the user's units, infinite where there is none."""
    errors: Floats
    has_nugget: np.ndarray
    exact: np.ndarray
    tables: Ints
    rows: Ints
    entries: Ints

    @classmethod
    def of(cls, data: DataSet, table: int, first_entry: int) -> "_Columns":
        rows = data.rows
        no_limits = np.repeat([[-np.inf], [np.inf]], rows.size, axis=1)
        return cls(
            data.points[:, rows],
            data.values[rows],
            no_limits if data.bounds is None else data.bounds[:, rows],
            data.variances(nugget=0.0),
            np.full(rows.size, data.errors is None),
            np.full(rows.size, data.exact),
            np.full(rows.size, table),
            rows,
            first_entry + rows,
        )

    @classmethod
    def of_all(
        cls, sets: Sequence[DataSet], tables: Sequence[int], used: np.ndarray
    ) -> "_Columns":
        """Join the usable rows of the sets, and keep the rows that `used` marks."""
        if len(sets) == 1 and used.all():  # Joining would slow a small call down.
            return cls.of(sets[0], tables[0], 0)
        firsts = np.cumsum([0, *(each.values.size for each in sets)])
        parts = [vars(each).values() for each in map(cls.of, sets, tables, firsts)]
        columns = [np.hstack(each) for each in zip(*parts, strict=True)]
        return cls(*(columns if used.all() else (x[..., used] for x in columns)))


def _check_numbers(krige: gs.Krige, columns: _Columns, external: Floats) -> None:
    """Refuse impossible coordinates, and warn of codes for missing values."""
    points = columns.points
    if not columns.given.size or len(points) != krige.dim:
        raise ValueError(
            f"There are {columns.given.size} data with {len(points)} coordinate(s), "
            f"and the model has dim={krige.dim}. Give at least one datum, in the "
            "model's dim, to set_condition."
        )
    if krige.latlon:
        check_latitudes(points[0], "cond_pos")
    warn_of_missing_codes(columns.given, "cond_val", np.sqrt(krige.model.sill))
    for name, rows in (("cond_pos", points), ("ext_drift at the data", external)):
        for row in rows:
            warn_of_missing_codes(row, name)


def _averaged(term: Term, supports: Supports, layout: Layout | None) -> Floats:
    """Return the mean of a trend, or of the field's mean, over each support."""
    term = term.beside(layout) if isinstance(term, Raster) and layout else term
    points = supports.points
    if not callable(term):
        return eval_func(term, points, len(points), broadcast=True)
    return supports.average(eval_func(term, points.copy(), len(points)))


def _objection_to_spikes(krige: gs.Krige, drift: Floats, bounds: Floats) -> str | None:
    """Return why the data in a spike cannot be taken as bounds, or None if they can.

    A spike is a value that many data share, so that its normal score is an interval.
    """
    bounded = bounds[0] < bounds[1]
    if overrides(krige):
        return f"{krige.name} kriges in its own way. Use SRF.condition"
    if not is_within_reach(int(bounded.sum()), int((~bounded).sum())):
        return f"The {bounded.size:,} data are too many. Use up to 10,000"
    if not holds_the_drift(drift, bounded, bounds):
        return "They would leave the mean or the drift open. Use simple kriging"
    return None


def _normal_bounds(
    krige: gs.Krige, columns: _Columns, trend: Floats, drift: Floats
) -> tuple[Floats, np.ndarray]:
    """Return the bounds (2, n) on the normalized data, and a mask of the bounded data.

    Those are the data with the user's bounds, and the values in a spike of
    `NormalScore`, such as dry gauges, whose scores are known only to an interval.
    """
    given = columns.given
    stated = np.isnan(given) & np.isfinite(columns.limits).any(axis=0)
    low, high = np.where(stated, columns.limits, given) - trend
    normalizer = krige.normalizer
    bounds = np.array(
        [normal_spans(normalizer, low)[0], normal_spans(normalizer, high)[1]]
    )
    spikes = ~stated & (bounds[0] < bounds[1])
    if spikes.any() and (
        objection := _objection_to_spikes(krige, np.nan_to_num(drift), bounds)
    ):
        warn_accuracy(
            f"{spikes.sum():,} data, such as {given[spikes][0]:g}, lie in a "
            "spike of NormalScore, and only bound their scores. Here each gets the "
            "spike's mean score, so it takes the wrong share of the field. "
            f"{objection}."
        )
        return bounds, stated
    return bounds, stated | spikes


def _require_usable(columns: _Columns, *rules: tuple[Mask, str]) -> None:
    """Raise for the first datum that breaks one of the `rules`.

    A rule is a mask of the data that break it, and its words for the message.
    """
    for bad, rule in rules:
        if bad.any():
            place = name_point(columns.points[:, first := bad.argmax()])
            shown = f"{columns.given[first]:g}"
            if np.isnan(columns.given[first]):
                shown = "between {:g} and {:g}".format(*columns.limits[:, first])
            raise ValueError(
                f"The datum {shown} at {place} cannot be used: {rule}. Correct it or "
                "drop it."
            )


def _without_idle_bounds(data: Observations) -> Observations:
    """Drop bounds that every value meets, such as lower=0 under a logarithm.

    Raise if no data are left, or if they leave the mean or the drift undetermined.
    """
    if data.bounds is None:
        return data
    bounded = np.isnan(data.values)
    idle = bounded & np.isinf(data.bounds).all(axis=0)
    if idle.all():
        raise ValueError(
            f"The {idle.size} data have no value, and bounds that every value of the "
            "normalizer meets. Give narrower ones, or sample without conditioning."
        )
    if not holds_the_drift(data.drift, bounded, data.bounds):
        raise ValueError(
            "The values do not determine the mean or the drift, and the "
            f"{bounded.sum()} bounds hold it on one side only, so it could be "
            "anything. Add values, or leave out unbiased= and drift=."
        )
    return data.take(np.flatnonzero(~idle)) if idle.any() else data


def read_variable(
    krige: gs.Krige,
    variable: int,
    model: KrigingModel,
    layout: Layout | None,
    by_structure: Sequence[Discretization],
    tables: Sequence[int],
) -> Observations:
    """Return the observations of one variable, whose data `krige` holds.

    `by_structure` has the variable's supports under each structure of the model, and
    `tables` has the number of the user's table behind each of its sets of data.
    """
    sets = by_structure[0].sets
    supports = by_structure[0].supports
    columns = _Columns.of_all(sets, tables, by_structure[0].used)
    count = columns.given.size
    layers = [np.ravel(layer)[columns.entries] for layer in krige.cond_ext_drift]
    external = np.reshape(layers, (len(layers), count))
    _check_numbers(krige, columns, external)
    if supports.is_mean.any():
        require_no_normalizer(krige.normalizer)

    trend = _averaged(krige.trend, supports, layout)
    mean = _averaged(krige.mean, supports, layout)
    terms = DriftTerms.of(krige, Points(supports.points), external, layout)
    drift = supports.average(terms(supports.points, np.arange(supports.weights.size)))
    values = krige.normalizer.normalize(columns.given - trend) - mean
    bounds = np.array([values, values])
    bounded = np.zeros(count, bool)
    if isinstance(krige.normalizer, NormalScore) or np.isnan(columns.given).any():
        bounds, bounded = _normal_bounds(krige, columns, trend, drift)
        bounds -= mean
    errors = columns.errors
    empty = bounded & ((bounds[0] == np.inf) | (bounds[1] == -np.inf))
    _require_usable(
        columns,
        (~np.isfinite(columns.points).all(axis=0), "its coordinates must be finite"),
        (
            ~np.isfinite(np.broadcast_to(trend + mean, count)),
            "the mean and the trend must have a value there",
        ),
        (~np.isfinite(values) & ~bounded, _NORMALIZED_RULE),
        (empty, "the normalizer gives no value within its bounds"),
        (~np.isfinite(drift).all(axis=1), "its drift must be finite"),
        (~np.isfinite(errors) | (errors < 0), "its cond_err must be a variance >= 0"),
    )
    warn_of_errors_in_data_units(krige, errors, values)

    unit = model.units[variable]
    has_nugget = columns.has_nugget & ~supports.is_mean
    data = Observations(
        model,
        columns.points,
        [each.supports for each in by_structure],
        variables=np.full(count, variable),
        values=np.where(bounded, np.nan, values) / unit,
        bounds=bounds / unit if bounded.any() else None,
        errors=errors / unit**2,
        has_nugget=has_nugget,
        exact=columns.exact & has_nugget,
        drift=drift,
        drift_variables=np.full(drift.shape[1], variable),
        given=columns.given,
        means=np.broadcast_to(mean, count),
        tables=columns.tables,
        rows=columns.rows,
        entries=columns.entries,
        rounding=coarsest([each.rounding for each in sets]),
    )
    return _without_idle_bounds(data)
