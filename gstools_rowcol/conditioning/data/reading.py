"""The data of a kriging object, read afresh for each call."""

from dataclasses import dataclass

import gstools as gs
import numpy as np
from gstools.tools.misc import eval_func

from ...core.accuracy import warn_accuracy
from ...core.mesh import Floats, Ints, Mask, Mesh, Points
from ...labels.axes import check_latitudes
from ...labels.inputs import Term
from ...labels.layout import Layout
from ...labels.raster import Raster
from ...models.nonstationary import maps_in
from ...survey.normal_score import NormalScore, normal_spans
from ..own_kriging import overrides
from ..solvers.bounds import holds_the_drift, is_within_reach
from .checks import (
    warn_of_errors_in_data_units,
    warn_of_far_mean,
    warn_of_missing_codes,
)
from .conditioning_data import ConditioningData, require_no_normalizer
from .drift import DriftTerms
from .observations import Design, Observations, name_point
from .places import coarsest
from .supports.reading import Means


@dataclass(frozen=True, eq=False)
class _Table:
    """The data as the user gave them, in the last axis of each column."""

    points: Floats
    given: Floats
    errors: Floats
    exact: np.ndarray
    external: Floats
    limits: Floats
    rows: Ints
    entries: Ints

    def take(self, known: Mask) -> "_Table":
        return _Table(*(column[..., known] for column in vars(self).values()))


def _table_of(krige: gs.Krige) -> _Table:
    points = np.array(krige.cond_pos)
    given = np.array(krige.cond_val, np.float64)
    count = given.size
    errors = np.broadcast_to(krige.cond_err, count).astype(np.float64)
    external = np.reshape(krige.cond_ext_drift, (len(krige.cond_ext_drift), count))
    exact = np.full(count, bool(krige.exact))
    rows = entries = np.arange(count)
    limits = np.repeat([[-np.inf], [np.inf]], count, axis=1)
    sets = krige.sets if isinstance(krige, ConditioningData) else ()
    # Users may have put other points into the attributes.
    if sets and sum(each.rows.size for each in sets) == count:
        rows = np.hstack([each.rows for each in sets])
        firsts = np.cumsum([0, *(each.values.size for each in sets[:-1])])
        entries = rows + np.repeat(firsts, [each.rows.size for each in sets])
        exact = np.hstack([each.exact & ~each.is_mean for each in sets])
        for each, stop in zip(
            sets, np.cumsum([x.rows.size for x in sets]), strict=True
        ):
            if each.bounds is not None:
                limits[:, stop - each.rows.size : stop] = each.bounds[:, each.rows]
    return _Table(points, given, errors, exact, external, limits, rows, entries)


def _objection_to_spikes(krige: gs.Krige, drift: Floats, bounds: Floats) -> str | None:
    """Return why the data in a spike cannot be taken as bounds, if they cannot."""
    bounded = bounds[0] < bounds[1]
    if overrides(krige):
        return f"{krige.name} kriges in its own way. Use SRF.condition"
    if not is_within_reach(int(bounded.sum()), int((~bounded).sum())):
        return f"The {bounded.size:,} data are too many. Use up to 10,000"
    if not holds_the_drift(drift, bounded, bounds):
        return "They would leave the mean or the drift open. Use simple kriging"
    return None


def _normal_bounds(
    krige: gs.Krige, table: _Table, trend: Floats, drift: Floats
) -> tuple[Floats, np.ndarray]:
    """Return the least and greatest normal value of each datum, and the bounded."""
    stated = np.isnan(table.given) & np.isfinite(table.limits).any(axis=0)
    low, high = np.where(stated, table.limits, table.given) - trend
    bounds = np.array(
        [
            normal_spans(krige.normalizer, low)[0],
            normal_spans(krige.normalizer, high)[1],
        ]
    )
    spikes = ~stated & (bounds[0] < bounds[1])
    if spikes.any() and (
        objection := _objection_to_spikes(krige, np.nan_to_num(drift), bounds)
    ):
        warn_accuracy(
            f"{spikes.sum():,} data, such as {table.given[spikes][0]:g}, lie in a "
            "spike of NormalScore, and only bound their scores. Here each gets the "
            "spike's mean score, so it takes the wrong share of the field. "
            f"{objection}."
        )
        return bounds, stated
    return bounds, stated | spikes


_NORMALIZED_RULE = (
    "its normalized value must be finite, and one below a detection limit is given as "
    "NaN, with that limit as upper="
)


def _require_usable(table: _Table, *rules: tuple[Mask, str]) -> None:
    for bad, rule in rules:
        if bad.any():
            place = name_point(table.points[:, first := bad.argmax()])
            shown = f"{table.given[first]:g}"
            if np.isnan(table.given[first]):
                shown = "between {:g} and {:g}".format(*table.limits[:, first])
            raise ValueError(
                f"The datum {shown} at {place} cannot be used: {rule}. Correct it or "
                "drop it."
            )


def _has_one_sill(krige: gs.Krige) -> bool:
    """Tell whether the model's `sill` holds everywhere, with no map of the variance."""
    return "var" not in maps_in(krige.model)


