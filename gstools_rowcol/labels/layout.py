"""The labels of a mesh, and the one function that builds a result."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ..sampling.mesh import Grid, Mesh
from ..version import __version__

DataArray = xr.DataArray


@dataclass(frozen=True)
class Layout:
    """A mesh, and how to label an array that lies on it."""

    mesh: Mesh
    dims: tuple[Hashable, ...]
    """In the order of the mesh's shape."""
    coords: Mapping[Any, Any]
    order: tuple[Hashable, ...] | None = None
    """The order to show, where it differs."""
    attrs: Mapping[str, Any] = field(default_factory=dict)


def plain_layout(mesh: Mesh, names: tuple[str, ...]) -> Layout:
    """Label a mesh that came as bare coordinates."""
    columns = zip(names, mesh.given, strict=True)
    if isinstance(mesh, Grid):
        return Layout(mesh, names, dict(columns))
    return Layout(mesh, ("point",), {name: ("point", x.copy()) for name, x in columns})


def label(
    layout: Layout,
    values: np.ndarray,
    name: str,
    attrs: Mapping[str, Any],
    leading: Mapping[str, Any],
) -> xr.DataArray:
    """Wrap `values` (*leading dims, *mesh shape) without a copy.

    `leading` maps each dim before those of the mesh to its coordinate.
    """
    coords = {key: value for key, value in layout.coords.items() if key not in leading}
    array = xr.DataArray(
        values,
        dims=(*leading, *layout.dims),
        coords={**{dim: np.asarray(index) for dim, index in leading.items()}, **coords},
        name=name,
        attrs={**attrs, **layout.attrs, "gstools_rowcol_version": __version__},
    )
    return array if layout.order is None else array.transpose(..., *layout.order)
