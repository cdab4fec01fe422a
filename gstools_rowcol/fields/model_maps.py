"""Reads and checks the maps of a `Nonstationary` model, for one call of a field.

A *map* is a parameter that changes with place: a user's function or a DataArray. Each
becomes a `Source`, a function of points, and is checked at the nodes. The *located*
model holds those sources, and a *typical* stationary model with representative values.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import gstools as gs
import numpy as np

from ..core.mesh import Floats, Mesh, Points
from ..labels.axes import ModelAxes
from ..labels.layout import Layout
from ..labels.maps import Map, kept_by
from ..labels.raster import Located, Raster
from ..models.coregionalization import Coregionalization, of_unit_variance
from ..models.local import FOR_GAPS, Ellipses, Local, Source, probes_of
from ..models.local_range import period_of
from ..models.nested import Nested
from ..models.nonstationary import (
    LIST_SETS_ANISOTROPY,
    Entry,
    Nonstationary,
    maps_in,
    warn_of_degrees,
)
from .node_function import frozen_copy

Model = TypeVar("Model", gs.CovModel, Coregionalization)

_MOST_ENTRIES = 1 << 26
"""An array with more entries is never read as a whole, but only where it is needed."""
_CHECKED_POINTS = 2000
"""About how many nodes serve to find the typical ellipse, and to check for degrees."""
_FASTEST_TURN = 0.7
"""Angles that change by more radians than this over one length scale look like degrees.
Channels bend far less, and degrees often far more."""
_MOST_WINDING = 20.0
"""Larger angles look like degrees, since radians rarely wind up over three turns."""
_ROUNDING = 1e-9
"""The relative change allowed in a function's value at one point, since BLAS rounds a
point differently from one batch to the next."""


def _function_values(
    function: Callable[..., Any], count: int, points: Floats
) -> Floats:
    """Return the `count` values (count, n) of a user's function at points (dim, n).

    The function gets a copy of the points, which it may change.
    """
    with np.errstate(all="ignore"):
        values = function(*points.copy())
    rows = values if count > 1 else [values]
    filled = (np.ma.asarray(row, np.float64).filled(np.nan) for row in rows)
    return np.vstack([np.broadcast_to(row, (1, points.shape[1])) for row in filled])


def _count_values(function: Callable[..., Any], point: Floats) -> int:
    """Return how many values a user's function gives for one point (dim, 1)."""
    with np.errstate(all="ignore"):
        values = function(*point.copy())
    return len(values) if isinstance(values, list | tuple) or np.ndim(values) else 1


def _row_of(
    function: Callable[..., Any], row: int, count: int, points: Floats
) -> Floats:
    return _function_values(function, count, points)[row]


def _from_map(map_: Located, points: Floats) -> Floats:
    return map_(*points)


def _direction(maps: list[Located], period: float, points: Floats) -> Floats:
    """Interpolate angles as directions, from maps of the angle, its cosine and sine.

    Of the angles that give that direction, return the nearest to the linearly
    interpolated one.
    """
    plain, cos, sin = (each(*points) for each in maps)
    turn = np.arctan2(sin, cos) * period / (2 * math.pi) - plain
    return plain + (turn + period / 2) % period - period / 2


