"""The data of a kriging object, read afresh for each call."""

import gstools as gs
import numpy as np
from gstools.tools.misc import eval_func

from ..core.mesh import Points
from ..labels.axes import check_latitudes
from ..labels.layout import Layout
from ..labels.raster import Raster
from .data_checks import warn_of_missing_codes
from .design import Design, Observations
from .drift import DriftTerms
from .kriging import name_point


def read_observations(krige: gs.Krige, layout: Layout) -> Observations:
    """Drop rows with a missing coordinate, as GSTools drops those without a value."""
    points = np.array(krige.cond_pos)
    known = ~np.isnan(points).any(axis=0)
    points, given, count = points[:, known], krige.cond_val[known], int(known.sum())
    if count == 0 or len(points) != krige.dim:
        raise ValueError(
            f"There are {count} data with {len(points)} coordinate(s), and the model "
            f"has dim={krige.dim}. Give at least one datum, in the model's dim, to "
            "set_condition."
        )
    if krige.latlon:
        check_latitudes(points[0], "cond_pos")
    external = np.reshape(krige.cond_ext_drift, (-1, known.size))[:, known]
    warn_of_missing_codes(given, "cond_val", np.sqrt(krige.model.sill))
    for name, rows in (("cond_pos", points), ("ext_drift at the data", external)):
        for row in rows:
            warn_of_missing_codes(row, name)
    trend, mean = (
        eval_func(
            term.beside(layout) if isinstance(term, Raster) else term,
            points.copy(),
            krige.dim,
            broadcast=True,
        )
        for term in (krige.trend, krige.mean)
    )
    values = krige.normalizer.normalize(given - trend) - mean
    centre = points.mean(axis=1, keepdims=True)
    drift = DriftTerms.of(krige, centre, Points(points), external)(
        points, np.arange(count)
    )
    errors = np.broadcast_to(krige.cond_err, known.shape)[known].astype(np.float64)
    has_mean = np.isfinite(np.broadcast_to(trend + mean, count))
    for bad, rule in (
        (~np.isfinite(points).all(axis=0), "its coordinates must be finite"),
        (~has_mean, "the mean and the trend must have a value there"),
        (~np.isfinite(values), "its normalized value must be finite"),
        (~np.isfinite(drift).all(axis=1), "its drift must be finite"),
        (~np.isfinite(errors) | (errors < 0), "its cond_err must be a variance >= 0"),
    ):
        if bad.any():
            place = name_point(points[:, first := bad.argmax()])
            raise ValueError(
                f"The datum {given[first]:g} at {place} "
                f"cannot be used: {rule}. Correct it or drop it."
            )
    return Observations(Design(points, errors, drift, bool(krige.exact)), values, given)
