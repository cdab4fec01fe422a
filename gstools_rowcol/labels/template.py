"""Reading the mesh and its labels from a template: a user's DataArray or Dataset."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..core.memory import require_memory
from ..core.mesh import Curved, Grid, Mesh
from .axes import ModelAxes
from .coordinates import checked_points
from .dates import times_of
from .geography import require_degrees
from .inputs import Template
from .layout import Layout
from .matching import check_axes, match_axes


def _grid_mapping(variables: Sequence[xr.DataArray]) -> str | None:
    """Return the CF grid mapping that the variables name, if they name exactly one."""
    names = {
        v.attrs.get("grid_mapping", v.encoding.get("grid_mapping")) for v in variables
    }
    names.discard(None)
    return names.pop() if len(names) == 1 else None


def _read_mesh(
    template: Template, own: ModelAxes, axes: Sequence[Hashable]
) -> tuple[Mesh, tuple[Hashable, ...]]:
    """Return the mesh that the coordinates `axes` span, and its dims in mesh order.

    The mesh is a `Grid` if each coordinate is 1-D along a dim of its own, and otherwise
    `Curved`.
    """
    columns = [template[name].variable for name in axes]
    dims = tuple(dict.fromkeys(dim for column in columns for dim in column.dims))
    if len(dims) == len(axes) and all(column.ndim == 1 for column in columns):
        lines = (
            own.line(times_of(column), k, axes[k]) for k, column in enumerate(columns)
        )
        return Grid(tuple(lines)), dims
    dims = tuple(sorted(dims, key=str))  # A transposed template has the same field.
    sizes = {dim: template.sizes[dim] for dim in dims}
    size = 16.0 * len(axes) * math.prod(sizes.values())
    require_memory(size, f"A curved grid of {sizes}", "Pass a window of it.")
    numbers = [
        xr.Variable(column.dims, own.numbers(times_of(column), k, axes[k]))
        for k, column in enumerate(columns)
    ]
    points = np.array(
        [column.set_dims(sizes).values.ravel() for column in numbers], np.float64
    )
    return Curved(checked_points(points, own.names), tuple(sizes.values())), dims


def template_layout(
    template: Template, own: ModelAxes, axes: Sequence[Hashable] | None
) -> Layout:
    """Return the mesh of a template, with the labels that a result takes from it.

    `axes` names its coordinate for each of the model's axes. With None, they are found
    by their names and CF attributes.
    """
    if axes is None:
        axes = match_axes(template, own.names)
    axes = [axes] if isinstance(axes, str) else list(axes)
    check_axes(template, axes, own.names)
    if isinstance(template, xr.Dataset):
        template = template.set_coords(axes)
    grid, dims = _read_mesh(template, own, axes)

    arrays = [*template.values()] if isinstance(template, xr.Dataset) else [template]
    on_grid = [array for array in arrays if set(dims) <= set(array.dims)]
    order = [dim for dim in (on_grid[0] if on_grid else template).dims if dim in dims]

    # A template may be one member of an earlier result. The scalar coordinates that
    # describe that member do not hold for the new field, so they are dropped.
    of_a_member = {"realization", "component", "category"}
    if any(array.attrs.get("mixture") == "randomized" for array in on_grid):
        of_a_member |= {"alpha1", "len_scale"}
    coords = {
        name: coord.variable.copy(deep=False)
        for name, coord in template.coords.items()
        if set(coord.dims) <= set(dims) and (coord.ndim or name not in of_a_member)
    }
    stacked = {
        dim: tuple(template.indexes[dim].names)
        for dim in dims
        if isinstance(template.indexes.get(dim), pd.MultiIndex)
    }
    # A MultiIndex is kept as one plain coordinate for each level, since those pickle.
    for dim, levels in stacked.items():
        del coords[dim]
        coords |= {
            k: xr.Variable(dim, coords[k].values, coords[k].attrs) for k in levels
        }
    # The result has no variables of cell bounds, so no attribute may refer to one.
    for coord in coords.values():
        coord.attrs.pop("bounds", None)
        coord.encoding.pop("bounds", None)
    mapping = _grid_mapping(on_grid)
    if mapping and isinstance(template, xr.Dataset):
        for name in mapping.replace(":", " ").split():
            if name in template.data_vars and template[name].ndim == 0:
                coords[name] = template[name].variable
    attrs = {"grid_mapping": mapping} if mapping else {}
    chunked = next((a.variable.chunksizes for a in on_grid if a.chunks), {})
    chunks = {dim: tuple(filter(None, chunked[dim])) for dim in dims if dim in chunked}
    layout = Layout(
        grid, dims, coords, tuple(order), attrs, chunks, tuple(axes), stacked
    )
    if own.on_the_globe:
        require_degrees(layout.crs, "The template")
    return layout
