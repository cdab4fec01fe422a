"""Warnings of data that can be used, but are hardly what the user meant."""

import gstools as gs
import numpy as np

from ...core.accuracy import warn
from ...core.mesh import Floats, Mesh, bounding_box, nearest_on_axis
from ...models.covariance import Covariance
from ...models.nonstationary import maps_in
from ...models.pointwise import kernel_of
from ...survey.normal_score import NormalScore
from .observations import Observations

# Common codes for a missing value, without their signs, and in ascending order.
_NINES = [99, 99.9, 99.99, 999, 999.25, 999.9, 999.99, 9999, 9999.9, 99999, 999999]
_OF_INTEGERS = [32767, 32768, 65535, 2**31]
_OF_FLOATS = [1e20, 1e21, 1e30, 1e31, 9.96921e36, 1.70141e38, 3.4028235e38]
_OF_FORMATS = _OF_INTEGERS + _OF_FLOATS
_MISSING_CODES = np.array(_NINES + _OF_FORMATS)
_FAR_MEAN = 5
"""In standard deviations. Even a single datum lies so far off once in a million."""
_VAST_ERROR = 4
"""In sills. A datum with this error variance lowers the variance by only a fifth."""


def is_missing_code(values: Floats) -> np.ndarray:
    """Mark the numbers that tables and rasters use for "no value"."""
    nearest = _MISSING_CODES[nearest_on_axis(_MISSING_CODES, np.abs(values))]
    return np.abs(np.abs(values) - nearest) <= 1e-6 * nearest


def warn_of_missing_codes(values: Floats, name: str, spread: float = 0.0) -> None:
    """Warn of numbers such as -999 that lie far outside the other `values`.

    `spread` is how far the values may be expected to vary, or 0 if that is unknown.
    """
    coded = is_missing_code(values)
    others = values[~coded & np.isfinite(values)]
    if not (coded.any() and others.size > (0 if spread else 2)):
        return
    low = others.min()
    high = others.max()
    margin = 5 * max(high - low, spread)
    far = values[coded & ((values < low - margin) | (values > high + margin))]
    # Among measurements that are never negative, a negative code need not lie far off.
    if spread and not far.size and low >= 0 and others.size >= 10:
        far = values[coded & (values < 0)]
    if far.size and margin:
        warn(
            f"{name} holds {far[0]:g} in {far.size} place(s), and its other values lie "
            f"from {low:g} to {high:g}. That looks like a code for a missing value, "
            "but is used as a number. Replace it with NaN, as by "
            f"na_values=[{far[0]:g}] in pandas.read_csv."
        )


def _has_one_sill(krige: gs.Krige) -> bool:
    """Tell whether the model's `sill` holds everywhere, with no map of the variance."""
    return "var" not in maps_in(krige.model)


def warn_of_far_mean(krige: gs.Krige, data: Observations, variable: int) -> None:
    """Warn if a variable's data lie, as a whole, far from its known mean."""
    is_estimated = krige.unbiased or krige.drift_functions or len(krige.cond_ext_drift)
    has_own_warning = isinstance(krige.normalizer, NormalScore)
    if is_estimated or has_own_warning or not _has_one_sill(krige):
        return
    rows = data.variables == variable
    unit = data.model.units[variable]
    residuals = data.values
    if data.bounds is not None:  # A bound counts by its end nearest the mean.
        residuals = np.where(np.isnan(residuals), np.clip(0, *data.bounds), residuals)
    residuals = unit * residuals[rows]
    offset = residuals.mean()
    deviation = np.sqrt(krige.model.sill + unit**2 * data.errors[rows].mean())
    if abs(offset) > max(_FAR_MEAN * deviation, residuals.std()) and deviation:
        mean = data.means[rows].mean()
        warn(
            f"The data{data.model.label(variable)} average {mean + offset:.4g}, after "
            f"any trend and normalizer, and the field has the mean {mean:.4g} and the "
            f"deviation {deviation:.3g}. Away from the data, simple kriging returns to "
            "that mean. Give the field its mean=, or estimate it with unbiased=True, "
            "as ordinary kriging does."
        )


def warn_of_errors_in_data_units(
    krige: gs.Krige, errors: Floats, values: Floats
) -> None:
    """Warn if `cond_err` seems to be in the data's units, and not in normalized ones.

    The sign is that the `errors` dwarf the variance of the normalized `values`.
    """
    if type(krige.normalizer) is gs.normalizer.Normalizer or not _has_one_sill(krige):
        return
    stated = errors[errors > 0]
    known = values[np.isfinite(values)]
    sill = krige.model.sill
    spread = max(sill, known.var() if known.size else 0.0)
    if stated.size and (usual := np.median(stated)) > _VAST_ERROR * spread:
        warn(
            f"cond_err is about {usual:.4g}, and the field has a variance of only "
            f"{sill:.3g} after {krige.normalizer.name}, so the data hardly count. "
            "cond_err is a variance in those normalized units. Multiply one in the "
            "data's units by normalizer.derivative(values)**2, which under LogNormal "
            "is 1 / values**2."
        )


def warn_if_scrambled(points: Floats) -> None:
    """Warn if the user gave points as (n, dim), and GSTools reshaped them to (dim, n).

    Each row then mixes the axes, which shows if the axes have different ranges.
    """
    dim, count = points.shape
    meant = points.reshape(count, dim).T
    if dim > 1 and count > dim and meant.var(axis=1).all() and points.var(axis=1).all():
        # The log likelihood ratio of the two readings, for normal coordinates.
        evidence = count / 2 * np.log(points.var(axis=1) / meant.var(axis=1)).sum()
        if evidence > 8:
            warn(
                "The data of the kriging object look scrambled: they span "
                f"{_extent(points)}, and read as an array ({count}, {dim}) they span "
                f"{_extent(meant)}. GSTools takes cond_pos as (dim, n), and reshapes "
                "any other. Pass the transpose, points.T."
            )


def _extent(columns: Floats | tuple[Floats, ...]) -> str:
    return " x ".join(f"[{np.nanmin(x):.7g}, {np.nanmax(x):.7g}]" for x in columns)


def warn_if_out_of_reach(covariance: Covariance, points: Floats, mesh: Mesh) -> None:
    """Warn if no datum correlates with the box that holds the mesh."""
    low, high = bounding_box(mesh).T[..., None]
    if covariance.on_the_globe:
        points = points.copy()
        start = (low[1] + high[1]) / 2 - 180
        points[1] = start + (points[1] - start) % 360
    closest = np.clip(points, low, high)
    if (closest == points).all(axis=0).any() or not covariance.variance:
        return
    kernel = kernel_of(covariance.typical, points.mean(axis=1))
    reach = min(kernel.reach(1e-3 * kernel.variance), 1e3 * kernel.length)
    if covariance.warp:
        gaps = kernel.places(points) - kernel.places(closest)
        near = np.linalg.norm(gaps, axis=1) <= reach
    else:
        widths = np.linalg.norm(np.linalg.inv(kernel.unit_steps), axis=0)[:, None]
        near = (np.abs(points - closest) <= reach * widths).all(axis=0)
    if not near.any():
        warn(
            "No datum is within reach of the mesh, so the field does not show them. "
            f"The data span {_extent(points)}, the mesh spans {_extent(mesh.given)}, "
            f"and the model's length scale is {covariance.len_scale:g}. Check that all "
            "three have one unit and one coordinate system, and that the axes are in "
            "the same order."
        )
