"""A mesh with its labels, called a layout, and the wrapping of results in xarray.

A template is a user's DataArray or Dataset whose coordinates give the mesh.
"""

import operator
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from ..core.mesh import Curved, Grid, Mesh, Points, Polar
from ..version import __version__
from .geography import Crs, crs_along

DataArray = xr.DataArray
Dataset = xr.Dataset


@dataclass(frozen=True)
class Layout:
    """A mesh, with the dims and coordinates that label an array on it."""

    mesh: Mesh
    dims: tuple[Hashable, ...]
    """The names of the dims, in the order of `shape`."""
    coords: Mapping[Any, Any]
    order: tuple[Hashable, ...] | None = None
    """The dims in the template's order, which results keep. None without a template."""
    attrs: Mapping[str, Any] = field(default_factory=dict)
    chunks: Mapping[Hashable, tuple[int, ...]] = field(default_factory=dict)
    """The lengths of the chunks along each dim, if the template is a dask array."""
    axes: tuple[Hashable, ...] = ()
    """The name of the template's coordinate for each of the model's axes."""
    stacked: Mapping[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)
    """The names of the levels of each dim that has a MultiIndex."""

    @cached_property
    def crs(self) -> Crs:
        return None if self.is_plain_grid else crs_along(self.coords, self.axes)

    def labels_along(self, axis: int) -> Any:
        """Return the coordinates along one of the model's axes, as they were given."""
        names = self.axes or [n for n in self.coords if n not in ("r", "phi")]
        coord = self.coords[names[axis]]
        return coord[1] if isinstance(coord, tuple) else coord

    @cached_property
    def is_plain_grid(self) -> bool:
        """Whether the mesh is a grid whose only labels are the numbers on its axes."""
        return isinstance(self.mesh, Grid) and all(
            map(operator.is_, self.coords.values(), self.mesh.given)
        )

    def has_axes(self, axes: object) -> bool:
        """Tell whether `axes` are NumPy arrays identical to the axes of the mesh.

        If so, a repeated call can reuse this layout without reading the axes again.
        """
        own = self.mesh.given
        if not (isinstance(axes, list | tuple) and len(axes) == len(own)):
            return False
        return all(
            type(new) is np.ndarray
            and (new.dtype, new.shape) == (old.dtype, old.shape)
            and new.tobytes() == old.tobytes()
            for new, old in zip(axes, own, strict=True)
        )

    @cached_property
    def indexed(self) -> tuple[dict[Hashable, Any], dict[Hashable, Any]]:
        """The coordinates of a plain grid as xarray's variables, and their indexes."""
        indexes = {
            dim: PandasIndex(pd.Index(x, name=dim, copy=False), dim, x.dtype)
            for dim, x in self.coords.items()
        }
        return {k: x.create_variables()[k] for k, x in indexes.items()}, indexes

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one labelled field. A polar or curved `mesh` is itself flat."""
        mesh = self.mesh
        if isinstance(mesh, Polar):
            return mesh.radii.size, mesh.angles.size
        return mesh.logical if isinstance(mesh, Curved) else mesh.shape


def plain_layout(
    mesh: Mesh, names: tuple[str, ...], times: Sequence[np.ndarray | None]
) -> Layout:
    """Return the layout of a mesh that came as bare coordinates, without a template.

    `times` holds the dates or durations of each axis that was given as such, and None
    for the others. Results are labelled with those dates, not with the mesh's numbers.
    """
    pairs = zip(mesh.given, times, strict=True)
    columns = zip(
        names, (x if t is None else t.flatten() for x, t in pairs), strict=True
    )
    if isinstance(mesh, Grid):
        return Layout(mesh, names, dict(columns))
    return Layout(mesh, ("point",), {name: ("point", x.copy()) for name, x in columns})


@dataclass(frozen=True)
class Record:
    """The attributes of a result, and the realizations that it holds."""

    attrs: Mapping[str, Any] = field(default_factory=dict)
    members: range | None = None
    """The realizations along the first dim, or None if there is no such dim."""
    member_coords: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Further coordinates with one value for each realization, by name."""

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.members is None else (len(self.members),)


def _on_plain_grid(layout: Layout, values: Any) -> xr.DataArray:
    """Wrap one field on a plain grid, with the indexes that the layout has cached.

    xarray's constructor copies the indexes deeply, and takes three times as long.
    """
    variables, indexes = layout.indexed
    field = xr.Variable(layout.dims, values.reshape(layout.shape))
    array = xr.Coordinates({**variables, "field": field}, indexes)["field"]
    del array.coords["field"]
    return array


