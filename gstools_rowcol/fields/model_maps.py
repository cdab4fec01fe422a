"""The maps of a model, read and checked for one call."""

import hashlib
import math
from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import gstools as gs
import numpy as np

from ..core.accuracy import warn
from ..core.mesh import Floats, Mesh, Points
from ..labels.axes import ModelAxes
from ..labels.geography import require_same_crs
from ..labels.layout import Layout
from ..labels.maps import Map, kept_by
from ..labels.raster import Located, Raster
from ..models.coregionalization import Coregionalization, of_unit_variance
from ..models.local import Ellipses, Local, Source, probes_of
from ..models.local_range import period_of
from ..models.nested import Nested
from ..models.nonstationary import Entry, Nonstationary, maps_in
from .node_function import snapshot

Model = TypeVar("Model", gs.CovModel, Coregionalization)

_MOST_ENTRIES = 1 << 26
"""Of a lazy map. A larger one is read only where it is needed."""
_CHECKED_POINTS = 2000
_FASTEST_TURN = 1.0
"""In radians along one length. Channels bend far less, and degrees far more."""


def _called(function: Callable[..., Any], points: Floats) -> Floats:
    """Return its values (entry, n). It gets copies, which it may change."""
    with np.errstate(all="ignore"):
        values = function(*points.copy())
    is_listed = isinstance(values, list | tuple) and any(map(np.ndim, values))
    rows = values if is_listed or np.ndim(values) > 1 else [values]
    return np.array([np.broadcast_to(row, points.shape[1]) for row in rows], np.float64)


def _row_of(function: Callable[..., Any], row: int, points: Floats) -> Floats:
    return _called(function, points)[row]


def _from_map(map_: Located, points: Floats) -> Floats:
    return map_(*points)


def _direction(maps: list[Located], period: float, points: Floats) -> Floats:
    """Return the direction between those of the entries, near their plain numbers."""
    plain, cos, sin = (each(*points) for each in maps)
    turn = np.arctan2(sin, cos) * period / (2 * math.pi) - plain
    return plain + (turn + period / 2) % period - period / 2


