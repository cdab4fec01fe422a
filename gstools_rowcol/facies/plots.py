"""Plots of simulated facies, and of their truncation rule."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..core.extras import require
from ..labels.matching import is_axis, is_true_degrees, matching_coordinates
from .flags import categories_of
from .inputs import Colours, Label
from .rules.tree import Tree, leaves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _palette(categories: Sequence[Label], colors: Colours) -> list[Any]:
    """Return a colour for each category: the user's, or else a default."""
    maps = require("matplotlib", "plot").colormaps
    count = len(categories)
    palette = list(maps["turbo"](np.linspace(0, 1, count)))
    if count <= 20:
        palette = list(maps["tab10" if count <= 10 else "tab20"].colors[:count])
    if isinstance(colors, Mapping) and not any(name in colors for name in categories):
        raise ValueError(f"colors names {list(colors)}. Give labels from {categories}.")
    if colors is None or isinstance(colors, Mapping):
        pairs = zip(categories, palette, strict=True)
        return [(colors or {}).get(category, usual) for category, usual in pairs]
    if len(colors) != count:
        raise ValueError(
            f"colors has {len(colors)} entries. Give one for each of {categories}."
        )
    return list(colors)


def _new_axes() -> "Axes":
    return require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _rank(coordinate: xr.DataArray) -> int:
    """Return 0 for x, 1 for y, 2 for z and 3 for time.

    An unknown name, such as Xloc, is guessed from its first letter, or else gets 0.
    """
    name = str(coordinate.name).lower()
    order = ("x", "y", "z", "time")
    known = (k for k, axis in enumerate(order) if is_axis(coordinate, axis))
    return next(known, max("xyz".find(name[:1]), 0))


def _plane(facies: xr.DataArray) -> xr.DataArray:
    """Return the slice to draw: the first member, and of a block the middle section.

    The dims are ordered so that x runs across.
    """
    facies = facies.isel(realization=0, missing_dims="ignore")
    if facies.size > 1:
        facies = facies.squeeze()
    # Among unknown dims the last runs across, as in xarray.
    dims = sorted(facies.dims, key=lambda d: (_rank(facies[d]), -facies.dims.index(d)))
    middle = {dim: facies.sizes[dim] // 2 for dim in dims[1:-1]}
    plane = facies.transpose(*dims[::-1]).isel(middle)
    cells = _scattered_dim(plane)
    if cells is None:
        return plane
    return plane.isel({dim: n // 2 for dim, n in plane.sizes.items() if dim != cells})


def _places(plane: xr.DataArray) -> list[xr.DataArray | None]:
    """Return the coordinates that hold the x, y and z of the cells, or None."""
    found = matching_coordinates(plane, ("x", "y", "z"), (), ())
    return [plane[found[axis][0]] if axis in found else None for axis in range(3)]


def _scattered_dim(plane: xr.DataArray) -> Hashable | None:
    """Return the dim that lists cells all over a map, as in a mesh of triangles."""
    x, y, _ = _places(plane)
    if x is None or y is None or x.ndim > 1 or x.dims != y.dims:
        return None
    steps = np.diff([x.values, y.values])
    is_a_line = ((steps > 0).all(axis=1) | (steps < 0).all(axis=1)).any()
    return None if is_a_line and plane.ndim > 1 else x.dims[0]


def _can_place_cells(coordinate: xr.DataArray) -> bool:
    """Tell whether a coordinate is finite, numeric and has no jump at the date line."""
    values = coordinate.values
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return False
    jumps = (np.abs(np.diff(values, axis=k)).max() for k in range(values.ndim))
    return not (is_true_degrees(coordinate) and max(jumps) > 180)


def _across_and_up(plane: xr.DataArray) -> dict[str, Any]:
    """Return the names to plot as x and y: of a map, else a section, else the dims."""
    x, y, z = (
        c if c is not None and _can_place_cells(c) else None for c in _places(plane)
    )
    horizontal = [c for c in (x, y) if c is not None]
    widest = max(horizontal, key=lambda c: np.ptp(c.values), default=None)
    for across, up in ((x, y), (widest, z)):
        if across is not None and up is not None and len({*across.dims, *up.dims}) > 1:
            return {"x": across.name, "y": up.name}
    return {"x": plane.dims[1], "y": plane.dims[0]}


def plot_facies(
    facies: xr.DataArray, ax: "Axes | None", colors: Colours, legend: bool, **style: Any
) -> "Axes":
    """Draw one slice of a result: as a map or section, as points, or as a strip."""
    categories = categories_of(facies)
    palette = _palette(categories, colors)
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    ax = ax or _new_axes()
    plane = _plane(facies)
    plane = plane.where(plane >= 0)
    limits = {"vmin": -0.5, "vmax": len(palette) - 0.5}
    style = {"cmap": ListedColormap(palette), **limits, **style}
    if plane.ndim == 2:
        if not {"x", "y"} & set(style):
            style.update(_across_and_up(plane))
        upright = plane[style.get("y") or plane.dims[0]]
        down = str(upright.attrs.get("positive")).lower() == "down"
        style.setdefault(
            "yincrease", not (down or str(upright.name).lower() == "depth")
        )
        plane.plot.pcolormesh(ax=ax, add_colorbar=False, **style)
        ax.set_aspect(1 if set(plane.dims) == {"r", "phi"} else ax.get_aspect())
    elif "point" in plane.dims or _scattered_dim(plane):
        along = [c.values for c in _places(plane) if c is not None]
        x, y = [*along, np.zeros(plane.size)][:2]
        ax.scatter(x, y, c=plane, **style)
    else:
        ax.pcolormesh(plane[plane.dims[0]], [0, 1], [plane.values] * 2, **style)
        ax.set(xlabel=plane.dims[0], yticks=[])
    if legend:
        handles = [Patch(color=colour) for colour in palette]
        box = ax.legend(
            handles, ["."] * len(handles), loc="upper left", bbox_to_anchor=(1, 1)
        )
        for text, category in zip(box.get_texts(), categories, strict=True):
            text.set(text=str(category), parse_math=False)
    return ax


def plot_rule(
    tree: Tree,
    categories: Sequence[Label],
    shares: Sequence[float],
    ax: "Axes | None",
    colors: Colours,
) -> "Axes":
    """Draw a rule as a square, cut by each field in turn, with proportions as areas."""
    palette = _palette(categories, colors)
    ax = ax or _new_axes()

    def draw(tree: Tree, corner: np.ndarray, size: np.ndarray, axis: int) -> None:
        if isinstance(tree, int):
            left, bottom = corner
            width, height = size
            ax.bar(
                left, height, width, bottom, align="edge", color=palette[tree], ec="k"
            )
            turn = 90 if size[0] < 0.25 * size[1] else 0
            text: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
            x, y = corner + size / 2
            ax.text(x, y, str(categories[tree]), rotation=turn, **text)
            return
        masses = np.array([sum(shares[k] for k in leaves(band)) for band in tree])
        for band, share in zip(tree, masses / masses.sum(), strict=True):
            part = np.where(np.arange(2) == axis, share * size, size)
            if share > 0:
                draw(band, corner, part, 1 - axis)
            corner = corner + part * (np.arange(2) == axis)

    draw(tree, np.zeros(2), np.ones(2), 0)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect=1, xticks=[], yticks=[])
    ax.set_xlabel("first latent field")
    return ax
