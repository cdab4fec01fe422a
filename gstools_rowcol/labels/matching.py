"""Matching the coordinates of an xarray object to the axes of a model.

Coordinates are recognized by their CF attributes and their names, never by position. A
template is a user's DataArray or Dataset whose coordinates give the mesh.
"""

import re
from collections.abc import Collection, Hashable, Sequence

import xarray as xr

from .inputs import Template

_CF_AXIS = {"x": "X", "y": "Y", "z": "Z", "time": "T", "lon": "X", "lat": "Y"}
_WORDS = {
    "X": "x lon long longitude easting rlon grid_longitude projection_x_coordinate "
    "degrees_east degree_east degrees_e degree_e",
    "Y": "y lat latitude northing rlat grid_latitude projection_y_coordinate "
    "degrees_north degree_north degrees_n degree_n",
    "Z": "z depth height altitude elevation level lev",
    "T": "t time",
}
"""For each CF axis, the names, standard names and units that identify it."""
_AXIS_OF_WORD = {word: axis for axis, words in _WORDS.items() for word in words.split()}


_PARTS_OF_NAMES = {
    "lat": "lat lats latitude xlat tlat geolat",
    "lon": "lon lons long longitude xlong tlong geolon",
    "x": "x xc easting lon longitude xlong",
    "y": "y yc northing lat latitude xlat",
    "z": "z zc depth height altitude elevation",
    "time": "time times xtime date",
}
"""For each model axis, the words that suggest it in a longer name, as in nav_lon."""
_LENGTHS = re.compile(
    r"k?m|(kilo)?met(er|re)s?|ft|feet|foot|us_survey_foot", re.IGNORECASE
)


def _cf_axis(coordinate: xr.DataArray) -> str | None:
    """Return a coordinate's CF axis, X, Y, Z or T. Attributes outrank its name."""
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


def _is_length(coordinate: xr.DataArray) -> bool:
    """Tell whether a coordinate has a unit of length, or is marked as projected."""
    attrs = coordinate.attrs
    units = str(attrs.get("units")).strip()
    name = str(attrs.get("standard_name"))
    return bool(_LENGTHS.fullmatch(units)) or name.startswith("projection_")


def _is_marked_as(coordinate: xr.DataArray, name: str) -> bool:
    """Tell whether CF attributes make a coordinate a true latitude or longitude."""
    standard, side = {"lat": ("latitude", "n(orth)?"), "lon": ("longitude", "e(ast)?")}[
        name
    ]
    units = str(coordinate.attrs.get("units")).lower()
    return coordinate.attrs.get("standard_name") == standard or bool(
        re.fullmatch(f"degrees?_?{side}", units)
    )


def _is_named_as(coordinate: xr.DataArray, name: str) -> bool:
    """Tell whether a coordinate's name suggests an axis, as XLAT or nav_lon do."""
    words = re.split(r"[^a-z]+", str(coordinate.name).lower())
    return bool(set(words) & set(_PARTS_OF_NAMES.get(name, "").split()))


def is_true_degrees(coordinate: xr.DataArray) -> bool:
    """Tell a true latitude or longitude from a projected or rotated coordinate."""
    return not (is_rotated(coordinate) or _is_length(coordinate)) and any(
        _is_marked_as(coordinate, name) or _is_named_as(coordinate, name)
        for name in ("lat", "lon")
    )


def is_rotated(coordinate: xr.DataArray) -> bool:
    """Tell whether a coordinate is a latitude or longitude about a rotated pole."""
    words = {str(coordinate.name).lower(), str(coordinate.attrs.get("standard_name"))}
    return bool(words & {"rlat", "rlon", "grid_latitude", "grid_longitude"})


def _is_bounds(coordinate: xr.DataArray) -> bool:
    """Tell whether a coordinate is named as the edges or corners of cells."""
    return bool(re.search("bnds|bounds|vertices|_b$", str(coordinate.name).lower()))


def _candidates(template: Template, name: str) -> list[list[xr.DataArray]]:
    """Return groups of coordinates that may run along an axis, the likeliest first."""
    coords = [coord for coord in template.coords.values() if coord.ndim]
    dims = [template[dim] for dim in template.dims]
    # A dim's own coordinate ranks first, then other 1-D coordinates, then the rest.
    indexed = [coord for coord in dims if coord.name in template.coords]
    lines = [coord for coord in coords if coord.ndim == 1]
    groups = [
        [c for c in group if is_axis(c, name)] for group in (indexed, lines, coords)
    ]
    named = [coord for coord in coords if _is_named_as(coord, name)]
    named = [coord for coord in named if not _is_bounds(coord)]
    if name in ("lat", "lon"):
        data = template.data_vars.values() if isinstance(template, xr.Dataset) else ()
        held = [v for v in data if v.ndim and not _is_bounds(v)]
        marked = [c for c in coords if _is_marked_as(c, name) and not _is_bounds(c)]
        marked_data = [v for v in held if _is_marked_as(v, name)]
        named_data = [
            v for v in held if str(v.name).lower() in _PARTS_OF_NAMES[name].split()
        ]
        groups = [
            [c for c in group if c.name in template.dims] or group
            for group in (marked, named, marked_data, named_data)
        ] + groups
    return [*groups, named, [coord for coord in dims if is_axis(coord, name)]]