def read_observations(
    krige: gs.Krige, layout: Layout | None, means: Means | None
) -> Observations:
    """Drop rows with a missing coordinate, as GSTools drops those without a value."""
    table = _table_of(krige)
    table = table.take(means.used if means else ~np.isnan(table.points).any(axis=0))
    points = table.points
    given = table.given
    count = table.given.size
    if count == 0 or len(points) != krige.dim:
        raise ValueError(
            f"There are {count} data with {len(points)} coordinate(s), and the model "
            f"has dim={krige.dim}. Give at least one datum, in the model's dim, to "
            "set_condition."
        )
    if krige.latlon:
        check_latitudes(points[0], "cond_pos")
    warn_of_missing_codes(given, "cond_val", np.sqrt(krige.model.sill))
    for name, rows in (("cond_pos", points), ("ext_drift at the data", table.external)):
        for row in rows:
            warn_of_missing_codes(row, name)
    supports = None
    errors = table.errors
    exact = table.exact
    if means:
        require_no_normalizer(krige.normalizer)
        supports = means.supports
        errors = np.where(exact & supports.reads_nodes, 0, errors)
        exact = exact & ~supports.reads_nodes
    read: Mesh = Points(supports.points if supports else points)

    def averaged(values: Floats) -> Floats:
        return supports.matrix @ values if supports else values

    def at_the_data(term: Term) -> Floats:
        term = term.beside(layout) if isinstance(term, Raster) and layout else term
        if not callable(term):
            return eval_func(term, points, krige.dim, broadcast=True)
        return averaged(eval_func(term, read.points().copy(), krige.dim))

    trend = at_the_data(krige.trend)
    mean = at_the_data(krige.mean)
    terms = DriftTerms.of(krige, read, table.external, layout)
    drift = averaged(terms(read.points(), np.arange(read.size)))
    values = krige.normalizer.normalize(given - trend) - mean
    bounds = np.array([values, values])
    bounded = np.zeros(count, bool)
    if isinstance(krige.normalizer, NormalScore) or np.isnan(given).any():
        bounds, bounded = _normal_bounds(krige, table, trend, drift)
        bounds -= mean
    empty = bounded & ((bounds[0] == np.inf) | (bounds[1] == -np.inf))
    _require_usable(
        table,
        (~np.isfinite(points).all(axis=0), "its coordinates must be finite"),
        (
            ~np.isfinite(np.broadcast_to(trend + mean, count)),
            "the mean and the trend must have a value there",
        ),
        (~np.isfinite(values) & ~bounded, _NORMALIZED_RULE),
        (empty, "the normalizer gives no value within its bounds"),
        (~np.isfinite(drift).all(axis=1), "its drift must be finite"),
        (~np.isfinite(errors) | (errors < 0), "its cond_err must be a variance >= 0"),
    )
    is_normalized = type(krige.normalizer) is not gs.normalizer.Normalizer
    if is_normalized and _has_one_sill(krige):
        name = krige.normalizer.name
        warn_of_errors_in_data_units(errors, values, krige.model.sill, name)
    rounding = coarsest([each.rounding for each in getattr(krige, "sets", ())])
    design = Design(points, errors, drift, exact, supports, rounding)
    columns = given, np.broadcast_to(mean, count), table.rows, table.entries
    if not bounded.any():
        return Observations(design, values, *columns)
    values = np.where(bounded, np.nan, values)
    return _telling(Observations(design, values, *columns, bounds))


def _telling(data: Observations) -> Observations:
    """Drop bounds that every value meets, such as lower=0 under a logarithm."""
    assert data.bounds is not None
    bounded = np.isnan(data.values)
    idle = bounded & np.isinf(data.bounds).all(axis=0)
    if idle.all():
        raise ValueError(
            f"The {idle.size} data have no value, and bounds that every value of the "
            "normalizer meets. Give narrower ones, or sample without conditioning."
        )
    if not holds_the_drift(data.design.drift, bounded, data.bounds):
        raise ValueError(
            "The values do not determine the mean or the drift, and the "
            f"{bounded.sum()} bounds hold it on one side only, so it could be "
            "anything. Add values, or leave out unbiased= and drift=."
        )
    return data.take(np.flatnonzero(~idle)) if idle.any() else data


def check_known_mean(
    krige: gs.Krige,
    data: Observations,
    rows: Mask | slice = slice(None),
    unit: float = 1.0,
    of: str = "",
) -> None:
    """Warn if the `rows` of one variable, in this `unit`, belie its known mean."""
    is_estimated = krige.unbiased or krige.drift_functions or len(krige.cond_ext_drift)
    if is_estimated or isinstance(krige.normalizer, NormalScore):  # That has its own.
        return
    if not _has_one_sill(krige):
        return
    residuals = data.values
    if data.bounds is not None:  # A bound counts by its end nearest the mean.
        residuals = np.where(np.isnan(residuals), np.clip(0, *data.bounds), residuals)
    variances = krige.model.sill + unit**2 * data.design.errors[rows]
    mean = float(data.means[rows].mean())
    warn_of_far_mean(unit * residuals[rows], variances, mean, of)