@dataclass(frozen=True, eq=False)
class _Reader:
    """Turns the entries of a model's parameters into sources, for one call."""

    own: ModelAxes
    """The names and kinds of the model's axes."""
    layout: Layout
    points: Floats
    """The nodes on which the maps are checked."""
    kept: np.ndarray | None
    """Marks the checked nodes that the mask keeps. `points` holds only those."""
    data: Sequence[Floats]
    """The points (dim, n) of each set of conditioning data."""

    def _of_function(self, name: str, function: Callable[..., Any]) -> list[Source]:
        """Return one source for each value that a user's function gives at a point.

        Refuse a function whose value at a point depends on the other points.
        """
        function = frozen_copy(function)
        size = self.points.shape[1]
        few = slice(size // 3, None, 1 + size // 7)
        lone = [size // 3]
        try:
            count = _count_values(function, self.points[:, lone])
            values, among_few, alone = (
                _function_values(function, count, self.points[:, some])
                for some in (slice(None), few, lone)
            )
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(
                f"The model's {name} must take one array for each of "
                f"{', '.join(self.own.names)}, and give a number for each point: "
                f"{error}"
            ) from error
        slack = _ROUNDING * np.abs(values[np.isfinite(values)]).max(initial=0)
        again = np.hstack([among_few, alone])
        first = np.hstack([values[:, few], values[:, lone]])
        if not np.allclose(again, first, 0, slack, equal_nan=True):
            raise ValueError(
                f"The model's {name} gives a point another value among other points, "
                "as x / x.max() does. Write numbers in the place of x.max() and the "
                "like."
            )
        return [
            Source(name, partial(_row_of, function, k, count)) for k in range(count)
        ]

    def _of_array(self, name: str, array: Any, period: float | None) -> Source:
        """Return the source that interpolates a DataArray. Angles have a `period`."""
        plain = Raster(array, self.own, name).beside(self.layout)
        values = plain.map.values
        entries = (
            np.asarray(values, np.float64).ravel()
            if values.size <= _MOST_ENTRIES
            else None
        )
        if period is None:
            return Source(name, partial(_from_map, plain), entries)
        turns = values * (2 * math.pi / period)
        parts = (replace(plain.map, values=f(turns)) for f in (np.cos, np.sin))
        maps = [plain, *(replace(plain, map=part) for part in parts)]
        return Source(name, partial(_direction, maps, period), entries)

    def sources(self, name: str, entries: list[Entry], most: int) -> list[Source]:
        """Return the sources of the parameter `name`, which takes up to `most`."""
        found = list[Source]()
        for entry in entries:
            if isinstance(entry, float):
                found.append(Source.of(name, entry))
            elif callable(entry):
                found += self._of_function(name, entry)
            else:
                # If all earlier angles are 0, this one turns the ellipse about its own
                # axis, and so has the period of the first.
                turned = any(x.entries is None or x.entries.any() for x in found)
                period = (
                    period_of(len(found) if turned else 0) if name == "angles" else None
                )
                found.append(self._of_array(name, entry, period))
        if len(found) > most:
            raise ValueError(
                f"The model's {name} gives {len(found)} values for each point, and "
                f"takes {most}."
            )
        return found


def _geometry(
    term: Nonstationary, reader: _Reader
) -> tuple[list[list[Source]], list[Source]]:
    """Return the sources of the length along each main axis, and of the angles.

    A length is the product of its sources. Missing entries are padded as in GSTools.
    """
    model = term.model
    dim = term.dim

    def read(name: str, most: int) -> list[Source]:
        numbers = np.atleast_1d(getattr(model, name)).tolist()[:most]
        return reader.sources(name, term.maps.get(name, numbers), most)

    sizes = read("len_scale", dim)
    ratios = read("anis", dim - 1)
    angles = read("angles", math.comb(dim - model.temporal, 2))
    angles += [Source.of("angles", 0)] * (math.comb(dim, 2) - len(angles))
    if len(sizes) > 1:
        if "anis" in term.maps:
            raise ValueError(LIST_SETS_ANISOTROPY)
        return [[sizes[min(k, len(sizes) - 1)]] for k in range(dim)], angles
    return [sizes] * (dim - len(ratios)) + [[*sizes, ratio] for ratio in ratios], angles


def _check_for_degrees(source: Source, points: Floats, length: float) -> None:
    """Warn if a map of angles looks like degrees.

    Radians may pass a whole turn too, but only by winding slowly up from 0.
    """
    points = points[:, :: 1 + points.shape[1] // _CHECKED_POINTS]
    sizes = np.abs(values := source(points))
    if sizes.min() > 2 * math.pi or sizes.max() > _MOST_WINDING:
        warn_of_degrees(sizes.max())
    elif np.ptp(values) > 2 * math.pi and sizes.max() > 2 * math.pi:
        # Steps towards other nodes stay where the map is defined.
        others = np.random.default_rng(0).permutation(points, axis=1)
        distances = np.linalg.norm(others - points, axis=0)
        step = 0.01 * length
        moved = points + (others - points) * step / np.maximum(distances, step)
        slopes = np.nan_to_num(np.abs(source(moved) - values)) * length / step
        jumps = np.diff(np.sort(values)).max() > math.pi / 2
        if jumps or np.median(slopes) > _FASTEST_TURN:
            warn_of_degrees(sizes.max())


def _typical(model: gs.CovModel, seen: Ellipses) -> gs.CovModel:
    """Return a copy of a model with the mean ellipse of those `seen`.

    That has the geometric mean of the lengths, and the circular mean of the angles.
    """
    model = deepcopy(model)
    model.set_arg_bounds(len_scale=[0, math.inf], anis=[0, math.inf, "oo"])
    lengths = np.exp(np.log(seen.lengths).mean(axis=1))
    model.len_scale = lengths[0]
    model.anis = lengths[1:] / lengths[0]
    model.angles = np.angle(np.exp(2j * seen.angles).sum(axis=1)) / 2
    return model


def _located_term(term: Nonstationary, reader: _Reader) -> gs.CovModel:
    """Return one term with its maps read and checked, and with a typical model."""
    term.require_mixture()  # The user may have set len_low since it was built.
    points = reader.points
    typical = term.model
    if not points.size:  # The mask hides the whole field.
        return typical
    variance = (
        reader.sources("var", term.maps["var"], 1)[0] if "var" in term.maps else None
    )
    lengths, angles = _geometry(term, reader) if set(term.maps) - {"var"} else ([], [])
    local = Local(variance, 1.0, lengths, angles)
    values = local.require_at(points, "nodes", FOR_GAPS)
    at_data = [source(some) for source in values for some in reader.data]
    read = [*values.values(), *at_data, np.asarray(reader.kept, bool)]
    digest = hashlib.blake2b(b"".join(x.tobytes() for x in read)).digest()
    top = float(values[variance].max() or 1) if variance else 1.0
    if variance:
        nugget = typical.nugget
        typical = of_unit_variance(typical)
        typical.var = top
        typical.nugget = nugget
    if lengths:
        typical = _typical(
            typical,
            local.ellipses(points[:, :: 1 + points.shape[1] // _CHECKED_POINTS]),
        )
        for source in (each for each in angles if each.function):
            _check_for_degrees(source, points, float(typical.len_scale_vec.max()))
    return term.located(
        typical, replace(local, top_variance=top, digest=digest, kept=reader.kept)
    )


def located(
    model: Model,
    own: ModelAxes,
    layout: Layout,
    mask: Map | None = None,
    *,
    mesh: Mesh | None = None,
    data: Sequence[Floats] = (),
) -> Model:
    """Return the model with its maps read, and checked on the layout or a `mesh`.

    The maps' values at the nodes and at the points in `data` enter the model's
    fingerprint, so a change at either makes it count as a new model.
    """
    if isinstance(model, Coregionalization):
        clone = copy(model)
        clone.models = [
            located(x, own, layout, mask, mesh=mesh, data=data) for x in model.models
        ]
        return clone
    if not maps_in(model):
        return model
    probes: Points = probes_of(mesh or layout.mesh)
    known = ~np.isnan(probes.given).any(axis=0)
    kept = (
        None
        if mask is None
        else np.broadcast_to(kept_by(mask, probes), known.shape)[known]
    )
    points = probes.given[:, known if kept is None else np.flatnonzero(known)[kept]]
    reader = _Reader(own, layout, points, kept, data)
    if isinstance(model, Nonstationary):
        return _located_term(model, reader)
    terms = [_located_term(x, reader) if maps_in(x) else x for x in model]
    return (gs.SumModel if model.latlon else Nested)(*terms, nugget=model.nugget)