def label(
    layout: Layout,
    values: Any,
    name: str,
    record: Record,
    components: Sequence[str] = (),
) -> xr.DataArray:
    """Wrap `values` ([realization], [component], *mesh shape) as a DataArray.

    The values are not copied.
    """
    attrs = {**record.attrs, **layout.attrs, "gstools_rowcol_version": __version__}
    is_single = not (record.shape or record.member_coords or components)
    if layout.is_plain_grid and is_single:
        array = _on_plain_grid(layout, values)
        array.name = name
        array.attrs = attrs
        return array
    leading: dict[str, Any] = {}
    if (members := record.members) is not None:
        leading["realization"] = np.arange(members.start, members.stop, members.step)
    coords = dict(layout.coords)
    for key, column in record.member_coords.items():
        coords[key] = (tuple(leading), column.reshape(record.shape))
    if components:
        leading["component"] = list(components)
    values = values.reshape(*map(len, leading.values()), *layout.shape)
    dims = *leading, *layout.dims
    array = xr.DataArray(values, {**coords, **leading}, dims, name, attrs)
    for levels in layout.stacked.values():
        array = array.set_xindex(list(levels))
    if values.dtype.kind == "f":  # So a GeoTIFF gets NaN as its code for no data.
        array.encoding["_FillValue"] = np.nan
    return array if layout.order is None else array.transpose(..., *layout.order)


def require_free_names(layout: Layout, names: Sequence[str], *, ensemble: bool) -> None:
    """Refuse variable `names` that clash with a dim or a coordinate of the result."""
    taken = {*layout.dims, *layout.coords, *(["realization"] if ensemble else [])}
    for name in taken.intersection(names):
        raise ValueError(
            f"The variable {name!r} has the name of a coordinate of the result, and a "
            "Dataset cannot hold both. Give the variable another name."
        )


def label_variables(
    layout: Layout, values: Mapping[str, Any], record: Record
) -> xr.Dataset:
    """Wrap one array for each variable as a Dataset, each labelled as by `label`."""
    first = label(layout, next(iter(values.values())), "first", record)
    shape = (*record.shape, *layout.shape)
    dims = first.dims
    dims = (*dims[: len(record.shape)], *layout.dims)
    variables = {
        name: xr.Variable(
            dims, array.reshape(shape), first.attrs, first.encoding
        ).transpose(*first.dims)
        for name, array in values.items()
    }
    attrs = {k: v for k, v in first.attrs.items() if k not in layout.attrs}
    return xr.Dataset(variables, first.coords, attrs)


def label_rows(
    columns: Mapping[str, Any], coords: Mapping[str, Any], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Wrap a table with one row for each datum."""
    variables, labels = (
        {name: ("datum", column) for name, column in each.items()}
        for each in (columns, coords)
    )
    attrs = {**attrs, "gstools_rowcol_version": __version__}
    return xr.Dataset(variables, labels, attrs)


def label_table(
    values: Any, name: str, coords: Mapping[str, Any], model: str
) -> xr.DataArray:
    """Wrap a table that describes a model, with one dim for each coordinate."""
    attrs = {"model": model, "gstools_rowcol_version": __version__}
    return xr.DataArray(values, dict(coords), tuple(coords), name, attrs)


def layout_state(layout: Layout) -> dict[str, Any]:
    """Return a layout as plain arrays and containers, which any release can read."""

    def plain(coord: Any) -> Any:
        if isinstance(coord, xr.Variable) and isinstance(coord.dtype, np.dtype):
            return coord.dims, coord.values, coord.attrs, coord.encoding
        return coord

    keys = ("given", "radii", "angles", "center", "logical")
    mesh = {key: value for key, value in vars(layout.mesh).items() if key in keys}
    coords = {name: plain(coord) for name, coord in layout.coords.items()}
    own = {each.name: getattr(layout, each.name) for each in fields(layout)}
    return {**own, "mesh": mesh, "coords": coords}


def layout_from(state: Mapping[str, Any]) -> Layout:
    """Rebuild a layout from the output of `layout_state`."""
    mesh = state["mesh"]
    kind: Any = Grid if isinstance(mesh["given"], tuple) else Points
    kind = Polar if "radii" in mesh else Curved if "logical" in mesh else kind
    return Layout(**{**state, "mesh": kind(**mesh)})
