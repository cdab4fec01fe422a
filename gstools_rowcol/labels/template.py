"""The grid of a DataArray or Dataset, matched to a model's axes."""

from collections.abc import Hashable, Sequence

import xarray as xr

from ..core.mesh import Grid
from .coordinates import as_axis
from .inputs import Template
from .layout import Layout

_CF_AXIS = {"x": "X", "y": "Y", "z": "Z", "time": "T", "lon": "X", "lat": "Y"}
_WORDS = {
    "X": "x lon long longitude easting rlon grid_longitude projection_x_coordinate "
    "degrees_east degree_east degrees_e degree_e",
    "Y": "y lat latitude northing rlat grid_latitude projection_y_coordinate "
    "degrees_north degree_north degrees_n degree_n",
    "Z": "z depth height altitude elevation level lev",
    "T": "t time",
}
_AXIS_OF_WORD = {word: axis for axis, words in _WORDS.items() for word in words.split()}


def _cf_axis(coordinate: xr.DataArray) -> str | None:
    """Return X, Y, Z or T. CF attributes outrank the name."""
    attrs = coordinate.attrs
    if (axis := str(attrs.get("axis")).upper()) in _WORDS:
        return axis
    vertical = "z" if str(attrs.get("positive")).lower() in ("up", "down") else None
    words = (attrs.get("standard_name"), attrs.get("units"), vertical, coordinate.name)
    found = (_AXIS_OF_WORD.get(str(word).lower()) for word in words)
    return next(filter(None, found), None)


def is_axis(coordinate: xr.DataArray, name: str) -> bool:
    """Tell whether a coordinate runs along the model's axis `name`."""
    return _cf_axis(coordinate) == _CF_AXIS.get(name, "")


def _match(template: Template, names: Sequence[str]) -> list[Hashable]:
    """Return the coordinate for each of the model's axes."""
    dims = [template[dim] for dim in template.dims]
    lines = [coord for coord in template.coords.values() if coord.ndim == 1]
    # A dim that has values speaks for itself. Otherwise a coordinate along it may.
    indexed = [coord for coord in dims if coord.name in template.coords]
    matched = []
    for name in names:
        for candidates in (indexed, lines, dims):
            found = [c.name for c in candidates if is_axis(c, name)]
            if found:
                break
        if len(found) != 1:
            raise ValueError(
                f"The model has dim={len(names)}, and its axis {name!r} matches "
                f"{found or 'none'} of the template's dims {tuple(template.dims)}. "
                f"Name the dims for {', '.join(names)} in that order, as in "
                'axes=("a", "b"), or change dim: GSTools\' own models default to 3.'
            )
        matched.append(found[0])
    return matched


def _check_axes(template: Template, axes: Sequence[Hashable], count: int) -> None:
    for name in axes:
        if name in template.dims and name not in template.coords:
            raise ValueError(
                f"The template's dim {name!r} has no coordinate values, so its "
                f"spacing is unknown. Add them with assign_coords({name}=...)."
            )
        if name not in template.coords or template[name].ndim != 1:
            raise ValueError(
                f"axes names {name!r}, which is no 1-D coordinate of the template. "
                f"Choose from {tuple(template.dims)}, or pass 2-D coordinates to "
                "unstructured()."
            )
    if len(axes) != count or len({template[name].dims for name in axes}) != count:
        raise ValueError(
            f"axes={tuple(axes)} must run along {count} different dims, one for each "
            "axis of the model. For points along one dim, call unstructured()."
        )


def _grid_mapping(variables: Sequence[xr.DataArray]) -> str | None:
    names = {
        v.attrs.get("grid_mapping", v.encoding.get("grid_mapping")) for v in variables
    }
    names.discard(None)
    return names.pop() if len(names) == 1 else None


def template_layout(
    template: Template, names: Sequence[str], axes: Sequence[Hashable] | None
) -> Layout:
    if axes is None:
        axes = _match(template, names)
    axes = [axes] if isinstance(axes, str) else list(axes)
    _check_axes(template, axes, len(names))
    dims = tuple(template[name].dims[0] for name in axes)
    grid = Grid(tuple(as_axis(template[name].values, name) for name in axes))

    arrays = (
        template.data_vars.values() if isinstance(template, xr.Dataset) else [template]
    )
    on_grid = [array for array in arrays if set(dims) <= set(array.dims)]
    order = [dim for dim in (on_grid[0] if on_grid else template).dims if dim in dims]

    # A template may be cut from a result, and the new field is not that member.
    of_a_member = {"realization", "component", "category"}
    if any(array.attrs.get("mixture") == "randomized" for array in on_grid):
        of_a_member |= {"alpha1", "len_scale"}
    coords = {
        name: coord.variable.copy(deep=False)
        for name, coord in template.coords.items()
        if set(coord.dims) <= set(dims) and (coord.ndim or name not in of_a_member)
    }
    for coord in coords.values():  # The bounds stay behind, so no name may point there.
        coord.attrs.pop("bounds", None)
        coord.encoding.pop("bounds", None)
    mapping = _grid_mapping(on_grid)
    if mapping and isinstance(template, xr.Dataset):
        for name in mapping.replace(":", " ").split():
            if name in template.data_vars and template[name].ndim == 0:
                coords[name] = template[name].variable
    attrs = {"grid_mapping": mapping} if mapping else {}
    chunked = next((a.variable.chunksizes for a in on_grid if a.chunks), {})
    chunks = {dim: chunked[dim] for dim in dims if dim in chunked}
    return Layout(grid, dims, coords, tuple(order), attrs, chunks)
