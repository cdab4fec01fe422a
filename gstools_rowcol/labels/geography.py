"""GeoPandas' points, and coordinate reference systems, without importing GeoPandas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.extras import comes_from, require
from ..core.mesh import Floats

MAPPING = "spatial_ref"
"""The coordinate in which rioxarray keeps the CRS."""


def is_geometry(pos: object) -> bool:
    return comes_from(pos, "geopandas")


def geometry_columns(pos: Any, names: Sequence[str]) -> list[Floats]:
    """Return the coordinates for a model's axes. A missing point has NaN."""
    points = getattr(pos, "geometry", pos)
    kinds = {kind for kind in points.geom_type if isinstance(kind, str)}
    if others := kinds - {"Point"}:
        raise ValueError(
            f"The positions hold a {min(others)}, and must be points. Pass their "
            ".centroid, or .explode() them."
        )
    columns = {"x": points.x, "y": points.y, "lon": points.x, "lat": points.y}
    if np.any(points.has_z):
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


def _crs_in(coords: Mapping[Any, Any]) -> str | None:
    for coord in coords.values():
        has_attrs = isinstance(coord, tuple) and len(coord) > 2
        attrs = coord[2] if has_attrs else getattr(coord, "attrs", {})
        if text := attrs.get("crs_wkt", attrs.get("spatial_ref")):
            return str(text)
    return None


def crs_of(thing: Any) -> str | None:
    """Return the CRS of points, a DataArray or a layout as WKT, if it has one."""
    if is_geometry(thing):
        return thing.crs and thing.crs.to_wkt()
    return _crs_in(getattr(thing, "coords", {}))


def crs_coordinate(crs: str) -> xr.Variable:
    return xr.Variable((), 0, {"crs_wkt": crs, "spatial_ref": crs})


def require_same_crs(
    crs: str | None, name: str, other: str | None, other_name: str = "the mesh"
) -> None:
    if not (crs and other) or crs == other:
        return
    first, second = map(require("pyproj", "gis").CRS, (crs, other))
    flat = first.to_2d(), second.to_2d()
    code = flat[0].to_authority()
    equal = flat[0].equals(flat[1], ignore_axis_order=True)
    if equal or (code and code == flat[1].to_authority()):
        return
    shown = [
        f"{c.name} ({':'.join(c.to_authority() or ['no code'])})"
        for c in (first, second)
    ]
    raise ValueError(
        f"The CRS of {name} is {shown[0]}, and that of {other_name} is {shown[1]}. "
        "They must agree: convert points with to_crs(), or a raster with "
        "rio.reproject_match()."
    )
