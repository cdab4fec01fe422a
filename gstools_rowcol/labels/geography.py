"""Reading GeoPandas geometries, and comparing coordinate reference systems (CRS).

GeoPandas itself is never imported.
"""

import importlib.util
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.extras import comes_from, require
from ..core.mesh import Floats
from .matching import is_rotated, is_true_degrees

MAPPING = "spatial_ref"
"""The coordinate in which rioxarray keeps the CRS."""

Crs = str | dict[str, Any] | None
"""A CRS as well-known text (WKT), or as the attributes of a CF grid mapping."""
_DEGREES = {"grid_mapping_name": "latitude_longitude"}
_ROTATED = {"grid_mapping_name": "rotated_latitude_longitude"}
"""A rotated grid with an unknown pole, as of a variable taken out of its Dataset."""
_SAME_PLACE = 1e-5
"""The relative and absolute tolerance within which two CRS agree on coordinates."""


def is_geometry(pos: object) -> bool:
    return comes_from(pos, "geopandas")


def has_heights(pos: Any) -> bool:
    """Tell whether all GeoPandas points, apart from missing ones, have a z."""
    points = getattr(pos, "geometry", pos)
    present = points[~(points.isna() | points.is_empty)]
    return bool(len(present) and present.has_z.all())


def geometry_columns(pos: Any, names: Sequence[str]) -> list[Floats]:
    """Return the coordinates of GeoPandas points, one array for each axis in `names`.

    A missing point has NaN.
    """
    points = getattr(pos, "geometry", pos)
    kinds = {kind for kind in points.geom_type if isinstance(kind, str)}
    if others := kinds - {"Point"}:
        raise ValueError(
            f"The positions hold a {min(others)}, and must be points. Pass their "
            ".centroid, or .explode() them."
        )
    columns = {"x": points.x, "y": points.y, "lon": points.x, "lat": points.y}
    if "z" in names and np.any(points.has_z) and not has_heights(points):
        raise ValueError(
            "Some of the points have a z and some have none, and the model needs it. "
            "Give each a z, as with force_3d(), or drop those without."
        )
    if has_heights(points):
        columns["z"] = points.z
    if len(names) < 2 or not set(names) <= set(columns):
        raise ValueError(
            f"The model has the axes {tuple(names)}, and the points have "
            f"{'x, y, z' if 'z' in columns else 'x and y'}. Change the model's dim, or "
            "pass a list of columns, such as [points.x, points.y, depth]."
        )
    if "lat" in names and points.crs is not None and not points.crs.is_geographic:
        raise ValueError(
            f"The points are in {points.crs.name}, and a latlon model takes degrees. "
            "Pass their .to_crs(4326)."
        )
    return [np.asarray(columns[name], np.float64) for name in names]


def has_shapes(pos: Any) -> bool:
    """Tell whether `pos` holds GeoPandas geometries other than single points."""
    kinds = getattr(pos, "geometry", pos).geom_type if is_geometry(pos) else ()
    return any(isinstance(kind, str) and kind != "Point" for kind in kinds)


def read_shapes(pos: Any, names: Sequence[str]) -> tuple[Floats, np.ndarray]:
    """Return the centres (dim, n) of the shapes' bounding boxes, and the shapes."""
    shapely = require("shapely", "gis")
    series = getattr(pos, "geometry", pos)
    shapes = np.array(series.array, object)
    vertices, owners = shapely.get_coordinates(
        shapes, include_z=True, return_index=True
    )
    low, high = np.full((2, len(shapes), 3), np.nan)
    np.fmin.at(low, owners, vertices)
    np.fmax.at(high, owners, vertices)
    is_area = shapely.get_dimensions(shapes) == 2
    # The z of the vertices fixes the course of a line, but not a polygon's interior.
    tilted = is_area & (high[:, 2] > low[:, 2]) & ("z" in names)
    for bad, rule in (
        (
            series.geom_type.isin(["MultiPoint", "GeometryCollection"]).to_numpy(),
            "Give points, lines or polygons, as with explode()",
        ),
        (
            is_area & ~shapely.is_valid(shapes),
            "It is not valid. Mend it, as with make_valid()",
        ),
        (tilted, "It must be level, with one z"),
    ):
        if bad.any():
            kind = series.geom_type.iloc[int(bad.argmax())]
            raise ValueError(f"Row {bad.argmax()} holds a {kind}. {rule}.")
    middles = (low + high) / 2
    points = np.where(
        np.isnan(middles[:, 2]), shapely.points(middles[:, :2]), shapely.points(middles)
    )
    points[np.isnan(middles[:, 0])] = None
    return np.array(
        geometry_columns(type(series)(points, crs=series.crs), names)
    ), shapes


def _as_array(name: Hashable, coord: Any) -> xr.DataArray:
    """Return a scalar DataArray with only the name and attributes of a coordinate.

    The coordinate may be xarray's own, or a tuple (dims, values, attrs).
    """
    has_attrs = isinstance(coord, tuple) and len(coord) > 2
    attrs = coord[2] if has_attrs else getattr(coord, "attrs", {})
    return xr.DataArray(0, name=name, attrs=attrs)


