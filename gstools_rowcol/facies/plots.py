"""Pictures of facies and of their rule."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..core.extras import require
from ..labels.matching import is_axis
from .flags import categories_of
from .inputs import Colours, Label
from .rules.tree import Tree, leaves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _palette(categories: Sequence[Label], colors: Colours) -> list[Any]:
    maps, count = require("matplotlib", "plot").colormaps, len(categories)
    palette = list(maps["turbo"](np.linspace(0, 1, count)))
    if count <= 20:
        palette = list(maps["tab10" if count <= 10 else "tab20"].colors[:count])
    if isinstance(colors, dict) and not any(name in colors for name in categories):
        raise ValueError(f"colors names {list(colors)}. Give labels from {categories}.")
    if colors is None or isinstance(colors, dict):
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
    """Return 0 for x, 1 for y and so on; a name such as Xloc is guessed."""
    name = str(coordinate.name).lower()
    order = ("x", "y", "z", "time")
    known = (k for k, axis in enumerate(order) if is_axis(coordinate, axis))
    return next(known, max("xyz".find(name[:1]), 0))


def _plane(facies: xr.DataArray) -> xr.DataArray:
    """Return the first member, and of a block the middle section, with x across."""
    facies = facies.isel(realization=0, missing_dims="ignore")
    if facies.size > 1:
        facies = facies.squeeze()
    # Among unknown dims the last runs across, as in xarray.
    dims = sorted(facies.dims, key=lambda d: (_rank(facies[d]), -facies.dims.index(d)))
    middle = {dim: facies.sizes[dim] // 2 for dim in dims[1:-1]}
    return facies.transpose(*dims[::-1]).isel(middle)


def plot_facies(
    facies: xr.DataArray, ax: "Axes | None", colors: Colours, legend: bool, **style: Any
) -> "Axes":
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
        polar = set(plane.dims) == {"r", "phi"}
        across: dict[str, Any] = {"x": "x", "y": "y"} if polar else {}
        upright = plane[plane.dims[0]]
        down = str(upright.attrs.get("positive")).lower() == "down"
        style.setdefault(
            "yincrease", not (down or str(upright.name).lower() == "depth")
        )
        plane.plot.pcolormesh(ax=ax, add_colorbar=False, **across, **style)
        ax.set_aspect(1 if polar else ax.get_aspect())
    elif "point" in plane.dims:
        along = [c for c in ("lon", "lat", "x", "y") if c in plane.coords]
        x, y = [*(plane[c].values for c in along), np.zeros(plane.size)][:2]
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
    """Cut a square along each field in turn, so that areas are proportions."""
    palette, ax = _palette(categories, colors), ax or _new_axes()

    def draw(tree: Tree, corner: np.ndarray, size: np.ndarray, axis: int) -> None:
        if isinstance(tree, int):
            (left, bottom), (width, height) = corner, size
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
