"""The Dataset that `predict` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.mesh import Floats
from .layout import Layout, Record, label

_NAMES = ("estimate", "deviation", "quantiles", "exceedance")
_DIMS = ("variable", "quantile", "threshold")
_LONG_NAMES = (
    "expected value",
    "standard deviation",
    "value that is not exceeded with this probability",
    "probability of exceeding the threshold",
)


def for_a_prediction(layout: Layout) -> Layout:
    """Return the layout without labels that a prediction's own would replace.

    A slice of an earlier prediction has such labels. A dim or an axis is refused.
    """
    ours = {*_NAMES, *_DIMS}
    for name in ours.intersection([*layout.dims, *layout.axes]):
        raise ValueError(
            f"The mesh has an axis {name!r}, and the result of predict needs that name "
            "for itself. Rename the axis."
        )
    if ours.isdisjoint(layout.coords):
        return layout
    return replace(
        layout, coords={k: x for k, x in layout.coords.items() if k not in ours}
    )


def label_prediction(
    layout: Layout,
    values: Any,
    levels: tuple[Floats, Floats],
    variables: Sequence[str] | None,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Wrap `values` (variable, statistic, *shape) as a Dataset.

    The statistics are the estimate, the deviation, and then one for each of the
    `levels`, which are the quantiles and the thresholds. `variables` is None for a
    single one.
    """
    first = label(layout, values[0, 0], "estimate", Record(attrs))
    leading = () if variables is None else _DIMS[:1]
    coords: dict[str, Any] = {name: np.array(variables, object) for name in leading}
    values = values[0] if variables is None else values
    middle = 2 + levels[0].size
    rows: list[int | slice] = [0, 1, slice(2, middle), slice(middle, None)]
    own_dims = [(), (), _DIMS[1:2], _DIMS[2:]]
    coords |= {dim: x for dim, x in zip(_DIMS[1:], levels, strict=True) if x.size}
    arrays = {}
    for name, text, row, dims in zip(_NAMES, _LONG_NAMES, rows, own_dims, strict=True):
        if all(dim in coords for dim in dims):
            arrays[name] = xr.Variable(
                (*leading, *dims, *layout.dims),
                values[*[slice(None)] * len(leading), row],
                {"long_name": text, **first.attrs},
                {"_FillValue": np.nan},
            ).transpose(..., *first.dims)
    own = {k: x for k, x in first.attrs.items() if k not in layout.attrs}
    return xr.Dataset(arrays, first.coords, own).assign_coords(coords)