def _mapping_in(coords: Mapping[Any, Any]) -> Crs:
    """Return the CRS that the attributes of a scalar coordinate declare, if any."""
    scalars = [
        c for c in coords.values() if not np.ndim(c[1] if isinstance(c, tuple) else c)
    ]
    for attrs in (_as_array(None, coord).attrs for coord in scalars):
        if text := attrs.get("crs_wkt", attrs.get("spatial_ref")):
            return str(text)
        if "grid_mapping_name" in attrs:
            return {key: np.asarray(value).tolist() for key, value in attrs.items()}
    return None


def _kind(crs: Crs) -> str:
    """Classify a CRS as "degrees", "rotated" or "projected", without pyproj."""
    if isinstance(crs, dict):
        kinds = {
            "latitude_longitude": "degrees",
            "rotated_latitude_longitude": "rotated",
        }
        return kinds.get(crs["grid_mapping_name"], "projected")
    if "PROJCS" in (text := str(crs).upper()) or "PROJCRS" in text:
        return "projected"
    return "rotated" if "DERIVINGCONVERSION" in text else "degrees"


def crs_along(coords: Mapping[Any, Any], axes: Sequence[Hashable]) -> Crs:
    """Return the CRS of the horizontal `axes`, which is not always the grid mapping's.

    A projected or rotated grid may carry its true latitudes and longitudes too.
    """
    crs = _mapping_in(coords)
    used = [_as_array(name, coords[name]) for name in axes[:2] if name in coords]
    if used and all(map(is_rotated, used)):
        return crs or _ROTATED
    carried = used and all(map(is_true_degrees, used))
    return _DEGREES if crs and carried and _kind(crs) != "degrees" else crs


def crs_of(points: Any) -> str | None:
    """Return the CRS of GeoPandas geometries as WKT, and None for other positions."""
    return points.crs and points.crs.to_wkt() if is_geometry(points) else None


def crs_coordinate(crs: str) -> xr.Variable:
    """Return the scalar coordinate that holds a WKT, as rioxarray reads it."""
    return xr.Variable((), 0, {"crs_wkt": crs, "spatial_ref": crs})


def require_degrees(crs: Crs, name: str) -> None:
    if crs and _kind(crs) == "projected":
        raise ValueError(
            f"{name} has a projected CRS, and a latlon model takes degrees. Give it "
            "its latitudes and longitudes as coordinates, which may be 2-D, or use a "
            "model without latlon."
        )


def _agree_in_effect(first: Any, second: Any) -> bool:
    """Tell whether a few trial points keep their coordinates between two pyproj CRS.

    A CF grid mapping seldom names its geodetic datum, so names cannot decide.
    """
    pyproj = require("pyproj", "gis")
    if first.is_projected != second.is_projected:
        return False
    x, y = np.array([[10.0, 40, 25], [20, 30, 60]])
    if first.is_projected:
        origin = {p.name.lower(): p.value for p in first.coordinate_operation.params}
        x = 1e4 * x + origin.get("false easting", 0)
        y = 1e4 * y + origin.get("false northing", 0)
    moved = pyproj.Transformer.from_crs(first, second, always_xy=True).transform(x, y)
    return np.allclose(moved, [x, y], rtol=_SAME_PLACE, atol=_SAME_PLACE)


def _described(crs: Crs, system: Any) -> str:
    if isinstance(crs, dict):
        return f"the grid mapping {crs['grid_mapping_name']}"
    return f"{system.name} ({':'.join(system.to_authority() or ['no code'])})"


def require_same_crs(
    crs: Crs, name: str, other: Crs, other_name: str = "the mesh"
) -> None:
    """Refuse two CRS that differ. A missing CRS agrees with any other."""
    if not (crs and other) or crs == other:
        return
    both = (crs, other)
    alike = _kind(crs) == _kind(other)
    from_cf = any(isinstance(each, dict) for each in both)
    unknown = _ROTATED in both or not importlib.util.find_spec("pyproj")
    if from_cf and alike and (unknown or _kind(crs) == "degrees"):
        return
    read = require("pyproj", "gis").CRS
    systems: list[Any] = [
        None
        if each == _ROTATED
        else read.from_cf(each)
        if isinstance(each, dict)
        else read(each)
        for each in both
    ]
    if alike:
        first, second = (read(system.to_wkt()).to_2d() for system in systems)
        code = first.to_authority()
        if first.equals(second, ignore_axis_order=True) or (
            code and code == second.to_authority()
        ):
            return
        if from_cf and _agree_in_effect(first, second):
            return
    shown = list(map(_described, both, systems))
    raise ValueError(
        f"The CRS of {name} is {shown[0]}, and that of {other_name} is {shown[1]}. "
        "They must agree: convert points with to_crs(), which takes "
        "pyproj.CRS.from_cf(mapping.attrs) too, or a raster with rio.reproject_match()."
    )