def has_axes(template: Template, names: Sequence[str]) -> bool:
    """Tell whether `match_axes` finds a coordinate for each of the model's axes."""
    return all(
        len(next(filter(None, _candidates(template, x)), [])) == 1 for x in names
    )


def match_axes(template: Template, names: Sequence[str]) -> list[Hashable]:
    """Return the name of the template's coordinate for each of the model's axes."""
    matched = []
    for name in names:
        found = [c.name for c in next(filter(None, _candidates(template, name)), [])]
        if len(found) != 1:
            raise ValueError(
                f"The model has dim={len(names)}, and its axis {name!r} matches "
                f"{found or 'none'} of the template's coordinates and dims "
                f"{tuple(template.dims)}. Name those for {', '.join(names)} in that "
                "order, as in "
                'axes=("a", "b"), or change dim: GSTools\' own models default to 3.'
            )
        matched.append(found[0])
    return matched


def matching_coordinates(
    array: xr.DataArray,
    names: Sequence[str],
    of_the_mesh: Sequence[Hashable],
    passed_over: Collection[Hashable],
) -> dict[int, list[Hashable]]:
    """Return, for each of the model's axes, the array's coordinates that best match it.

    `names` are the model's axes, and `of_the_mesh` the mesh's coordinates for them,
    whose names are preferred. Coordinates in `passed_over` are never matched. An axis
    without a match is left out.
    """
    present = [key for key, coord in array.coords.items() if coord.ndim]
    present = [key for key in present if key not in passed_over]
    found: dict[int, list[Hashable]] = {}
    for axis, name in enumerate(names):
        alike = [key for key in of_the_mesh[axis : axis + 1] if key in present]
        if alike and not (name in ("lat", "lon") and _is_length(array[alike[0]])):
            found[axis] = alike
            continue
        taken = set(of_the_mesh).union(*found.values()) - set(alike)
        groups = (
            [c.name for c in group if c.name in present and c.name not in taken]
            for group in _candidates(array, name)
        )
        if matches := next(filter(None, groups), []):
            found[axis] = matches
    return found


def check_axes(
    template: Template, axes: Sequence[Hashable], names: Sequence[str]
) -> None:
    """Require `axes` to name one usable coordinate for each model axis in `names`."""
    is_dataset = isinstance(template, xr.Dataset)
    variables = template.variables if is_dataset else template.coords
    for name in axes:
        if name in template.dims and name not in variables:
            raise ValueError(
                f"The template's dim {name!r} has no coordinate values, so its spacing "
                f"is unknown. Add its real coordinates with assign_coords({name}=...), "
                "or name others in axes=."
            )
        if name not in variables or not template[name].ndim:
            raise ValueError(
                f"axes names {name!r}, which is no coordinate along the template's "
                f"dims. Choose from {[k for k in template.coords if template[k].ndim]}."
            )
    if len(axes) != len(names) or len(set(axes)) != len(names):
        raise ValueError(
            f"axes={tuple(axes)} must name {len(names)} different dims or coordinates, "
            "one for each axis of the model."
        )
    for name, axis in zip(axes, names, strict=True):
        check_units(template[name], axis, "The template's")


def check_units(coordinate: xr.DataArray, axis: str, owner: str) -> None:
    """Refuse a latitude or longitude that is in radians or in a unit of length."""
    if axis not in ("lat", "lon"):
        return
    name = coordinate.name
    if str(coordinate.attrs.get("units")).lower().startswith("rad"):
        raise ValueError(
            f"{owner} {name!r} is in radians, and a latlon model takes degrees. "
            "Convert it, as with "
            f"assign_coords({name}=np.degrees(array.{name}).drop_attrs())."
        )
    if _is_length(coordinate):
        raise ValueError(
            f"{owner} {name!r} is a length, and a latlon model takes degrees. Give it "
            "its latitudes and longitudes as coordinates, which may be 2-D, or use a "
            "model without latlon."
        )