@dataclass(frozen=True, eq=False)
class _Reader:
    own: ModelAxes
    layout: Layout
    points: Floats
    """The nodes on which the maps are checked."""

    def _of_function(self, name: str, function: Callable[..., Any]) -> list[Source]:
        function, few = (
            snapshot(function),
            slice(self.points.shape[1] // 3, None, 1 + self.points.shape[1] // 7),
        )
        try:
            values = _called(function, self.points)
            again = _called(function, self.points[:, few])
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(
                f"The model's {name} must take one array for each of "
                f"{', '.join(self.own.names)}, and give a number for each point: "
                f"{error}"
            ) from error
        if again.shape != values[:, few].shape or not np.allclose(
            again, values[:, few], 1e-12, 0, equal_nan=True
        ):
            raise ValueError(
                f"The model's {name} gives a point another value among other points, "
                "as x / x.max() does. Write numbers in the place of x.max() and the "
                "like."
            )
        return [Source(name, partial(_row_of, function, k)) for k in range(len(values))]

    def _of_array(self, name: str, array: Any, period: float | None) -> Source:
        raster = Raster(array, self.own, name)
        require_same_crs(
            raster.crs_beside(self.layout), f"the model's {name}", self.layout.crs
        )
        plain = raster.beside(self.layout)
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
        found = list[Source]()
        for entry in entries:
            if isinstance(entry, float):
                found.append(Source.of(name, entry))
            elif callable(entry):
                found += self._of_function(name, entry)
            else:
                # With no turn before it, half a turn leaves an ellipse as it is.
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
    """Return the factors of each main length, and the angles, padded as in GSTools."""
    model, dim = term.model, term.dim

    def read(name: str, most: int) -> list[Source]:
        numbers = np.atleast_1d(getattr(model, name)).tolist()[:most]
        return reader.sources(name, term.maps.get(name, numbers), most)

    sizes, ratios = read("len_scale", dim), read("anis", dim - 1)
    angles = read("angles", math.comb(dim - model.temporal, 2))
    angles += [Source.of("angles", 0)] * (math.comb(dim, 2) - len(angles))
    if len(sizes) > 1:
        return [[sizes[min(k, len(sizes) - 1)]] for k in range(dim)], angles
    return [sizes] * (dim - len(ratios)) + [[*sizes, ratio] for ratio in ratios], angles


def _warn_of_degrees(source: Source, points: Floats, length: float) -> None:
    """Radians may pass a whole turn too, but only by winding slowly up from 0."""
    points = points[:, :: 1 + points.shape[1] // _CHECKED_POINTS]
    if (sizes := np.abs(values := source(points))).max() <= 2 * math.pi:
        return
    steps = 0.01 * length * np.eye(len(points))[..., None]
    slopes = np.nan_to_num([source(points + step) - values for step in steps]) / 0.01
    is_quick = np.median(np.linalg.norm(slopes, axis=0)) > _FASTEST_TURN
    jumps = np.diff(np.sort(values)).max(initial=0) > math.pi / 2
    if is_quick or jumps or sizes.min() > 2 * math.pi:
        warn(
            f"The model's angles reach {sizes.max():.4g}, which looks like degrees, "
            "and are taken as radians. Convert them with np.radians. If they are "
            "radians, take them modulo 2 pi to silence this."
        )


def _typical(model: gs.CovModel, seen: Ellipses) -> gs.CovModel:
    model = deepcopy(model)
    model.set_arg_bounds(len_scale=[0, math.inf], anis=[0, math.inf, "oo"])
    lengths = np.exp(np.log(seen.lengths).mean(axis=1))
    model.len_scale, model.anis = lengths[0], lengths[1:] / lengths[0]
    model.angles = np.angle(np.exp(2j * seen.angles).sum(axis=1)) / 2
    return model


def _located_term(term: Nonstationary, reader: _Reader) -> Nonstationary:
    points, typical = reader.points, term.model
    variance = (
        reader.sources("var", term.maps["var"], 1)[0] if "var" in term.maps else None
    )
    lengths, angles = _geometry(term, reader) if set(term.maps) - {"var"} else ([], [])
    local = Local(variance, 1.0, lengths, angles)
    values = local.require_at(points, "nodes", "Fill or extend it, or pass mask=.")
    digest = hashlib.blake2b(b"".join(x.tobytes() for x in values.values())).digest()
    top = float(values[variance].max() or 1) if variance else 1.0
    if variance:
        typical, nugget = of_unit_variance(typical), typical.nugget
        typical.var, typical.nugget = top, nugget
    if lengths:
        typical = _typical(
            typical,
            local.ellipses(points[:, :: 1 + points.shape[1] // _CHECKED_POINTS]),
        )
        for source in (each for each in angles if each.function):
            _warn_of_degrees(source, points, float(typical.len_scale_vec.max()))
    return term.located(typical, replace(local, top_variance=top, digest=digest))


def located(
    model: Model,
    own: ModelAxes,
    layout: Layout,
    mask: Map | None = None,
    *,
    mesh: Mesh | None = None,
) -> Model:
    """Return the model with its maps read, and checked on the layout or a `mesh`."""
    if isinstance(model, Coregionalization):
        twin = copy(model)
        twin.models = [located(x, own, layout, mask, mesh=mesh) for x in model.models]
        return twin
    if not maps_in(model):
        return model
    probes: Points = probes_of(mesh or layout.mesh)
    used = ~np.isnan(probes.given).any(axis=0)
    if mask is not None:
        used &= kept_by(mask, probes)
    if not used.any():
        raise ValueError("The mask keeps no node, at which to read the model's maps.")
    reader = _Reader(own, layout, probes.given[:, used])
    if isinstance(model, Nonstationary):
        return _located_term(model, reader)
    terms = [_located_term(x, reader) if maps_in(x) else x for x in model]
    return (gs.SumModel if model.latlon else Nested)(*terms, nugget=model.nugget)
