"""The nodes of a mesh that lie in each cell of a coarse image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....core.memory import require_memory
from ....core.mesh import Floats, Grid, Ints, Mesh
from ....core.noise import point_keys
from ....models.covariance import Covariance
from ..places import Rounding
from .supports import Supports

_ROUNDING = 1e-6
"""In cell widths. A node so near an edge lies on it, and joins the cell above."""
_UNEVEN = 0.01
"""An axis is uneven if successive gaps differ by over this share of the least gap."""
_BYTES_PER_NODE = 100


def _cells_along(centres: Floats, x: Floats, rounding: float, *, wraps: bool) -> Ints:
    """Return the cell of each coordinate `x` along one axis, or -1 if it is in none.

    The `centres` ascend, and the edges lie halfway between them. `wraps` is for
    longitudes, which repeat after 360 degrees.
    """
    if centres.size == 1:  # A lone cell, such as a single date, has no width.
        lags = x - centres[0]
        lags = (lags + 180) % 360 - 180 if wraps else lags
        in_float64 = 1e-12 * (1 + abs(centres[0]))  # For dates, that is 2 ms.
        return np.where(np.abs(lags) <= max(rounding, in_float64), 0, -1)
    gaps = np.diff(centres)
    edges = np.r_[centres[0] - gaps[0] / 2, centres + np.r_[gaps, gaps[-1]] / 2]
    edges -= max(_ROUNDING * gaps.min(), rounding)
    if wraps:
        x = edges[0] + (x - edges[0]) % 360
    cells = edges.searchsorted(x, "right") - 1
    return np.where(cells < centres.size, cells, -1)


def doubt_about(centres: Floats, x: Floats) -> str | None:
    """Return why the cells' edges along an axis may not be as the user means, or None.

    `centres` are the image's coordinates, and `x` are the mesh's.
    """
    gaps = np.diff(centres)
    low = np.nanmin(x)
    high = np.nanmax(x)
    if not gaps.size:
        return (
            "has one entry, so only the nodes at that coordinate count"
            if low < high
            else None
        )
    if np.abs(np.diff(gaps)).max(initial=0) > _UNEVEN * gaps.min():
        return "is uneven, as months are, and the edges are put halfway between"
    if (
        abs(centres[0] - low) <= _ROUNDING * gaps[0]
        and 0.5 <= (high - centres[-1]) / gaps[-1] < 1
    ):
        return "seems to label each cell by its start, and is read as its centre"
    return None


def _first_at_each_node(mesh: Mesh, covariance: Covariance) -> Ints | None:
    """Return for each node the first node at its place, or None if no two coincide.

    Nodes that coincide, as at a pole, have one value and so one nugget.
    """
    warp = covariance.warp
    if isinstance(mesh, Grid) and mesh.monotonic and not warp:
        return None
    keys = point_keys(warp.points(mesh.points()) if warp else mesh.points())
    _, firsts, place = np.unique(keys, return_index=True, return_inverse=True)
    return None if firsts.size == mesh.size else firsts[place]


def cell_supports(
    axes: Sequence[Floats], mesh: Mesh, rounding: Rounding, covariance: Covariance
) -> Supports:
    """Return the supports of all the cells of the image with these `axes`, in C order.

    Each is the plain mean of the nodes in its cell. Some cells may hold no node.
    """
    require_memory(
        _BYTES_PER_NODE * mesh.size,
        f"Averaging the {mesh.size:,} nodes of the mesh over cells",
        "Ask for a window of the mesh.",
    )
    columns = np.ix_(*mesh.axes) if isinstance(mesh, Grid) else mesh.given
    shape = tuple(x.size for x in axes)
    cells = np.zeros((), np.intp)
    inside = np.ones((), bool)
    for k, (centres, x) in enumerate(zip(axes, columns, strict=True)):
        slack = rounding[k] if rounding else 0.0
        along = _cells_along(
            centres, x, slack, wraps=covariance.on_the_globe and k == 1
        )
        cells = cells * centres.size + along
        inside = inside & (along >= 0)
    nodes = np.flatnonzero(inside)
    owners = np.ravel(cells)[nodes]
    nodes = nodes[np.argsort(owners, kind="stable")]
    counts = np.bincount(owners, minlength=np.prod(shape))
    weights = 1 / np.repeat(counts, counts)
    first_at_place = _first_at_each_node(mesh, covariance)
    return Supports(
        mesh.points(nodes), weights, counts, nodes, mesh, first_at_place=first_at_place
    )


def with_points_as_nodes(supports: Supports, data: Ints, nodes: Ints) -> Supports:
    """Return the supports with the point `data` marked as lying at these `nodes`.

    The data then share the nugget of those nodes with the cells.
    """
    marked = supports.nodes.copy()
    marked[supports.starts[data]] = nodes
    return replace(supports, nodes=marked)
