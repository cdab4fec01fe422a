"""Reading an image as conditioning data: a DataArray with one datum in each entry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.memory import require_memory
from ..core.mesh import Floats, Grid, Ints
from .axes import ModelAxes
from .by_datum import ImageRows
from .coordinates import as_numbers
from .dates import times_of
from .decoding import as_xarray
from .geography import Crs
from .inputs import UserArray
from .layout import Layout
from .locating import with_scalar_axes
from .reading import at_every_node, prepared
from .template import template_layout

_BYTES_PER_ENTRY = 100
"""The memory that an image is assumed to need for each entry, once read as data."""


def is_image(given: Any, own: ModelAxes) -> bool:
    """Tell whether `given` is a DataArray or Dataset that has coordinates."""
    array = as_xarray(given, latlon=own.on_the_globe)
    return isinstance(array, xr.DataArray | xr.Dataset) and bool(array.coords)


@dataclass(frozen=True, eq=False)
class Image:
    """The entries of a DataArray, as a list of data.

    On a grid, the data run along ascending axes in the model's order, however the array
    was laid out.
    """

    layout: Layout
    """The mesh of the image, with its labels."""
    own: ModelAxes
    order: Ints
    """The flat index of each datum's node in that mesh."""
    values: Floats
    rows: ImageRows
    """The array's dims, and in the array's shape, the number of each entry's datum."""

    @property
    def points(self) -> Floats:
        return self.layout.mesh.points(self.order)

    @property
    def crs(self) -> Crs:
        return self.layout.crs

    def beside(self, given: UserArray, name: str) -> Floats:
        """Return each datum's value in another array, such as the errors."""
        if not hasattr(given, "dims") and np.shape(given) == self.rows[1].shape:
            given = np.ravel(given)  # The layout may have gained or lost dims of 1.
        return at_every_node(given, self.own, self.layout, name).ravel()[self.order]

    def cell_axes(self) -> tuple[Floats, ...]:
        """Return the image's sorted axes, for data that are means over its cells."""
        mesh = self.layout.mesh
        if not isinstance(mesh, Grid):
            raise ValueError(
                f"support='cell' needs one 1-D coordinate for each axis, and the image "
                f"has {self.layout.axes} over {self.layout.dims}. Use its own x and y, "
                "or give its cells as polygons."
            )
        axes = tuple(map(np.unique, mesh.axes))
        for name, axis, given in zip(self.own.names, axes, mesh.axes, strict=True):
            gaps = np.diff(axis)
            # Longitudes that cross the seam would make one cell of half the globe.
            jumps = (
                name == "lon"
                and gaps.size > 1
                and gaps.max() > max(90, 3 * np.median(gaps))
            )
            if axis.size < given.size or jumps:
                raise ValueError(
                    f"The image's {name} repeats or jumps, so its cells have no edges. "
                    "Give it coordinates that run one way, as with sortby() and % 360."
                )
        return axes


def read_image(given: Any, own: ModelAxes) -> Image:
    array = prepared(given, own, "The image")
    if isinstance(array, xr.Dataset):
        raise TypeError(
            f"The data are a Dataset of {[*array.data_vars]}. Pass one of its "
            "variables."
        )
    dims = array.dims
    shape = array.shape
    array = with_scalar_axes(array, own.names)
    layout = template_layout(array, own, None)
    if others := {
        d: n for d, n in array.sizes.items() if d not in layout.dims and n > 1
    }:
        raise ValueError(
            f"The image has the dims {others}, which run along none of the model's "
            f"axes {own.names}. Select one entry with isel()."
        )
    for axis, name in enumerate(layout.axes):  # Records the calendar of any dates.
        own.numbers(times_of(array[name]), axis, name, of_data=True)
    mesh = layout.mesh
    job = f"An image of shape {array.shape} as data"
    require_memory(_BYTES_PER_ENTRY * mesh.size, job, "Pass a window of it.")
    order = np.arange(mesh.size)
    if isinstance(mesh, Grid):
        ascending = np.ix_(*(np.argsort(x, kind="stable") for x in mesh.axes))
        order = order.reshape(mesh.shape)[ascending].ravel()
    entries = array.variable.transpose(*layout.dims, ...).values
    values = as_numbers(entries, "The image").astype(np.float64).ravel()
    rows = np.empty_like(order)
    rows[order] = np.arange(order.size)
    as_given = xr.Variable(layout.dims, rows.reshape(layout.shape)).set_dims(array.dims)
    image_rows = dims, as_given.values.reshape(shape)
    return Image(layout, own, order, values[order], image_rows)
