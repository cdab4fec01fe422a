"""Reading a lattice, an even auxiliary grid, at scattered points.

The value at a point is a weighted sum over a *patch*, the small block of lattice points
(*cells*) that begins at the point's own cell. In two dimensions,

    out = sum over s, t of u_s v_t box[cell_0 + s, cell_1 + t],

where the *box* holds the lattice's values. The steps s and t are the *taps*. The
weights u and v along each axis are Gaussian (a *bump*), or those of a spline.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from .bumps import MOST_TAPS, Bump, Places, take_windows
from .checks import DOUBLE, Floats, Ints, require, require_within
from .dispatch import is_compiled, run

_GROUP_SIDE = 4
"""Points in one bin of this many cells along each axis may share a wider patch."""
_GROUP_POINTS = 128
"""The most points that share a patch in the NumPy version."""
_TOGETHER = 4
"""The points that share a patch in the C. It must equal TOGETHER in patches.h."""
_LARGE_PATCH = 1000
"""Above this many multiplications for each point, it pays to group the points."""
_CACHED_VALUES = 1 << 18
"""About how many values NumPy takes at once, so that they stay in the cache."""


def _checked_out(box: Floats, places: Places, taps: Sequence[int]) -> Floats:
    """Return an empty result (member, point), or raise if a patch leaves the box."""
    if not taps:
        raise ValueError(
            f"box has shape {np.shape(box)}, and must have an axis of cells."
        )
    require("box", box, DOUBLE, (None,) * (1 + len(taps)))
    places.require("places", (len(taps), None))
    if places.cells.size:
        ends = places.cells.min(axis=1).tolist(), places.cells.max(axis=1).tolist()
        for low, high, side, count in zip(*ends, box.shape[1:], taps, strict=True):
            require_within("The first tap", low, high, 0, side - count)
    return np.empty((len(box), places.cells.shape[1]))


def bump_sums(box: Floats, places: Places, bumps: Sequence[Bump]) -> Floats:
    """Return `box` (member, *cells) read at `places` (axis, point), with bump weights.

    `bumps` holds one Gaussian for each axis. The result is (member, point).
    """
    out = _checked_out(box, places, [bump.taps for bump in bumps])
    if not out.size:
        return out
    if not is_compiled():
        _bump_twin(out, box, places, bumps)
        return out
    table = np.array([(b.sharpness, b.taps, b.amplitude) for b in bumps], float)
    large = len(bumps) > 1 and table[:, 1].prod() * len(box) > _LARGE_PATCH
    groups = _groups(places.cells, _TOGETHER) if large else None
    if groups is None or groups.shape[1] < _TOGETHER:
        run("bump_sums", out, box, *places, table)
        return out
    order = groups.ravel()
    grouped = np.empty((len(box), groups.size))
    patches = _shared_patches(box, places.cells, groups, bumps)
    ordered = (part.take(order, axis=1) for part in places)
    run("grouped_bump_sums", grouped, box, *ordered, table, *patches)
    out[:, order] = grouped
    return out


def spline_sums(box: Floats, places: Places, polynomials: Floats) -> Floats:
    """Return `box` (member, *cells) read at `places` (axis, point), by spline weights.

    Along each axis, the weight of a tap is a polynomial in the point's fraction of a
    cell, with the coefficients `polynomials` (power, tap). The result is
    (member, point).
    """
    require("polynomials", polynomials, DOUBLE, (None, None))
    powers, taps = polynomials.shape
    require_within(
        "polynomials.shape", min(powers, taps), max(powers, taps), 1, MOST_TAPS
    )
    out = _checked_out(box, places, [taps] * (np.ndim(box) - 1))
    if out.size and is_compiled():
        run("spline_sums", out, box, *places, polynomials)
    elif out.size:
        _spline_twin(out, box, places, polynomials)
    return out


def spline_matrix(
    places: Places, polynomials: Floats, shape: Sequence[int]
) -> scipy.sparse.csr_array:
    """Return the weights (point, cell of a box) that `spline_sums` applies."""
    powers, taps = polynomials.shape
    dim, count = places.cells.shape
    monomials = (np.vander(x, powers, increasing=True) for x in places.fractions)
    weights, *others = (each @ polynomials for each in monomials)
    for along in others:
        weights = np.einsum("pi,pj->pij", weights, along).reshape(count, -1)
    patch = np.indices((taps,) * dim).reshape(dim, -1)
    firsts = np.ravel_multi_index(tuple(places.cells), shape).astype(np.int32)
    offsets = np.ravel_multi_index(tuple(patch), shape).astype(np.int32)
    rows = np.arange(0, weights.size + 1, offsets.size, dtype=np.int32)
    entries = weights.ravel(), np.add.outer(firsts, offsets).ravel(), rows
    return scipy.sparse.csr_array(entries, (count, math.prod(shape)))


def _spline_twin(out: Floats, box: Floats, places: Places, polynomials: Floats) -> None:
    """The NumPy version of `spline_sums`."""
    by_cell = np.ascontiguousarray(box.reshape(len(box), -1).T)
    step = max(_CACHED_VALUES // 2 // polynomials.shape[1] ** len(places.cells), 1)
    for start in range(0, out.shape[1], step):
        some = np.s_[:, start : start + step]
        matrix = spline_matrix(places.part(some), polynomials, box.shape[1:])
        out[some] = (matrix @ by_cell).T


def _groups(cells: Ints, most: int) -> Ints:
    """Return the indices (group, point) of groups of up to `most` points in one bin.

    All groups have one length, so a short group repeats its last point.
    """
    bins = cells // _GROUP_SIDE
    key = np.ravel_multi_index(tuple(bins), tuple(bins.max(axis=1) + 1))
    order = np.argsort(key)
    begins = np.flatnonzero(np.diff(key[order], prepend=-1))
    length = min(key.size // begins.size, most)
    if length < 2:
        return order[:, None]
    ends = np.append(begins[1:], key.size)
    counts = -(-(ends - begins) // length)
    owner = np.repeat(np.arange(begins.size), counts)
    rank = np.arange(owner.size) - (np.cumsum(counts) - counts)[owner]
    slots = (begins[owner] + rank * length)[:, None] + np.arange(length)
    return order[np.minimum(slots, ends[owner, None] - 1)]


def _shared_patches(
    box: Floats, cells: Ints, groups: Ints, bumps: Sequence[Bump]
) -> tuple[Ints, Ints]:
    """Return the corners (axis, group) and the widths (axis,) of the groups' patches.

    A group's patch covers the patches of all its points.
    """
    side = _GROUP_SIDE if groups.shape[1] > 1 else 1
    sides = np.array(box.shape[1:], np.int64)
    widths = np.minimum([bump.taps + side - 1 for bump in bumps], sides)
    corners = cells.take(groups[:, 0], axis=1) // side * side
    return np.minimum(corners, (sides - widths)[:, None]), widths


def _bump_twin(out: Floats, box: Floats, places: Places, bumps: Sequence[Bump]) -> None:
    """The NumPy version of `bump_sums`.

    Near points share one wider patch, which makes their sums a matrix product.
    """
    groups = _groups(places.cells, _GROUP_POINTS)
    all_corners, widths = _shared_patches(box, places.cells, groups, bumps)
    strides = [math.prod(box.shape[axis + 1 :]) for axis in range(box.ndim)]
    group_size = len(box) * max(widths[0], groups.shape[1]) * math.prod(widths[1:])
    step = max(_CACHED_VALUES // group_size, 1)
    for start in range(0, len(groups), step):
        some = groups[start : start + step]
        corners = all_corners[:, start : start + step]
        cells, fractions = places.part(np.s_[:, some])
        first, *others = (
            bump.banded(Places(cells[k] - corners[k, :, None], fractions[k]), widths[k])
            for k, bump in enumerate(bumps)
        )
        starts = np.add.outer(np.arange(len(box)) * strides[0], strides[1:] @ corners)
        for stride, width in zip(strides[1:-1], widths, strict=False):
            starts = np.add.outer(starts, stride * np.arange(width))
        patches = take_windows(box, starts, int(widths[-1]))
        values = first @ patches.reshape(*patches.shape[:3], -1)
        for weights in others:
            values = values.reshape(*values.shape[:3], weights.shape[-1], -1)
            if weights is others[-1]:
                values = np.einsum("rgpkl,gpk->rgpl", values, weights)
            else:
                values = (weights[:, :, None] @ values)[:, :, :, 0]
        out[:, some] = values[..., 0]
